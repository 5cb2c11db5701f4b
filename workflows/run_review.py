"""Name a search's faulty and odd runs, in its summary and in those of its quantifications."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pepcast.data.experiments.design import Design
from pepcast.data.experiments.search_results import is_folder
from pepcast.data.tables.read import TableSource
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import some_of
from pepcast.runtime.outputs.folder import find_result
from pepcast.search.run_result import RunResult
from pepcast.search.stats.run_quality import outlier_runs

_SEARCHES = ("search dia", "search ms1")


def flag_outliers(
    summary: dict[str, Any], results: Mapping[str, RunResult[Any]], counted: str
) -> None:
    """Give each row of `summary["runs"]` its `flags`. `counted` is the key of a row's hits."""
    timelines = {
        run: result.tables["timeline"]
        for run, result in results.items()
        if "timeline" in result.tables
    }
    faults = outlier_runs(summary["runs"], timelines, counted)
    diagnoses = {row["run"]: row.pop("diagnosis") for row in summary["runs"] if "diagnosis" in row}
    for row in summary["runs"]:
        run = row["run"]
        row["flags"] = ([diagnoses[run]] if run in diagnoses else []) + faults.get(run, [])
    for run, diagnosis in diagnoses.items():
        ledger.warn(f"{run}: {diagnosis}.")
    for run, found in faults.items():
        ledger.warn(f"{run} is unlike the other runs: {'; '.join(found)}.")
    if diagnoses:
        summary["headline"].append(
            f"Masses are off by more than the tolerance in {some_of(list(diagnoses))}."
        )
    if faults:
        verb = "is" if len(faults) == 1 else "are"
        summary["headline"].append(
            f"{len(faults)} of {len(summary['runs'])} runs {verb} unlike the others: "
            f"{some_of(list(faults))}."
        )


def repeat_flags(summary: dict[str, Any], sources: Sequence[TableSource], design: Design) -> None:
    """Add to a quantification's summary the `flags` that the searches gave its runs."""
    searched = {
        f"{folder}/{row['run']}": row.get("flags", [])
        for folder in filter(is_folder, sources)
        for row in find_result(Path(folder), *_SEARCHES).record.get("summary", {}).get("runs", [])
    }
    names, flags = list(searched), {}
    for run in dict.fromkeys(design.table["pooled"].explode()) if any(searched.values()) else ():
        # A run may come from another program's report instead.
        with suppress(InputError):
            if found := searched[names[Design.ungrouped([run]).locate(names, "")[0]]]:
                flags[run] = found
                ledger.warn(f"The search flagged {run}: {'; '.join(found)}.")
    if flags:
        summary["flags"] = flags
        summary["headline"].append(
            f"The search flagged {some_of(list(flags))}. Leave a failed run out of the design."
        )
