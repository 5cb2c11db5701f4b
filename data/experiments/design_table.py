"""Read a design: our own table, SDRF, the annotations of MSstats and FragPipe, or a report's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.experiments import reports
from pepcast.data.experiments.channel_names import is_reference, sample_name
from pepcast.data.experiments.condition_names import is_quality_control, named_as_control
from pepcast.data.experiments.design import Design, plain_name
from pepcast.data.experiments.manifest import is_manifest, read_manifest
from pepcast.data.experiments.search_results import is_folder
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
        "Replicate Name", "experiment", "sample", "sample name", "sample id",
    ],
    "condition": ["condition", "group", "R.Condition"],
    "sample": ["sample", "source name"],
    "sample_id": [],
    "sample_name": [],
    "fraction": ["fraction", "R.Fraction", "comment[fraction identifier]"],
    "subject": ["subject", "subject id", "characteristics[individual]"],
    "bioreplicate": [],
    "replicate": ["replicate", "R.Replicate"],
    "batch": ["batch", "batch id", "characteristics[batch]", "comment[batch]"],
    "channel": ["channel", "comment[label]"],
}  # fmt: skip
_SAMPLE_COLUMNS = ("sample", "sample_id", "sample_name")
# Without a column of conditions, these make them.
_USUAL_FACTORS = ("treatment", "genotype", "strain", "cellline")
_IN_REPORTS = COLUMNS | {
    "run": reports.COLUMNS["run"],
    "condition": [*COLUMNS["condition"], "treatment"],
    **{key: reports.COLUMNS[key] for key in ("file", "label")},
}
_OPTIONAL = (*_SAMPLE_COLUMNS, "fraction", "subject", "bioreplicate", "replicate", "batch")
_NOT_GIVEN = ("", "na", "n/a", "#n/a", "nan", "not available", "not applicable")
# What SDRF and MSstats say of every run, and no reason for a warning.
_ROUTINE = re.compile(
    r"comment(?!.*(batch|instrument))|assayname|characteristicsbiologicalreplicate"
    r"|tech(nical)?rep|isotopelabeltype"
)
# SDRF may give an ontology term, as in NT=liver;AC=UBERON:0002107.
_TERM = r"^(?:.*;)?\s*NT=([^;]+).*"
_NUMBER_AND_UNIT = r"^([+\-−]?[\d.,]+(?:[eE][+-]?\d+)?)\s*([^\d\s]\D*)?$"


def read_design(
    source: TableSource | Sequence[TableSource],
    control: str | None = None,
    *,
    contrasts: Sequence[str] = (),
    covariates: Sequence[str] = (),
    trend: str | None = None,
    factors: Sequence[str] = (),
) -> Design:
    """Read and check a design. Unless named, the control is the one called so, or else the first.

    `covariates`, `trend` and `factors` name columns. Several sources are read end to end.
    """
    sources = source if isinstance(source, list | tuple) else [source]
    name = source_name(sources[0])
    raw = pd.concat(map(_read_rows, sources)).astype("str").fillna("")
    raw = raw[(raw.filter(["run", "condition"]) != "").any(axis=1)]
    if raw.empty:
        raise InputError(f"{name}: no runs are listed. Add a row for each run.")
    raw, files = _named_by_channel(raw, name)
    asked = [*covariates] if trend is None else [*covariates, trend]
    columns = {text: _column_named(text, raw, name) for text in asked}
    trend = None if trend is None else columns[trend]
    # These two are in the model anyway, and as factors even if they are numbered.
    adjusted = [
        each for each in columns.values() if each == trend or each not in ("subject", "batch")
    ]
    factors = _condition_columns(raw, factors, adjusted, trend, name)
    references = _references(raw, files, factors, [str(control), *contrasts])
    untested, others = references.copy(), (references == "").to_numpy()
    untested[others] = _quality_controls(raw[factors][others], [str(control), *contrasts]).array
    tested = (untested == "").to_numpy()
    raw = _with_stand_ins(raw, tested, [*factors, *adjusted, "batch"])
    values = {column: _covariate(raw[column], name) for column in adjusted}
    if trend is not None and not pd.api.types.is_float_dtype(values[trend]):
        raise InputError(f"{name}: a trend needs numbers, and column {trend!r} has none.")
    levels = _levels(raw[factors], name)
    conditions = _one_spelling(levels.agg("_".join, axis=1).where(tested, untested))
    table = pd.DataFrame(
        {"run": _filled(raw["run"], name), "condition": conditions}
        | {column: _optional(raw, column, name) for column in _OPTIONAL}
    )
    if (again := table["run"].duplicated()).any():
        raise InputError(
            f"{name}, line {again.idxmax()}: run {table['run'][again].iloc[0]!r} is listed twice. "
            "List each run once."
        )
    table["subject"] = table["subject"].where(table["subject"] != "", table["bioreplicate"])
    table["sample"] = _samples(table, tested, raw.get(trend), name)
    for column, cells in {"subject": table["subject"], **values}.items():
        _require_one_value_a_sample(cells, column, table["sample"], name)
    _warn_of_other_factors(raw[tested], table[tested], [*factors, *values], name)
    table = table[["run", "condition", "sample", "fraction", "subject", "batch"]].assign(
        pooled=[[run] for run in table["run"]],
        tested=tested,
        file=files,
        channel=raw.get("channel", ""),
        is_reference=references != "",
    )
    _refuse_pooled_channels(table, name)
    table.loc[~tested, ["subject", "batch"]] = ""
    levels = levels.set_axis(conditions)[tested]
    design = Design(
        table.reset_index(drop=True),
        pd.DataFrame(
            {key: cells.where(tested).array for key, cells in values.items()}, range(len(table))
        ),
        conditions[tested].iloc[0],
        name,
        tuple(contrasts),
        trend,
        levels[~levels.index.duplicated()],
    )
    return _with_control(design, control).checked()


def names_conditions(sources: Sequence[TableSource]) -> bool:
    """Whether these are long reports of several conditions, which can serve as their own design."""
    wanted = {"condition": _IN_REPORTS["condition"]}
    conditions: set[str] = set()
    for source in sources:
        is_report = not is_folder(source) and reports.is_report(source)
        if not is_report or not has_any(header_names(source), wanted["condition"]):
            return False
        with ledger.muted():
            for block in iter_table(source, wanted) if len(conditions) < 2 else ():
                conditions.update(block["condition"].dropna().unique())
                if len(conditions) > 1:
                    break
    return len(conditions) > 1


def _read_rows(source: TableSource) -> pd.DataFrame:
    if is_manifest(source):
        return read_manifest(Path(source))
    if not reports.is_report(source):
        return read_table(source, COLUMNS, ["run"], others=True)
    blocks = iter_table(source, _IN_REPORTS, ["run", "condition"])
    rows = pd.concat(block.drop_duplicates() for block in blocks).drop_duplicates()
    rows = rows.assign(run=reports.distinct_names(rows)).drop(
        columns=["file", "label"], errors="ignore"
    )
    # Spectronaut numbers the replicates by itself, which says only which fractions belong together.
    is_fractionated = "fraction" in rows and rows["fraction"].nunique() > 1
    return rows if is_fractionated else rows.drop(columns="replicate", errors="ignore")


def _named_by_channel(raw: pd.DataFrame, name: str) -> tuple[pd.DataFrame, pd.Series]:
    """Where a run has several channels, each row is named for both. Also gives the rows' runs."""
    runs = raw["run"]
    if "channel" not in raw:
        return raw, runs
    channels = raw["channel"].str.replace(_TERM, r"\1", regex=True)
    is_free = channels.str.casefold().isin(_NOT_GIVEN) | channels.str.match(r"(?i)label.?free")
    raw = raw.assign(channel=_one_spelling(channels.mask(is_free, "")))
    if raw["channel"].groupby(runs.to_numpy()).nunique().max() == 1:
        return raw, runs
    names = list(map(sample_name, _filled(runs, name), _filled(raw["channel"], name)))
    return raw.assign(run=pd.array(names, "str")), runs


