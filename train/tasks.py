"""The Lightning modules: a network, its loss and its schedule."""

import math
from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as F
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from pepcast.models.batches import Batch
from pepcast.models.encoding import MAX_CHARGE
from pepcast.models.ions import PLAIN_COLUMNS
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


class CleavageTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        return F.binary_cross_entropy_with_logits(
            self.network(batch), batch["missed"], reduction="none"
        )


class RetentionTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        condition = batch["condition"]
        output = self.network(batch).gather(1, condition[:, None])
        predicted = through_curve(output, batch["knots"][condition], batch["heights"][condition])
        # L1 beyond the usual error, because a false identification has an arbitrary time.
        return F.smooth_l1_loss(predicted, batch["time"], beta=0.05, reduction="none")


class MobilityTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        column = batch["charge"].clamp(max=MAX_CHARGE)[:, None] - 1
        predicted = self.network(batch).gather(1, column).squeeze(1)
        # Nearly L1: many 3+ ions have two shapes, and a value between them would match neither.
        return F.smooth_l1_loss(predicted, batch["deviation"], beta=0.1, reduction="none")


class FragmentTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        predicted, observed = self.network(batch), batch["observed"].float()
        plain = spectral_angle_loss(
            predicted[..., :PLAIN_COLUMNS], observed[..., :PLAIN_COLUMNS], batch["floor"]
        )
        everything = spectral_angle_loss(predicted, observed, batch["floor"])
        return batch["weight"] * (0.75 * plain + 0.25 * everything)


def through_curve(values: Tensor, knots: Tensor, heights: Tensor) -> Tensor:
    """Map (batch, 1) values by (batch, knots) curves that start at 0 and go on at a slope of 1."""
    covered = ((values - knots[:, :-1]) / knots.diff(dim=1)).clamp(0, 1)
    beyond = values - values.clamp(knots[:, :1], knots[:, -1:])
    return (covered * heights.diff(dim=1)).sum(dim=1) + beyond.squeeze(1)


def spectral_angle_loss(predicted: Tensor, observed: Tensor, floor: Tensor) -> Tensor:
    """The angle between two (batch, length, ions) spectra, as a share of a right angle.

    A negative `observed` marks an ion that could not have been seen. A zero says only that the
    ion was small, so a prediction up to the (batch,) `floor` costs nothing there.
    """
    observed = observed.flatten(1)
    predicted = F.normalize(predicted.flatten(1) * (observed >= 0), dim=1)
    observed = observed.clamp(min=0)
    on_scale = predicted.detach() * observed.norm(dim=1, keepdim=True)
    target = torch.where(observed > 0, observed, torch.minimum(on_scale, floor[:, None]))
    cosine = (predicted * F.normalize(target, dim=1)).sum(dim=1)
    return torch.acos(cosine.clamp(max=1 - 1e-5)) * (2 / math.pi)
