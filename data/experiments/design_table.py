"""Read a design: our own table, SDRF, the annotations of MSstats and FragPipe, or a report's."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pepcast.data.experiments import reports
from pepcast.data.experiments.design import Design, plain_name
from pepcast.data.tables.read import (
    TableSource,
    has_any,
    header_names,
    iter_table,
    numbers,
    read_table,
    source_name,
)
from pepcast.data.tables.sources import normal_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

COLUMNS = {
    "run": [
        "run", "raw file", "file", "file name", "R.FileName", "comment[data file]",
        "Replicate Name", "experiment", "sample",
    ],
    "condition": ["condition", "group", "treatment", "R.Condition"],
    "sample": ["sample", "sample id", "source name"],
    "sample_name": [],
    "fraction": ["fraction", "R.Fraction", "comment[fraction identifier]"],
    "subject": ["subject", "subject id", "characteristics[individual]"],
    "bioreplicate": [],
    "replicate": ["replicate", "R.Replicate"],
    "batch": ["batch", "batch id", "characteristics[batch]", "comment[batch]"],
    "channel": ["channel", "comment[label]"],
}  # fmt: skip
_OPTIONAL = ("sample", "sample_name", "fraction", "subject", "bioreplicate", "replicate", "batch")
_NOT_GIVEN = ("", "na", "n/a", "#n/a", "nan", "not available", "not applicable")
# What SDRF and MSstats say of every run, and no reason for a warning.
_ROUTINE = re.compile(
    r"comment(?!.*(batch|instrument))|assayname|characteristicsbiologicalreplicate"
    r"|tech(nical)?rep|isotopelabeltype"
)
_NUMBER_AND_UNIT = r"^([+\-−]?[\d.,]+(?:[eE][+-]?\d+)?)\s*([^\d\s]\D*)?$"


def read_design(
    source: TableSource | Sequence[TableSource],
    control: str | None = None,
    *,
    contrasts: Sequence[str] = (),
    covariates: Sequence[str] = (),
    trend: str | None = None,
) -> Design:
    """Read and check a design. The control is the first condition, unless one is named.

    `covariates` and `trend` name columns. Several sources are read end to end.
    """
    sources = source if isinstance(source, list | tuple) else [source]
    name = source_name(sources[0])
    raw = pd.concat(map(_read_rows, sources)).astype("str").fillna("")
    raw = raw[(raw.filter(["run", "condition"]) != "").any(axis=1)]
    if raw.empty:
        raise InputError(f"{name}: no runs are listed. Add a row for each run.")
    _refuse_channels(raw, name)
    asked = [*covariates] if trend is None else [*covariates, trend]
    columns = {text: _column_named(text, raw, name) for text in asked}
    trend = None if trend is None else columns[trend]
    values = {
        column: _covariate(raw[column], name)
        for column in columns.values()
        # These two are in the model anyway, and as factors even if they are numbered.
        if column == trend or column not in ("subject", "batch")
    }
    if trend is not None and not pd.api.types.is_float_dtype(values[trend]):
        raise InputError(f"{name}: a trend needs numbers, and column {trend!r} has none.")
    factors = _condition_columns(raw, list(values), trend, name)
    table = pd.DataFrame(
        {"run": _filled(raw["run"], name), "condition": _conditions(raw[factors], name)}
        | {column: _optional(raw, column, name) for column in _OPTIONAL}
    )
    if (again := table["run"].duplicated()).any():
        raise InputError(
            f"{name}, line {again.idxmax()}: run {table['run'][again].iloc[0]!r} is listed twice. "
            "List each run once."
        )
    table["subject"] = table["subject"].where(table["subject"] != "", table["bioreplicate"])
    table["sample"] = _samples(table, raw.get(trend), name)
    for column, cells in {"subject": table["subject"], **values}.items():
        _require_one_value_a_sample(cells, column, table["sample"], name)
    _warn_of_other_factors(raw, table, [*factors, *values], name)
    table = table[["run", "condition", "sample", "fraction", "subject", "batch"]]
    return Design(
        table.reset_index(drop=True).assign(pooled=[[run] for run in table["run"]]),
        pd.DataFrame({key: cells.array for key, cells in values.items()}, range(len(table))),
        _control(table["condition"], control, name),
        name,
        tuple(contrasts),
        trend,
    ).checked()


def names_conditions(source: TableSource) -> bool:
    """Whether this is a long report that can serve as its own design."""
    return reports.is_report(source) and has_any(header_names(source), COLUMNS["condition"])


def _read_rows(source: TableSource) -> pd.DataFrame:
    if not reports.is_report(source):
        return read_table(source, COLUMNS, ["run"], others=True)
    columns = {**COLUMNS, "run": reports.COLUMNS["run"]}
    blocks = iter_table(source, columns, ["run", "condition"])
    rows = pd.concat(block.drop_duplicates() for block in blocks).drop_duplicates()
    # Spectronaut numbers the replicates by itself, which says only which fractions belong together.
    is_fractionated = "fraction" in rows and rows["fraction"].nunique() > 1
    return rows if is_fractionated else rows.drop(columns="replicate", errors="ignore")


def _refuse_channels(raw: pd.DataFrame, name: str) -> None:
    if "channel" in raw and raw.groupby("run")["channel"].nunique().max() > 1:
        raise InputError(
            f"{name}: a run has several label channels, and only label-free runs are understood. "
            "Give `quant ican` a table with a column for each channel, and list those as runs."
        )


def _column_named(text: str, raw: pd.DataFrame, name: str) -> str:
    """SDRF's `characteristics[age]` may be called `age`."""
    wanted = [normal_name(prefix + text) for prefix in ("", "factor value", "characteristics")]
    known = {normal_name(column): str(column) for column in reversed(raw.columns)}
    for spelling in wanted:
        if spelling in known:
            return known[spelling]
    raise InputError(f"{name}: no column {text!r}. It has: {', '.join(map(str, raw.columns))}.")


