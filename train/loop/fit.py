"""Run Lightning's Trainer: devices, precision, logs and resuming."""

import logging
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint, TQDMProgressBar
from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from pepcast.conf.trainer import TrainerSettings
from pepcast.models.batches import Examples
from pepcast.predict.cpu_tuning import keep_freed_memory
from pepcast.predict.device import choose_device, explaining_memory, has_bfloat16, is_present
from pepcast.runtime.digest import digest
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import log
from pepcast.runtime.parallel.launch import is_main_process, outside_launch, requeue_on_signal
from pepcast.runtime.parallel.threads import limited_threads, thread_count
from pepcast.runtime.progress import on_terminal
from pepcast.train.loop.checkpoints import KeepBest, SafetensorsCheckpoints, StopEarly, discard
from pepcast.train.loop.data_module import ExampleModule, Loader
from pepcast.train.loop.strategy import explaining_processes, strategy_and_plugins
from pepcast.train.tasks import Task

_CHECKPOINT = "last"
# Weights times residues in one step, for each CPU thread. With less, a thread mostly waits: a
# second one did not speed up steps of 1e8, and took an eighth off steps of 1e9.
_WORK_FOR_A_THREAD = 4e8


def fit(
    task: Task,
    training: Examples,
    validation: Examples | None,
    settings: TrainerSettings,
    logs: Path | None,
    *,
    gpu: int | None = None,
) -> pd.DataFrame:
    """Train the task's network in place, and return the losses of each epoch.

    Under `logs` go CSV and TensorBoard logs, and a checkpoint from which the same call resumes.
    `gpu` picks one by its index, in place of the first `settings.devices`.
    """
    keep_freed_memory()
    plan = task.schedule
    # Named by its data, start and schedule, so that only the same run resumes.
    run = plan, str(task.network), task.network, training, validation
    folder = None if logs is None else logs / digest(*run)[:12]
    checkpoint = None if folder is None else folder / f"{_CHECKPOINT}.ckpt"
    resume = checkpoint if checkpoint is not None and checkpoint.exists() else None
    if resume is not None:
        log.warning("Resuming from %s", resume)
    elif folder is not None and is_main_process():
        shutil.rmtree(folder, ignore_errors=True)
    with _quiet(), tempfile.TemporaryDirectory() as scratch, torch.random.fork_rng(devices=[]):
        trainer = _trainer(task, settings, folder, scratch, gpu)
        # In a small data set each length has few examples; a step then takes several lengths.
        batches = len(Loader(training, plan.batch_size))
        trainer.accumulate_grad_batches = max(batches * plan.batch_size // len(training), 1)
        data = ExampleModule(training, validation, plan.batch_size, plan.seed)
        threads = _useful_threads(task, training, settings)
        try:
            with (
                limited_threads(threads),
                requeue_on_signal(),
                explaining_processes(),
                explaining_memory("the batch size"),
            ):
                trainer.fit(task.train(), datamodule=data, ckpt_path=resume)
        except SystemExit as stop:
            # Lightning turns Ctrl-C into an exit, which would end a notebook or an application.
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
    task.cpu().eval()
    if not all(weights.isfinite().all() for weights in task.network.parameters()):
        raise InputError("Training diverged. Lower the learning rate, or use trainer.precision=32.")
    if checkpoint is not None and is_main_process():
        discard(checkpoint)
    history = pd.DataFrame(task.history.numpy(), columns=["train_loss", "val_loss"])
    history.insert(0, "epoch", np.arange(1, len(history) + 1))
    return history.dropna(subset="train_loss")


def _trainer(
    task: Task, settings: TrainerSettings, folder: Path | None, scratch: str, gpu: int | None
) -> Trainer:
    callbacks: list[Callback] = [TQDMProgressBar(refresh_rate=10)] if on_terminal() else []
    if task.schedule.patience is not None:
        callbacks += [KeepBest(), StopEarly("val/loss", patience=task.schedule.patience)]
    loggers: list[Any] = []
    if folder is not None:
        callbacks.append(
            ModelCheckpoint(
                folder, _CHECKPOINT, save_on_train_epoch_end=True, enable_version_counter=False
            )
        )
        loggers = [CSVLogger(folder, "csv"), TensorBoardLogger(folder, "tensorboard")]
    strategy, plugins = strategy_and_plugins(settings)
    device = training_device(settings) if gpu is None else torch.device("cuda", gpu)
    try:
        return Trainer(
            accelerator=device.type,
            devices=settings.devices if gpu is None else [gpu],
            num_nodes=settings.num_nodes,
            strategy=strategy,
            precision=training_precision(settings, device),
            max_epochs=task.schedule.epochs,
            gradient_clip_val=1.0,
            callbacks=callbacks,
            logger=loggers or False,
            plugins=[*plugins, SafetensorsCheckpoints()],
            default_root_dir=scratch,
            enable_checkpointing=folder is not None,
            enable_progress_bar=on_terminal(),
            enable_model_summary=False,
            num_sanity_val_steps=0,
            log_every_n_steps=1,
            use_distributed_sampler=False,
        )
    except (MisconfigurationException, RuntimeError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"Check trainer.accelerator and trainer.devices: {cause}") from None


def training_device(settings: TrainerSettings) -> torch.device:
    name = settings.accelerator
    if name == "gpu":
        name = "mps" if is_present("mps") else "cuda"
    try:
        return choose_device(name, auto=("cuda", "mps"))
    except InputError as error:
        raise InputError(f"Check trainer.accelerator. {error}") from None


def training_precision(settings: TrainerSettings, device: torch.device) -> Any:
    if settings.precision != "auto":
        return settings.precision
    if has_bfloat16(device):
        return "bf16-mixed"
    return "16-mixed" if device.type == "cuda" else "32"


def _useful_threads(task: Task, training: Examples, settings: TrainerSettings) -> int:
    """Goes by the work alone, never by the machine's load: the count changes the rounding."""
    weights = sum(tensor.numel() for tensor in task.network.parameters())
    work = weights * task.schedule.batch_size * training.lengths.mean()
    sharing = 1 if outside_launch() else settings.devices
    most = min(thread_count() // sharing, torch.get_num_threads())
    return max(min(int(work / _WORK_FOR_A_THREAD), most), 1)


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep Lightning's notices from the user, and its progress bar off stdout."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
