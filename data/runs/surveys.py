"""The MS1 scans of a run, in order of time."""

from collections.abc import Iterator

import numpy as np

from pepcast.data.runs.mz_ranges import with_whole_ms1
from pepcast.data.runs.read import iter_run
from pepcast.data.runs.spectra import Spectra
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath


def ms1_blocks(run: StrPath) -> Iterator[Spectra]:
    """Yield the MS1 scans that follow each other in time; there is at least one.

    Each covers the run's whole m/z range.
    """
    return with_whole_ms1(_in_time_order(run))


def _in_time_order(run: StrPath) -> Iterator[Spectra]:
    latest = -np.inf
    for block in iter_run(run, levels=(1,)):
        block = block.take(np.argsort(block.scans["rt"].to_numpy(), kind="stable"))
        rt, names = block.scans["rt"].to_numpy(), block.scans["id"]
        ledger.skip(run, "an MS1 scan without a time", names[np.isnan(rt)])
        ledger.skip(run, "an MS1 scan out of time order", names[rt < latest])
        if (usable := rt >= latest).any():
            latest = rt[usable][-1]
            yield block if usable.all() else block.take(usable)
    if latest == -np.inf:
        raise InputError(
            f"{run}: has no MS1 scan with a retention time. Convert the run again, "
            "keeping MS level 1."
        )
