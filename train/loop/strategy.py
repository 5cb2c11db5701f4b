"""How Lightning spreads a fit over devices, and what the user is told when that fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.strategies.launchers import _MultiProcessingLauncher
from torch.distributed import DistError
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from pepcast.conf.trainer import TrainerSettings
from pepcast.runtime.errors import InputError
from pepcast.runtime.parallel.launch import outside_launch


class _Spawner(_MultiProcessingLauncher):
    """Lightning would have a notebook fork, which CUDA does not survive.

    A spawned process only lacks the notebook's own classes, and we send it none.
    """

    is_interactive_compatible = True


class _SpawnedDdp(DDPStrategy):
    def _configure_launcher(self) -> None:
        self._launcher = _Spawner(self, start_method="spawn")


def check_launch(settings: TrainerSettings) -> None:
    """Refuse processes that would wait for others which never come, or train side by side."""
    launch, wanted = outside_launch(), settings.devices * settings.num_nodes
    if launch is None and settings.num_nodes > 1:
        raise InputError("trainer.num_nodes is above 1: start the command with srun or torchrun.")
    if launch is not None and launch.processes != wanted:
        raise InputError(
            f"The command was started {launch.processes} times, but trainer.devices times "
            f"trainer.num_nodes is {wanted}. Start it once for each device, or only once."
        )


def strategy_and_plugins(settings: TrainerSettings) -> tuple[Any, list[Any]]:
    """In its own environment, Lightning does not wait for SLURM to start the other processes."""
    if settings.devices * settings.num_nodes == 1:
        return "auto", [LightningEnvironment()]
    check_launch(settings)
    if outside_launch() is None:
        return _SpawnedDdp(start_method="spawn"), [LightningEnvironment()]
    return "ddp", []


@contextmanager
def explaining_processes() -> Iterator[None]:
    try:
        yield
    except (DistError, ProcessExitedException, ProcessRaisedException) as error:
        cause = (
            str(error).strip().splitlines()[-1 if isinstance(error, ProcessRaisedException) else 0]
        )
        raise InputError(
            f"A training process failed ({cause[:300]}). Check trainer.devices with `pepcast "
            'doctor`. A script must call pepcast under `if __name__ == "__main__":`.'
        ) from None
