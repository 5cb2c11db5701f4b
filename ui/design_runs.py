"""The runs and label channels that a form's design must list."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

import pandas as pd

from pepcast.data.chemistry.channels import Channels
from pepcast.data.experiments import reports
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import read_intensities
from pepcast.data.files import file_stem
from pepcast.data.runs.read import is_run
from pepcast.data.tables.read import iter_table
from pepcast.runtime.outputs.folder import find_result
from pepcast.ui.dependencies import makers_of
from pepcast.ui.form import Form


@dataclass
class Runs:
    names: list[str] = field(default_factory=list)
    channels: list[str] = field(default_factory=list)
    # Those of a library or of another program's report are known only to the job.
    knows_channels: bool = True


def find_runs(form: Form, under_way: Sequence[Form]) -> Runs:
    """Those of a search that is still to run come from its form."""
    makers = makers_of(form, under_way)
    found = [_of_search(search) for search in form.steps()[:-1]] or [
        _of_search(makers[name]) if name in makers else _of_file(form, name)
        for name in form.values["inputs"]
    ]
    runs = [(folder, name) for folder, own in found for name in own.names]
    times = Counter(name for _, name in runs)
    return Runs(
        [name if times[name] == 1 else f"{folder}/{name}" for folder, name in runs],
        list(dict.fromkeys(channel for _, own in found for channel in own.channels)),
        all(own.knows_channels for _, own in found),
    )


def has_tables(form: Form) -> bool:
    paths = map(form.workspace.resolve, form.values.get("inputs", []))
    return any(path.is_file() and not is_run(path) for path in paths)


def _of_search(search: Form) -> tuple[str, Runs]:
    """The runs, and the folder that tells them from others of the same names."""
    runs = Runs(list(map(file_stem, search.values.get("runs", []))))
    if search.name == "search dia":
        library = search.settings().library
        channels = Channels.of(library.channels, library.heavy_labels, []).names
        runs.channels = list(channels) if len(channels) > 1 else []
        runs.knows_channels = bool(runs.channels) or not search.value("library")
    return PurePath(search.output or "").name, runs


def _of_file(form: Form, name: str) -> tuple[str, Runs]:
    form.workspace.check_input(name)
    path = form.workspace.resolve(name)
    if not path.exists():
        return "", Runs()
    if is_run(path):
        return path.parent.name, Runs([file_stem(name)])
    if path.is_dir():
        summary = find_result(path, "search dia", "search ms1").record["summary"]
        return path.name, Runs(
            [each["run"] for each in summary["runs"]], summary.get("channels", [])
        )
    if not reports.is_report(path):
        return path.name, Runs(list(read_intensities(path, Design.ungrouped())[1].runs))
    blocks = iter_table(path, {key: reports.COLUMNS[key] for key in reports.RUN_NAMES})
    names = reports.distinct_names(pd.concat(block.drop_duplicates() for block in blocks))
    return path.name, Runs(list(dict.fromkeys(names)), knows_channels=False)
