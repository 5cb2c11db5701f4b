"""A command that srun or torchrun has started once for each device, and SLURM's warning signal."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from shutil import which
from subprocess import call
from typing import NamedTuple

from pepcast.runtime.ledger import log

# `srun --pty bash` and salloc give a shell the variables of a step, but start it only once.
_SHELLS = ("bash", "interactive")


class Launch(NamedTuple):
    processes: int
    rank: int
    # Among the processes on this node.
    local_rank: int


def outside_launch() -> Launch | None:
    """None for a lone process. A batch script is one, however many tasks it was given."""
    if "LOCAL_RANK" in os.environ:
        names = "WORLD_SIZE", "RANK", "LOCAL_RANK"
    elif "SLURM_STEP_ID" in os.environ and os.environ.get("SLURM_JOB_NAME") not in _SHELLS:
        names = "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID"
    else:
        return None
    launch = Launch(*(int(os.environ.get(name, 0)) for name in names))
    return launch if launch.processes > 1 else None


def is_main_process() -> bool:
    """Of several processes, only the first writes results."""
    launch = outside_launch()
    return launch is None or launch.rank == 0


@contextmanager
def requeue_on_signal() -> Iterator[None]:
    """In a SLURM job, SIGUSR1 warns of the time limit: queue the job again, and it will resume."""
    job = os.environ.get("SLURM_JOB_ID")
    is_ours = job is not None and threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(signal.SIGUSR1) != signal.SIG_DFL:
        yield
        return

    def requeue(*_: object) -> None:
        if is_main_process() and not (
            which("scontrol") and call(["scontrol", "requeue", f"{job}"]) == 0
        ):
            log.warning("SLURM did not requeue the job. Submit it again, and it will resume.")

    signal.signal(signal.SIGUSR1, requeue)
    try:
        yield
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_DFL)