def _references(
    raw: pd.DataFrame, runs: pd.Series, factors: list[str], asked: Sequence[str]
) -> pd.Series:
    """The name of each channel that is the common reference of its run; else "".

    It is called so, or is one sample in every run. With only one other condition, it is a control.
    """
    none, by_run = runs.str[:0], runs.to_numpy()
    if not runs.duplicated().any():
        return none
    named = raw[factors].map(is_reference).any(axis=1)
    if not named.any() and "sample" in raw and runs.nunique() > 1:
        named = runs.groupby(raw["sample"].to_numpy()).transform("nunique") == runs.nunique()
    names = raw[factors].agg(lambda row: next(filter(is_reference, row), row.iloc[0]), axis=1)
    is_asked = names[named].map(lambda cell: any(plain_name(cell) == plain_name(t) for t in asked))
    in_each_run = named.groupby(by_run).any().all()
    if is_asked.any() or not in_each_run or len(raw[factors][~named].drop_duplicates()) < 2:
        return none
    return names.replace("", "reference").where(named, "")


def _refuse_pooled_channels(table: pd.DataFrame, name: str) -> None:
    rows = table[table["tested"]]
    if rows.duplicated(["file", "sample"], keep=False).all():
        raise InputError(
            f"{name}: the channels of each run are one sample, and would be averaged. For pulsed "
            "SILAC, add --factor channel; else give each channel a sample of its own."
        )


