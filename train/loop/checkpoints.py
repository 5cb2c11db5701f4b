"""Checkpoints as safetensors, so that resuming unpickles nothing."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping
from pytorch_lightning.plugins.io import CheckpointIO
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import atomic_path

_spent: ContextVar[list[Path] | None] = ContextVar("spent checkpoints", default=None)


@contextmanager
def keeping_checkpoints() -> Iterator[None]:
    """Keep those of finished fits until the block has saved their models."""
    spent: list[Path] = []
    token = _spent.set(spent)
    try:
        yield
    finally:
        _spent.reset(token)
    for path in spent:
        discard(path)


def discard(checkpoint: Path) -> None:
    if (spent := _spent.get()) is None:
        checkpoint.unlink(missing_ok=True)
    else:
        spent.append(checkpoint)


class SafetensorsCheckpoints(CheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        tensors: dict[str, Tensor] = {}
        structure = json.dumps(_packed(checkpoint, tensors))
        with atomic_path(path) as scratch:
            scratch.write_bytes(save(tensors, {"structure": structure}))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        try:
            with safe_open(path, "pt") as file:
                return dict(_unpacked(json.loads(file.metadata()["structure"]), file))
        except (SafetensorError, ValueError, KeyError, TypeError):
            raise InputError(f"{path}: damaged checkpoint. Delete it, to start anew.") from None

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class StopEarly(EarlyStopping):
    """A fit that had stopped takes no further epoch when it is resumed."""

    def on_train_start(self, trainer: Trainer, task: LightningModule) -> None:
        trainer.should_stop = self.wait_count >= max(self.patience, 1)


class KeepBest(Callback):
    """End the fit with the weights of the epoch that had the lowest validation loss."""

    def __init__(self) -> None:
        self.loss = float("inf")
        self.weights: dict[str, Tensor] = {}

    def on_validation_end(self, trainer: Trainer, task: LightningModule) -> None:
        loss = float(trainer.callback_metrics["val/loss"])
        if loss < self.loss:
            state = task.get_submodule("network").state_dict()
            self.loss, self.weights = loss, {name: value.clone() for name, value in state.items()}

    def on_fit_end(self, trainer: Trainer, task: LightningModule) -> None:
        if self.weights:
            task.get_submodule("network").load_state_dict(self.weights)

    def state_dict(self) -> dict[str, Any]:
        return {"loss": self.loss, "weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.loss, self.weights = state_dict["loss"], state_dict["weights"]


def _packed(value: Any, tensors: dict[str, Tensor]) -> Any:
    """Move the tensors out, and tag what JSON would lose: tuples, and keys that are no text."""
    if isinstance(value, Tensor):
        name = str(len(tensors))
        tensors[name] = value.detach().cpu().contiguous().clone()
        return {"tensor": name}
    if isinstance(value, dict):
        return {"items": [[key, _packed(item, tensors)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [_packed(item, tensors) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    return value


def _unpacked(value: Any, file: Any) -> Any:
    if isinstance(value, list):
        return [_unpacked(item, file) for item in value]
    if not isinstance(value, dict):
        return value
    if "tensor" in value:
        return file.get_tensor(value["tensor"]).clone()
    if "tuple" in value:
        return tuple(_unpacked(value["tuple"], file))
    return {key: _unpacked(item, file) for key, item in value["items"]}
