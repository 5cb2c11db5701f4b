"""A searched run on disk: JSON, Parquet and plain arrays. An experiment is computed from these."""

import json
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pepcast.data.libraries.formats.native import load_block, save_block
from pepcast.data.libraries.library import Library
from pepcast.runtime.atomic import flush_to_disk, to_json
from pepcast.runtime.ledger import Ledger, Skipped
from pepcast.runtime.scratch import scratch_path
from pepcast.runtime.threads import map_in_threads, thread_count
from pepcast.search.dia.run.quantities import Measured
from pepcast.search.dia.run.search import DiaResult

Result = TypeVar("Result")

FORMAT_VERSION = 1
# Each takes about 100 MB, and with more the writing of the tables could not keep up.
_MOST_RUNS_AT_ONCE = 3
_RECORD, _MEASURED, _EXAMPLES = "stored.json", "measured.npz", "examples.arrow"
_HITS, _SPECTRA = "hits", "spectra"
# What a run adds to the output folder, stored hits and tables together: at the least, and usually.
# Each is a share of the run's own size, up to a limit in bytes.
_LEAST_SPACE, _USUAL_SPACE = (0.01, 5e6), (0.2, 2e8)


@dataclass(frozen=True)
class StoredRun:
    """Holds the run's record, and reads the rest when asked."""

    folder: Path
    record: dict[str, Any]

    @classmethod
    def write(cls, folder: Path, name: str, result: DiaResult, reported: Ledger) -> "StoredRun":
        """Store all of a result, or nothing. `reported` is what it skipped and warned of."""
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch, evidence = scratch_path(folder.parent, "run"), result.evidence
        try:
            scratch.mkdir()
            tables = {**result.tables, _HITS: evidence.hits, _SPECTRA: evidence.spectra}
            for kind, table in tables.items():
                if table is not None:
                    arrow = pa.Table.from_pandas(table, preserve_index=False)
                    pq.write_table(arrow, scratch / f"{kind}.parquet", use_dictionary=False)
            np.savez(scratch / _MEASURED, **evidence.measured._asdict())
            if evidence.examples is not None:
                save_block(evidence.examples, scratch / _EXAMPLES)
            record = {
                "format_version": FORMAT_VERSION,
                "run": name,
                "summary": result.summary,
                "mz_range": evidence.mz_range,
                "infused": evidence.infused,
                "tables": list(result.tables),
                "reported": ledger_as_dict(reported),
                "sizes": {path.name: path.stat().st_size for path in scratch.iterdir()},
            }
            (scratch / _RECORD).write_text(text := to_json(record), "utf-8")
            for path in scratch.iterdir():
                flush_to_disk(path)
            shutil.rmtree(folder, ignore_errors=True)
            scratch.rename(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        return cls(folder, json.loads(text))

    @classmethod
    def find(cls, folder: Path) -> "StoredRun | None":
        """None if the run is not there, not whole, or of another format."""
        try:
            record = json.loads((folder / _RECORD).read_bytes())
            sizes = {name: (folder / name).stat().st_size for name in record["sizes"]}
            usable = record["format_version"] == FORMAT_VERSION and sizes == record["sizes"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return cls(folder, record) if usable else None

    @property
    def name(self) -> str:
        return str(self.record["run"])

    @property
    def summary(self) -> dict[str, Any]:
        return dict(self.record["summary"])

    @property
    def mz_range(self) -> tuple[float, float]:
        low, high = self.record["mz_range"]
        return low, high

    @property
    def infused(self) -> bool:
        return bool(self.record["infused"])

    @property
    def scored_by_spectra(self) -> bool:
        return f"{_SPECTRA}.parquet" in self.record["sizes"]

    @property
    def has_examples(self) -> bool:
        return _EXAMPLES in self.record["sizes"]

    @property
    def kinds(self) -> list[str]:
        """The names of its tables for the report."""
        return list(self.record["tables"])

    @property
    def reported(self) -> Ledger:
        return ledger_from_dict(self.record["reported"])

    def hits(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.table(_HITS, columns)

    def spectra(self) -> pd.DataFrame:
        return self.table(_SPECTRA)

    def measured(self) -> Measured:
        with np.load(self.folder / _MEASURED, allow_pickle=False) as arrays:
            return Measured(**arrays)

    def examples(self) -> Library:
        return load_block(self.folder / _EXAMPLES)

    def table(self, kind: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        with pq.ParquetFile(self.folder / f"{kind}.parquet") as file:
            table = file.read(columns, use_threads=False)
        return table.to_pandas(ignore_metadata=True, types_mapper=_lists_stay_in_arrow)


def map_runs(work: Callable[[StoredRun], Result], runs: Iterable[StoredRun]) -> Iterator[Result]:
    """Like `map`, a few runs side by side: reading and array work release the interpreter."""
    threads = min(thread_count(), _MOST_RUNS_AT_ONCE)
    return map(work, runs) if threads == 1 else map_in_threads(work, runs, threads)


def space_needed(run_sizes: Sequence[int]) -> tuple[float, float]:
    """The bytes that searching runs of these sizes takes at the least, and usually."""
    least, usual = (
        sum(min(share * size, limit) for size in run_sizes)
        for share, limit in (_LEAST_SPACE, _USUAL_SPACE)
    )
    return least, usual


def ledger_as_dict(reported: Ledger) -> dict[str, Any]:
    skipped = [asdict(entry) for entry in reported.skipped]
    return {"skipped": skipped, "warnings": reported.warnings, "kept": dict(reported.kept)}


def ledger_from_dict(stored: dict[str, Any]) -> Ledger:
    skipped = [Skipped(**entry) for entry in stored["skipped"]]
    return Ledger(skipped, list(stored["warnings"]), Counter(stored["kept"]))


def _lists_stay_in_arrow(kind: pa.DataType) -> pd.ArrowDtype | None:
    return pd.ArrowDtype(kind) if pa.types.is_nested(kind) else None