def _column_named(text: str, raw: pd.DataFrame, name: str) -> str:
    """SDRF's `characteristics[age]` may be called `age`."""
    wanted = [normal_name(prefix + text) for prefix in ("", "factor value", "characteristics")]
    known = {normal_name(column): str(column) for column in reversed(raw.columns)}
    if wanted[0] in map(normal_name, COLUMNS["condition"]):
        wanted.append("condition")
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
    if unknown.all() or (column in ("subject", "sample_id") and cells.nunique() == 1):
        return cells.str[:0]
    if column == "subject":
        # A run whose subject is not known shares it with no other sample.
        return _one_spelling(cells).mask(unknown, "? " + raw.get("sample", raw["run"]))
    if column in _SAMPLE_COLUMNS:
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
    raw: pd.DataFrame, asked: Sequence[str], covariates: list[str], trend: str | None, name: str
) -> list[str]:
    """The columns whose combinations are the conditions. One that is `asked` joins the usual."""
    free = [str(column) for column in raw if column not in covariates]
    usual = [column for column in free if normal_name(column) in _USUAL_FACTORS]
    sdrf = [str(column) for column in raw if normal_name(column).startswith("factorvalue")]
    named = list(dict.fromkeys(_column_named(text, raw, name) for text in asked))
    if len(named) > 1:
        return named
    if "condition" in raw:
        found = ["condition"]
    elif usual and not sdrf:
        # A column with too few runs in its combinations is no second factor.
        cells = raw[usual].apply(_one_spelling)
        replicated = cells[cells.duplicated()].drop_duplicates()
        is_crossed = len(replicated) > replicated.nunique().max()
        varying = [column for column in usual if raw[column].nunique() > 1] or usual
        main = min(varying, key=lambda column: _USUAL_FACTORS.index(normal_name(column)))
        found = usual if is_crossed else [main]
    else:
        found = [column for column in sdrf if column in free and raw[column].nunique() > 1] or sdrf
    if not found and not named and trend is None:
        raise InputError(
            f"{name}: no column 'condition' or 'group' or 'treatment', nor SDRF's "
            "'factor value[...]'. Add or rename the column, or name the columns with --factor."
        )
    return list(dict.fromkeys([*named, *found])) or [str(trend)]


def _quality_controls(factors: pd.DataFrame, asked: Sequence[str]) -> pd.Series:
    """The name of each run that is a pool or a blank, unless a test needs it; else ""."""

    def is_untested(cell: str) -> bool:
        return is_quality_control(cell) and not any(
            plain_name(cell) in plain_name(text) for text in asked
        )

    names = factors.agg(lambda row: next(filter(is_untested, row), ""), axis=1)
    return names if len(factors[names == ""].drop_duplicates()) > 1 else names.str[:0]


def _with_stand_ins(
    raw: pd.DataFrame, tested: NDArray[np.bool_], columns: list[str]
) -> pd.DataFrame:
    """A pool has no age, batch or replicate number, and must not be asked for any."""
    raw = raw.copy()
    for column in raw.columns.intersection(columns):
        raw[column] = raw[column].where(tested, raw[column][tested].iloc[0])
    for column in raw.columns.intersection(["bioreplicate", "replicate"]):
        is_given = ~raw[column].str.casefold().isin(_NOT_GIVEN)
        if is_given[tested].any():
            raw[column] = raw[column].where(tested | is_given, raw["run"])
    return raw


def _levels(factors: pd.DataFrame, name: str) -> pd.DataFrame:
    """Each run's level of the factors that vary."""
    varying = [column for column in factors if factors[column].nunique() > 1] or factors.columns[:1]
    return factors[varying].apply(
        lambda cells: _one_spelling(_filled(cells, name).str.replace(_TERM, r"\1", regex=True))
    )


def _with_control(design: Design, control: str | None) -> Design:
    """In a design of several factors, `control` may name a level of one."""
    names, levels = design.condition_names, design.factors
    if control is not None:
        wanted = plain_name(str(control))
        if exact := [name for name in names if plain_name(name) == wanted]:
            return replace(design, control=exact[0])
        if not (names := levels.index[(levels.map(plain_name) == wanted).any(axis=1)].tolist()):
            raise InputError(
                f"{design.source}: the control {control!r} is not one of its conditions "
                f"({', '.join(design.condition_names)}). Name one of them."
            )
    if named := named_as_control(names):
        return replace(design, control=named, control_reason="by its name")
    replicated = [name for name in names if design.replicates[name] > 1]
    return replace(design, control=(replicated or names)[0], control_reason="as it comes first")


def _samples(
    table: pd.DataFrame, tested: NDArray[np.bool_], trend: pd.Series | None, name: str
) -> pd.Series:
    """Name each run's sample. Where the table does not, MSstats' rule holds."""
    # For DIA, FragPipe repeats the file as `sample`, and names the sample beside it.
    for column in _SAMPLE_COLUMNS:
        if (table[column] != "").all() and not table[column].equals(table["run"]):
            return _within_one_condition(table[column], table["condition"], name)
    is_fractionated = table[tested].groupby("condition")["fraction"].nunique().max() > 1
    if not is_fractionated and (table["bioreplicate"] == "").all():
        return table["run"]
    replicate = table["subject"].where(table["subject"] != "", table["replicate"])
    replicate = replicate.where(tested | (replicate != ""), table["run"])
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
            "column, name it with --covariate, or call it `subject` or `batch`; to test it, "
            "with --factor."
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
