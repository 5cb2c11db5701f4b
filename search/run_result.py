"""What either search keeps of a run once its spectra are let go."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pandas as pd

Evidence = TypeVar("Evidence")


@dataclass(frozen=True)
class RunResult(Generic[Evidence]):
    # The run's row in the job's summary.
    summary: dict[str, Any]
    # Tables of this run alone, named as their files are.
    tables: dict[str, pd.DataFrame]
    # What the search of the whole experiment needs.
    evidence: Evidence


def joined_tables(results: Mapping[str, RunResult[Any]]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each kind of table over all the runs that have one, with a `run` column."""
    for kind in sorted({kind for result in results.values() for kind in result.tables}):
        parts = {run: each.tables[kind] for run, each in results.items() if kind in each.tables}
        yield kind, pd.concat(part.assign(run=run) for run, part in parts.items())
