"""A searched run, as an entry of the store. An experiment is computed from these."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from pepcast.data.libraries.formats.native import load_block, save_block
from pepcast.data.libraries.library import Library
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import to_json
from pepcast.runtime.parallel.threads import map_in_threads, thread_count
from pepcast.runtime.store import Entry
from pepcast.search.dia.run.quantities import Measured
from pepcast.search.dia.run.search import DiaResult

Result = TypeVar("Result")

# Each takes about 100 MB, and with more the writing of the tables could not keep up.
_MOST_RUNS_AT_ONCE = 3
_HITS, _SPECTRA, _MEASURED, _EXAMPLES = "hits", "spectra", "measured", "examples.arrow"


@dataclass(frozen=True)
class StoredRun:
    """Holds the run's notes, and reads the rest when asked."""

    entry: Entry

    @classmethod
    def write(
        cls, folder: Path, name: str, result: DiaResult, reported: ledger.Ledger
    ) -> "StoredRun":
        """`reported` is what its search skipped and warned of."""
        evidence = result.evidence
        tables = {**result.tables, _HITS: evidence.hits, _SPECTRA: evidence.spectra}

        def fill(entry: Entry) -> None:
            for kind, table in tables.items():
                if table is not None:
                    entry.add_table(kind, table)
            entry.add_arrays(_MEASURED, evidence.measured._asdict())
            if evidence.examples is not None:
                save_block(evidence.examples, entry.folder / _EXAMPLES)
            entry.notes.update(
                run=name,
                summary=json.loads(to_json(result.summary)),
                mz_range=evidence.mz_range,
                infused=evidence.infused,
                tables=list(result.tables),
            )
            ledger.replay(reported)

        return cls(Entry.write(folder, fill))

    @classmethod
    def find(cls, folder: Path) -> "StoredRun | None":
        return cls(entry) if (entry := Entry.find(folder)) else None

    @property
    def folder(self) -> Path:
        return self.entry.folder

    @property
    def name(self) -> str:
        return str(self.entry.notes["run"])

    @property
    def summary(self) -> dict[str, Any]:
        return dict(self.entry.notes["summary"])

    @property
    def mz_range(self) -> tuple[float, float]:
        low, high = self.entry.notes["mz_range"]
        return low, high

    @property
    def infused(self) -> bool:
        return bool(self.entry.notes["infused"])

    @property
    def scored_by_spectra(self) -> bool:
        return f"{_SPECTRA}.parquet" in self.entry

    @property
    def has_examples(self) -> bool:
        return _EXAMPLES in self.entry

    @property
    def kinds(self) -> list[str]:
        """The names of its tables for the report."""
        return list(self.entry.notes["tables"])

    @property
    def reported(self) -> ledger.Ledger:
        return self.entry.reported

    def hits(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.table(_HITS, columns)

    def spectra(self) -> pd.DataFrame:
        return self.table(_SPECTRA)

    def measured(self) -> Measured:
        return Measured(**self.entry.arrays(_MEASURED))

    def examples(self) -> Library:
        return load_block(self.folder / _EXAMPLES)

    def table(self, kind: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.entry.table(kind, columns)


def map_runs(work: Callable[[StoredRun], Result], runs: Iterable[StoredRun]) -> Iterator[Result]:
    """Like `map`, a few runs side by side: reading and array work release the interpreter."""
    threads = min(thread_count(), _MOST_RUNS_AT_ONCE)
    return map(work, runs) if threads == 1 else map_in_threads(work, runs, threads)
