"""The runs that an output folder holds, so that a kill or one more run repeats no search."""

import shutil
from collections.abc import Collection, Mapping
from pathlib import Path

from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.record import Result
from pepcast.runtime.store import Store, size_of

# What a run adds to the output folder, stored hits and tables together: at the least, and usually.
# Each is a share of the run's own size, up to a limit in bytes.
_LEAST_SPACE, _USUAL_SPACE = (0.01, 5e6), (0.2, 2e8)


class RunStore(Store):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        # The runs that this job had to search for the whole library.
        self.searched: set[str] = set()

    def check_space(self, runs: Mapping[str, Path], output: Path) -> None:
        """Refuse to start on a disk that is sure to fill, and warn at once of one that may."""
        sizes = [size_of(runs[name]) for name in runs.keys() - self._names()]
        least, usual = (
            sum(min(share * size, limit) for size in sizes)
            for share, limit in (_LEAST_SPACE, _USUAL_SPACE)
        )
        free = shutil.disk_usage(output).free
        problem = (
            f"{output}: the disk has {free / 1e6:,.0f} MB free, and this search may need "
            f"{usual / 1e6:,.1f} MB."
        )
        if free <= least:
            raise InputError(f"{problem} Make room, or choose another output.")
        if free < usual:
            ledger.log.warning("%s If it fills, make room and give the command again.", problem)

    def warn_of_left_out(self, given: Collection[str], earlier: Result | None) -> None:
        """The `earlier` result counts too, as its stored runs may have been deleted."""
        listed = earlier.record.get("summary", {}).get("runs", []) if earlier else []
        if names := sorted({*self._names(), *(str(row["run"]) for row in listed)} - set(given)):
            ledger.warn(
                "The output folder holds runs that this command leaves out, and so do its tables: "
                f"{ledger.some_of(names)}. Name them too, to have them back."
            )

    def remove_outdated(self, given: Collection[str]) -> None:
        """Remove what this job did not use, but for the stored runs that it left out."""
        self.remove_unused(run for run in self.entries("run") if run.notes["run"] not in given)

    def _names(self) -> set[str]:
        return {run.notes["run"] for run in self.entries("run")}
