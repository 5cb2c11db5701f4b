"""Open, check and save the design of a form, with the reader that its job will use."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from pepcast.data.experiments import reports
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.design_table import read_design
from pepcast.data.experiments.manifest import is_manifest, read_manifest
from pepcast.data.tables.read import TableSource, read_table, source_name
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import unused_name
from pepcast.runtime.outputs.backup import backing_up
from pepcast.ui.design_grid import Grid, guessed_grid
from pepcast.ui.design_runs import Runs, find_runs, has_tables
from pepcast.ui.form import Form
from pepcast.ui.wording import in_the_pages_words

_SAVED_AS = (".tsv", ".csv", ".xlsx")
_NEW_NAME = "design.tsv"


def open_design(form: Form, under_way: Sequence[Form]) -> dict[str, Any]:
    """The form's design, or a guess from its runs; and the `name` to save it under."""
    with ledger.muted():
        runs = find_runs(form, under_way)
        given = form.value("design")
        grid = _read_grid(form.workspace.resolve(given)) if given else None
    if grid is None and not runs.names:
        source = form.fields["runs" if "runs" in form.fields else "inputs"]
        raise InputError(f"Fill in “{source.label}” first: the design lists their runs.")
    new = form.workspace.root / _NEW_NAME
    name = unused_name(new, "new").name if new.exists() else new.name
    is_ours = given and given.lower().endswith(_SAVED_AS[:2]) and grid is not None
    return {
        "grid": grid or guessed_grid(runs.names, runs.channels),
        "is_guessed": grid is None,
        "runs": asdict(runs),
        "takes_channels": form.steps()[-1].name == "quant dia",
        "name": given if is_ours else name,
    }


def judge_design(form: Form, grid: Grid, runs: Runs) -> dict[str, Any]:
    """What the job would test and warn of; or its `problem`, and in which `row`."""
    table = _table(grid)
    # As it will be once the design is saved: some fields apply only then.
    form = Form(form.layout, form.typed | {"design": _NEW_NAME}, form.workspace)

    def worded(message: str) -> str:
        message = re.sub(rf"^{source_name(table)}(: |, line (?=\d))", _in_row, message)
        return in_the_pages_words(form, message[0].upper() + message[1:])

    with ledger.recording() as said:
        try:
            design, tests = _checked(form, table, runs)
        except InputError as error:
            row = re.search(r", line (\d+):", str(error))
            return {"problem": worded(str(error)), "row": row and int(row[1])}
    sizes = ", ".join(f"{name} ({count})" for name, count in design.replicates.items())
    return {
        "summary": f"Replicates: {sizes}.\nTests: {'; '.join(tests)}.",
        "warnings": list(map(worded, said.warnings)),
    }


def check_design_file(form: Form, under_way: Sequence[Form]) -> None:
    """The runs of a report are left to the job, as it may take minutes to read."""
    with ledger.muted():
        runs = Runs() if has_tables(form) else find_runs(form, under_way)
        _checked(form, form.workspace.resolve(form.value("design") or ""), runs)


def save_design(form: Form, grid: Grid, name: str) -> str:
    """It may replace only the form's own design. Returns the name, which gets an extension."""
    name += "" if PurePath(name).suffix.lower() in _SAVED_AS else _SAVED_AS[0]
    if PurePath(name).name.startswith("."):
        raise InputError("Give the design a name.")
    path = form.workspace.resolve(name)
    if path.exists() and path != form.workspace.resolve(form.value("design") or ""):
        raise InputError(f"{name} exists. Choose another name.")
    table = _table(grid)
    with backing_up(path, "design"):
        write_table(table[(table != "").any(axis=1)], path)
    return name


def _checked(form: Form, source: TableSource, runs: Runs) -> tuple[Design, list[str]]:
    # These load numba, which the page needs for nothing else.
    from pepcast.quant.inputs.pooling import sample_design
    from pepcast.quant.stats.comparisons import comparisons_of

    design = read_design(
        source,
        form.value("control"),
        contrasts=form.values.get("contrasts", []),
        covariates=form.values.get("covariates", []),
        trend=form.value("trend"),
        factors=form.values.get("factors", []),
    )
    if runs.names:
        _match(design, runs)
    return design, [comparison.name for comparison in comparisons_of(sample_design(design))]


def _match(design: Design, runs: Runs) -> None:
    own = list(filter(None, design.table["channel"].unique()))
    if channels := runs.channels if runs.knows_channels else own:
        listed = {run for run, _ in design.match_channels(runs.names, channels, "the runs")[1]}
    else:
        listed = set(design.match(runs.names, "the runs")[1])
    if others := [name for number, name in enumerate(runs.names) if number not in listed]:
        ledger.warn(f"Not in the design, and so left out: {ledger.some_of(others)}.")


def _read_grid(path: Path) -> Grid | None:
    if not path.is_file() or (not is_manifest(path) and reports.is_report(path)):
        return None
    table = read_manifest(path) if is_manifest(path) else read_table(path, {}, others=True)
    return [list(map(str, table.columns)), *table.astype("str").fillna("").to_numpy().tolist()]


def _table(grid: Grid) -> pd.DataFrame:
    header = [name.strip() for name in grid[0]]
    if "" in header or len(set(header)) < len(header):
        raise InputError("Give each column a name of its own.")
    return pd.DataFrame(
        [[cell.strip() for cell in row] for row in grid[1:]], columns=header, dtype="str"
    )


def _in_row(source: re.Match[str]) -> str:
    return "" if source[1] == ": " else "row "
