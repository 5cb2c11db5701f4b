"""A task for a Trainer that is not ours, which decides the epochs, seeds and devices."""

import copy
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from torch import Tensor, nn

from pepcast.models.batches import Batch
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.train.loop.optimizer import MuonAdamW
from pepcast.train.tasks import Task

# Writes a network, with the losses of its epochs, into a folder of models.
Saver = Callable[[nn.Module, pd.DataFrame, StrPath], None]


class StandaloneModule(Task):
    """Logs `train/loss` and `val/loss`. `network` is a plain torch module."""

    def __init__(self, task: Task, saver: Saver) -> None:
        super().__init__(task.network, task.schedule)
        self._losses, self._saver = task.losses, saver
        self._epochs: list[tuple[float, float]] = []

    def forward(self, batch: Batch) -> Tensor:
        return self.network(batch)

    def losses(self, batch: Batch) -> Tensor:
        """The loss of each example of the batch."""
        return self._losses(batch)

    def save(self, folder: StrPath) -> Path:
        """Write the network as it is now into a folder of models; other models in it stay."""
        history = pd.DataFrame(self._epochs, columns=["train_loss", "val_loss"], dtype=float)
        history.insert(0, "epoch", history.index + 1)
        self._saver(copy.deepcopy(self.network).float().cpu().eval(), history, folder)
        return Path(folder)

    def configure_optimizers(self) -> Any:
        if math.isfinite(self.trainer.estimated_stepping_batches):
            return super().configure_optimizers()
        # With no end for it to fall towards, the learning rate stays as it is.
        plan = self.schedule
        return MuonAdamW(self.network, plan.learning_rate, plan.weight_decay, muon=plan.muon)

    def on_train_epoch_start(self) -> None:
        """The random numbers are the user's to seed."""

    def on_train_epoch_end(self) -> None:
        metrics = self.trainer.callback_metrics
        train, validation = (metrics.get(f"{stage}/loss", math.nan) for stage in ("train", "val"))
        self._epochs.append((float(train), float(validation)))