def _filled(cells: pd.Series, name: str) -> pd.Series:
    if (blank := cells == "").any():
        raise InputError(f"{name}, line {blank.idxmax()}: the {cells.name} is blank. Fill it in.")
    return cells


def _one_spelling(cells: pd.Series) -> pd.Series:
    """Spell each name as it first appears."""
    return cells.groupby([plain_name(cell).rstrip(".") for cell in cells]).transform("first")


def _optional(raw: pd.DataFrame, column: str, name: str) -> pd.Series:
    if column not in raw:
        return pd.Series("", raw.index, dtype="str")
    cells = raw[column]
    unknown = cells.str.casefold().isin(_NOT_GIVEN)
    if unknown.all() or (column == "subject" and cells.nunique() == 1):
        return cells.str[:0]
    if column == "subject":
        # A run whose subject is not known shares it with no other sample.
        return _one_spelling(cells).mask(unknown, "? " + raw.get("sample", raw["run"]))
    if column in ("sample", "sample_name"):
        # Runs that differ only in case are different files.
        own = cells.equals(raw["run"])
        return cells if own else _one_spelling(cells).mask(cells == "", raw["run"])
    return _one_spelling(_filled(cells, name) if column in ("batch", "bioreplicate") else cells)


def _covariate(cells: pd.Series, name: str) -> pd.Series:
    """Numbers, which may all carry one unit, or else the levels of a factor."""
    parts = _filled(cells, name).str.normalize("NFKC").str.extract(_NUMBER_AND_UNIT)
    is_number, units = parts[0].notna(), parts[1].fillna("").str.casefold()
    if not is_number.any():
        return _one_spelling(cells)
    if (odd := ~is_number | (units != units[is_number].iloc[0])).any():
        raise InputError(
            f"{name}, line {odd.idxmax()}: {cells[odd].iloc[0]!r} in column {cells.name} is not a "
            f"number like {cells[~odd].iloc[0]!r}. Give all of them as numbers, in one unit."
        )
    values = pd.Series(numbers(parts[0].astype("str").rename(cells.name), name), cells.index)
    if values.hasnans:
        raise InputError(f"{name}, line {values.isna().idxmax()}: the {cells.name} is no number.")
    return values


def _condition_columns(
    raw: pd.DataFrame, covariates: list[str], trend: str | None, name: str
) -> list[str]:
    if "condition" in raw:
        return ["condition"]
    factors = [str(column) for column in raw if normal_name(column).startswith("factorvalue")]
    if not factors and trend is None:
        raise InputError(
            f"{name}: no column 'condition' or 'group' or 'treatment', nor SDRF's "
            "'factor value[...]'. Add or rename the column, or check that this is the right file."
        )
    others = [
        column for column in factors if column not in covariates and raw[column].nunique() > 1
    ]
    return others or factors or [str(trend)]


