"""The Lightning module that every model shares: a network, its logs and its schedule."""

from dataclasses import dataclass
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from pepcast.models.batches import Batch
from pepcast.train.loop.optimizer import MuonAdamW

_WARM_UP_SHARE = 0.03
# One call of Lightning's `log` takes a third of what a whole step costs the host of a GPU.
_STEPS_LOGGED_AT_ONCE = 50


@dataclass(frozen=True)
class Schedule:
    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float
    muon: bool
    seed: int
    # None keeps the last epoch, whatever the validation loss says.
    patience: int | None
    # Only a long training from random weights gains from examples that are varied at random.
    augment: bool = False


class Task(LightningModule):
    """Fit a network. A subclass gives the loss of each example."""

    # (epochs, 2) training and validation losses. As a buffer, it survives a resume and DDP.
    history: Tensor

    def __init__(self, network: nn.Module, schedule: Schedule) -> None:
        super().__init__()
        self.network = network
        self.schedule = schedule
        self.register_buffer("history", torch.full((schedule.epochs, 2), torch.nan))
        self._unlogged: list[Tensor] = []

    def losses(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        losses = self.losses(batch)
        self._unlogged.append(losses.detach())
        if batch_idx % _STEPS_LOGGED_AT_ONCE == 0 or self.trainer.is_last_batch:
            self._log_mean(torch.cat(self._unlogged), "train")
            self._unlogged.clear()
        # Batches of a rare length are small, and must not count as much as full ones.
        total = losses.sum()
        return total * self.trainer.accumulate_grad_batches / self.schedule.batch_size

    def validation_step(self, batch: Batch) -> None:
        self._log_mean(self.losses(batch), "val")

    def on_train_epoch_start(self) -> None:
        # A resumed run then draws the same dropout as one that was never stopped.
        torch.manual_seed(hash((self.schedule.seed, self.current_epoch, self.global_rank)))

    def on_train_epoch_end(self) -> None:
        for column, name in enumerate(("train/loss", "val/loss")):
            self.history[self.current_epoch, column] = self.trainer.callback_metrics.get(
                name, torch.nan
            )

    def configure_optimizers(self) -> Any:
        plan = self.schedule
        optimizer = MuonAdamW(self.network, plan.learning_rate, plan.weight_decay, muon=plan.muon)
        steps = self.trainer.estimated_stepping_batches
        warm_up = _WARM_UP_SHARE * steps + 5
        scheduler = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / warm_up, 1) * max(1 - step / steps, 0)
        )
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    def _log_mean(self, losses: Tensor, stage: str) -> None:
        self.log(
            f"{stage}/loss",
            losses.mean(),
            batch_size=len(losses),
            on_step=False,
            on_epoch=True,
            prog_bar=True,
            sync_dist=True,
        )
