"""Name a search's odd runs in its summary, its headline and its warnings."""

from collections.abc import Mapping
from typing import Any

from pepcast.runtime import ledger
from pepcast.search.run_result import RunResult
from pepcast.search.stats.run_quality import outlier_runs

_MOST_NAMED = 5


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
    for row in summary["runs"]:
        row["flags"] = faults.get(row["run"], [])
    for run, found in faults.items():
        ledger.warn(f"{run} is unlike the other runs: {'; '.join(found)}.")
    if faults:
        names = [*faults] if len(faults) <= _MOST_NAMED else [*[*faults][:_MOST_NAMED], "…"]
        verb = "is" if len(faults) == 1 else "are"
        summary["headline"].append(
            f"{len(faults)} of {len(summary['runs'])} runs {verb} unlike the others: "
            f"{', '.join(names)}."
        )
