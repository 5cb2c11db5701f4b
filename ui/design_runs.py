"""The runs and label channels that a form's design must list."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pepcast.data.experiments import reports
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import read_intensities
from pepcast.data.files import file_stem
from pepcast.data.runs.read import is_run
from pepcast.data.tables.read import iter_table
from pepcast.runtime.outputs.folder import find_result
from pepcast.ui.dependencies import makers_of
from pepcast.ui.form import Form

# Each run's folder and name.
Runs = list[tuple[str, str]]


def find_runs(form: Form, under_way: Sequence[Form]) -> tuple[list[str], list[str]]:
    """Those of a search that is still to run come from its form."""
    makers = makers_of(form, under_way)
    found = [_of_search(search) for search in form.steps()[:-1]] + [
        _of_search(makers[name]) if name in makers else _of_file(form, name)
        for name in form.values.get("inputs", [])
    ]
    runs = [run for own, _ in found for run in own]
    times = Counter(run for _, run in runs)
    names = [run if times[run] == 1 else f"{folder}/{run}" for folder, run in runs]
    return names, list(dict.fromkeys(channel for _, own in found for channel in own if channel))


def has_tables(form: Form) -> bool:
    paths = map(form.workspace.resolve, form.values.get("inputs", []))
    return any(path.is_file() and not is_run(path) for path in paths)


def _of_search(search: Form) -> tuple[Runs, list[str]]:
    runs = [
        (Path(search.output or "").name, file_stem(run)) for run in search.values.get("runs", [])
    ]
    if search.name != "search dia":
        return runs, []
    library = search.settings().library
    if library.heavy_labels:
        return runs, [*(library.channels or ["light"]), "heavy"]
    return runs, library.channels


def _of_file(form: Form, name: str) -> tuple[Runs, list[str]]:
    form.workspace.check_input(name)
    path = form.workspace.resolve(name)
    if not path.exists():
        return [], []
    if is_run(path):
        return [(path.parent.name, file_stem(name))], []
    if path.is_dir():
        summary = find_result(path, "search dia", "search ms1").record["summary"]
        runs, channels = [each["run"] for each in summary["runs"]], summary.get("channels", [])
    elif reports.is_report(path):
        columns = {key: reports.COLUMNS[key] for key in (*reports.RUN_NAMES, "channel")}
        rows = pd.concat(block.drop_duplicates() for block in iter_table(path, columns))
        runs = list(dict.fromkeys(reports.distinct_names(rows)))
        channels = list(rows.filter(["channel"]).stack().astype("str").unique())
    else:
        runs, channels = list(read_intensities(path, Design.ungrouped())[1].runs), []
    return [(path.name, run) for run in runs], channels