def _conditions(factors: pd.DataFrame, name: str) -> pd.Series:
    """Each combination of the factors that vary is one condition."""
    varying = [column for column in factors if factors[column].nunique() > 1] or factors.columns[:1]
    # SDRF may give an ontology term, as in NT=liver;AC=UBERON:0002107.
    first, *others = (
        _filled(factors[column], name).str.replace(r"^(?:.*;)?\s*NT=([^;]+).*", r"\1", regex=True)
        for column in varying
    )
    for other in others:
        first = first + "_" + other
    return _one_spelling(first)


def _control(conditions: pd.Series, control: str | None, name: str) -> str:
    spellings = {plain_name(condition): condition for condition in conditions}
    chosen = conditions.iloc[0] if control is None else spellings.get(plain_name(str(control)))
    if chosen is None:
        raise InputError(
            f"{name}: the control {control!r} is not one of its conditions "
            f"({', '.join(spellings.values())}). Name one of them."
        )
    return str(chosen)


def _samples(table: pd.DataFrame, trend: pd.Series | None, name: str) -> pd.Series:
    """Name each run's sample. Where the table does not, MSstats' rule holds."""
    # For DIA, FragPipe repeats the file as `sample`, and names the sample beside it.
    for column in ("sample", "sample_name"):
        if (table[column] != "").all() and not table[column].equals(table["run"]):
            return _within_one_condition(table[column], table["condition"], name)
    is_fractionated = table.groupby("condition")["fraction"].nunique().max() > 1
    if not is_fractionated and (table["bioreplicate"] == "").all():
        return table["run"]
    replicate = table["subject"].where(table["subject"] != "", table["replicate"])
    if (replicate == "").any():
        raise InputError(
            f"{name}: has fractions, but does not say which runs are of one sample. "
            "Add a column `sample`."
        )
    samples = table["condition"] + "_" + replicate
    return samples if trend is None else samples + "_" + trend


def _within_one_condition(samples: pd.Series, conditions: pd.Series, name: str) -> pd.Series:
    spans = conditions.groupby(samples.to_numpy()).nunique() > 1
    if spans.mean() <= 0.5:
        _require_one_value_a_sample(conditions, "condition", samples, name)
        return samples
    ledger.warn(
        f"{name}: the conditions use the same names for their samples, which are taken to be "
        "unrelated. If a name means one individual, call the column `subject`."
    )
    return conditions + "_" + samples


def _require_one_value_a_sample(
    cells: pd.Series, column: str, samples: pd.Series, name: str
) -> None:
    if (differs := cells != cells.groupby(samples.to_numpy()).transform("first")).any():
        raise InputError(
            f"{name}, line {differs.idxmax()}: sample {samples[differs].iloc[0]!r} has another "
            f"{column} here than above. Correct it, or give these runs a sample name of their own."
        )


def _warn_of_other_factors(
    raw: pd.DataFrame, table: pd.DataFrame, used: list[str], name: str
) -> None:
    known = [raw[column] for column in raw if column in used or column in COLUMNS]
    others = [str(column) for column in raw if column not in used and column not in COLUMNS]
    unused = [
        column
        for column in others
        if not _ROUTINE.match(normal_name(column))
        and not any(map(raw[column].equals, known))
        and _looks_like_factor(raw[column])
    ]
    # Replicates 1, 2 and 3 of each condition may be pairs or days. FragPipe's are neither.
    is_plain = (table[["sample_name", "subject", "fraction"]] == "").all(axis=None)
    if is_plain and "replicate" not in used and 1 < table["replicate"].nunique() < len(table):
        unused.append("replicate")
    if table["fraction"].nunique() > 1 and table["sample"].is_unique and "fraction" not in used:
        unused.append("fraction")
    if unused:
        ledger.warn(
            f"{name}: not used in the test: {', '.join(map(repr, unused))}. To adjust for a "
            "column, name it with --covariate, or call it `subject` or `batch`."
        )


def _looks_like_factor(cells: pd.Series) -> bool:
    """Values that repeat, or measurements; not notes, names or the rows' numbers."""
    given = cells[~cells.str.casefold().isin(_NOT_GIVEN)]
    if given.nunique() < 2 or 2 * len(given) < len(cells):
        return False
    if given.duplicated().any():
        return True
    values = pd.to_numeric(given.str.replace(",", "."), errors="coerce")
    return bool(values.notna().all() and (np.diff(values) != 1).any())
