"""Tell the results in which an earlier release wrote wrong intensities.

Release 0.2 scaled the area of a chromatogram's peak by a factor that had no limit; 0.1 and
infusions had no such factor. Both releases measured a precursor at each run's own best voltage.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.data.tables.read import TableSource, iter_table
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.record import EARLIER, Result, results_in

_REMEDY = "Repeat `search dia` with this version, and quantify that."
_TOO_HIGH = (
    "These intensities are faulty: the DIA search of pepcast 0.2 made some of them thousands of "
    f"times too high. {_REMEDY}"
)
_MIXED_VOLTAGES = (
    "These intensities are faulty: before 0.3, the DIA search measured a precursor at different "
    f"FAIMS voltages from run to run. {_REMEDY}"
)


def recorded_fault(record: Mapping[str, Any]) -> str | None:
    """What to tell the user of the result with this run.json, if its intensities are wrong."""
    if not str(record.get("version")).startswith("0.2."):
        return None
    if record.get("command") == "search dia":
        runs = record.get("summary", {}).get("runs", [])
        is_infusion = runs and all(str(run.get("scoring")).startswith("spectra") for run in runs)
        return None if is_infusion else _TOO_HIGH
    # A quantification counts the rows that it skipped of a search's table, its decoys at least.
    read = [str(entry["source"]) for entry in record.get("skipped", [])]
    is_of_search = any(name.endswith("precursors.tsv") for name in read)
    return _TOO_HIGH if is_of_search and str(record.get("command")).startswith("quant") else None


def refuse_faulty(table: TableSource) -> None:
    """Refuse a table that stands in the folder of such a result, and is one of its files."""
    if isinstance(table, pd.DataFrame):
        return
    path = Path(table).resolve()
    folder = path.parents[2] if path.parent.parent.name == EARLIER else path.parent
    for result in results_in(folder):
        is_its_own = path.name in result.names and result.path(path.name) == path
        if is_its_own and (fault := recorded_fault(result.record) or _voltage_fault(result)):
            raise InputError(f"{table}: {fault}")


def _voltage_fault(result: Result) -> str | None:
    is_old = str(result.record.get("version")).startswith(("0.1.", "0.2."))
    if not is_old or result.command != "search dia":
        return None
    columns: dict[str, list[str]] = {"peptide": [], "charge": [], "faims": []}
    blocks = iter_table(result.path("precursors.tsv"), columns)
    ions = pd.concat(block.drop_duplicates() for block in blocks).drop_duplicates()
    return _MIXED_VOLTAGES if ions.duplicated(["peptide", "charge"]).any() else None
