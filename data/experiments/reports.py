"""Long reports, with a row for each run and precursor or fragment, read a block at a time.

These are the reports of DIA-NN, Spectronaut and Skyline, MSstats tables, and our precursors.tsv.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.file_format import Kind
from pepcast.data.file_kinds import require_kind
from pepcast.data.identifications.accept import unwanted_proteins
from pepcast.data.identifications.formats.dia_reports import DIANN, SKYLINE, SPECTRONAUT
from pepcast.data.tables.read import (
    TableSource,
    flags,
    has_any,
    has_columns,
    header_names,
    iter_table,
    numbers,
    source_name,
)
from pepcast.runtime import ledger


def _in_any_program(column: str) -> list[str]:
    return [name for program in (DIANN, SPECTRONAUT, SKYLINE) for name in program.get(column, [])]


COLUMNS = {
    "run": _in_any_program("run"),
    # Other names of a run: files of two folders may share one, and a file may hold several runs.
    "file": ["File Path", "File.Name", "R.Raw File Name"],
    "label": ["R.Label", "Replicate Name", "Replicate", "Sample Name"],
    "peptide": [
        "unlabelled", *_in_any_program("peptide"), "Stripped.Sequence", "PeptideSequence", "peptide"
    ],
    "charge": _in_any_program("charge"),
    "faims": ["Compensation Voltage"],
    "precursor": ["EG.PrecursorId", "Precursor.Id"],
    "proteins": [
        "proteins", "Protein.Group", *SPECTRONAUT["proteins"], "Protein Name", *SKYLINE["proteins"],
        "Protein.Ids",
    ],
    "protein_group": [],
    "genes": [*_in_any_program("genes"), "Gene"],
    "decoy": _in_any_program("decoy"),
    "isotope_label": [*SKYLINE["label_type"], "FG.IsotopeLabelType"],
    "channel": [],
    "channel_q": ["Channel.Q.Value"],
    "imputed": ["EG.IsImputed"],
    "standard": ["Standard Type"],
}  # fmt: skip
_PRECURSOR_QUANTITY = [
    "Precursor.Quantity", "FG.Quantity", "Total Area", "Total Area Fragment",
    "Precursor.Normalised", "FG.MS2Quantity", "FG.MS2RawQuantity", "EG.TotalQuantity (Settings)",
    "EG.TargetQuantity (Settings)",
]  # fmt: skip
# Spectronaut's, from the lightest channel on.
_CHANNEL_QUANTITIES = {f"channel{n}": [f"EG.Channel{n}Quantity"] for n in (1, 2, 3)}
_FRAGMENT_QUANTITY = ["Intensity", *SKYLINE["area"], "F.PeakArea", "F.NormalizedPeakArea"]
_FRAGMENT_NAME = {
    **{key: _in_any_program(key) for key in ("ion", "series", "number", "fragment_charge", "loss")},
    "fragment_mz": ["F.FrgMz", "Product Mz"],
}
_FRAGMENT_FLAGS = {"excluded": ["F.ExcludedFromQuantification"], "truncated": []}
# In the run, and in the whole experiment; of the precursor, and of its protein group.
_Q_VALUES = {
    "q_value": {
        "precursor_q": [*DIANN["run_q"], *SPECTRONAUT["q_value"], *SKYLINE["q_value"]],
        "protein_q": ["PG.Q.Value"],
        "protein_run_q": ["PG.QValue (Run-Wise)"],
    },
    "global_q_value": {
        "global_q": DIANN["global_q"],
        "global_protein_q": ["Global.PG.Q.Value"],
        "library_q": ["Lib.Q.Value"],
        "library_protein_q": ["Lib.PG.Q.Value"],
    },
}
RUN_NAMES = ("run", "file", "label")
_TEXT = (*RUN_NAMES, "peptide", "proteins", "protein_group", "genes", "channel")


def is_report(source: TableSource) -> bool:
    """Whether a table names the run and the peptide of each row."""
    require_kind(source, Kind.TABLE, "a table")
    return any(
        has_any([header], COLUMNS["run"]) and has_any([header], COLUMNS["peptide"])
        for header in header_names(source)
    )


def distinct_names(runs: pd.DataFrame) -> pd.Series:
    """Name each run by the first of its RUN_NAMES that no other run has."""
    known = runs.filter(RUN_NAMES).astype("str").fillna("")
    others, names = known.drop_duplicates(), known["run"]
    for column in reversed(known.columns):
        is_own = ~known[column].isin(["", *others[column][others[column].duplicated()]])
        names = known[column].where(is_own, names)
    return names


def has_one_quantity_a_run(source: TableSource) -> bool:
    """Whether all rows of a precursor in a run must give the same intensity."""
    return has_any(header_names(source), _PRECURSOR_QUANTITY)


def iter_report(source: TableSource, *, by_label: bool = False) -> Iterator[pd.DataFrame]:
    """Yield typed blocks, indexed by line, that have a row for each row of the report.

    Columns: `run`, `peptide`, `charge` and `faims` (0 if not given), `proteins`, `intensity`,
    `decoy`, and `problem`, which says why a row cannot be used. Where the report has them:
    `q_value` and `global_q_value`, each the highest of its kind; `genes`; `file` and `label`, names
    of the run; `fragment`; and `protein_group`, the group that the report's program chose.
    A labelled report gives `channel`. Only `by_label` is an isotope label type taken for one; else
    heavy rows are standards, and skipped.
    """
    headers = header_names(source)
    is_ours = has_columns(headers, "proteins")
    q_columns = _rated_columns(source, headers)
    if not q_columns and not is_ours and not has_columns(headers, "BioReplicate", "Intensity"):
        ledger.warn(
            f"{source_name(source)}: has no q-values, so every row is used. Export them too, "
            "unless the report is filtered already."
        )
    columns = COLUMNS | q_columns | {"intensity": _PRECURSOR_QUANTITY + _FRAGMENT_QUANTITY}
    if has_columns(headers, "Protein.Ids", "Protein.Group", "Transferred", "Contaminant"):
        # Our report.parquet is read as its folder is: a group counts in all runs, or in none.
        is_ours = True
        columns |= {"proteins": ["Protein.Ids"], "protein_group": ["Protein.Group"]}
        columns.pop("protein_q", None)
    if not has_any(headers, _PRECURSOR_QUANTITY):
        columns |= _FRAGMENT_NAME | _FRAGMENT_FLAGS
    if has_any(headers, COLUMNS["charge"]):
        del columns["precursor"]
    quantities = _filled_columns(source, headers, _CHANNEL_QUANTITIES)
    quantities = quantities if len(quantities) > 1 else {}
    required = ["run", "peptide", "proteins", *(quantities or ["intensity"])]
    is_labelled = _is_labelled(source, headers)
    for rows in iter_table(source, columns | quantities, required):
        for raw in _in_channels(rows, list(quantities), is_labelled, by_label):
            block = _typed(raw, source)
            if not is_ours:
                block["protein_group"] = block["proteins"]
            yield block.assign(problem=_problems(raw, block, by_name=not is_ours))


def _is_labelled(source: TableSource, headers: list[set[str]]) -> bool:
    """DIA-NN has the columns of channels in every report, and blank ones without labels."""
    if not has_any(headers, ["channel", *COLUMNS["channel_q"]]):
        return False
    with ledger.muted():
        for raw in iter_table(source, {key: COLUMNS[key] for key in ("peptide", "channel")}):
            return bool((_channels(raw) != "").any())
    return False


def _channels(raw: pd.DataFrame) -> pd.Series:
    """Before 1.9, DIA-NN names the channel in each label: (SILAC-K-H)."""
    if "channel" in raw:
        return _text(raw["channel"])
    return _text(raw["peptide"]).str.extract(r"\([A-Za-z]+-[A-Zn]-(\w+)\)")[0].fillna("")


def _in_channels(
    raw: pd.DataFrame, quantities: list[str], is_labelled: bool, by_label: bool
) -> Iterator[pd.DataFrame]:
    """The rows with a column `channel` if they are labelled, and else without."""
    unlabelled = raw.drop(columns=["channel", "channel_q", "isotope_label"], errors="ignore")
    if quantities:
        yield from (unlabelled.assign(channel=name, intensity=raw[name]) for name in quantities)
    elif is_labelled:
        yield raw.assign(channel=_channels(raw))
    elif by_label and "isotope_label" in raw:
        yield unlabelled.assign(channel=raw["isotope_label"])
    else:
        yield raw.drop(columns=["channel", "channel_q"], errors="ignore")


def _rated_columns(source: TableSource, headers: list[set[str]]) -> dict[str, list[str]]:
    """The columns of q-values that are not all blank, as Skyline's is without a scoring model."""
    columns = {key: names for kind in _Q_VALUES.values() for key, names in kind.items()}
    return _filled_columns(source, headers, columns)


def _filled_columns(
    source: TableSource, headers: list[set[str]], columns: dict[str, list[str]]
) -> dict[str, list[str]]:
    columns = {key: names for key, names in columns.items() if has_any(headers, names)}
    blank = set(columns)
    with ledger.muted():
        for raw in iter_table(source, columns) if columns else []:
            blank = {key for key in blank if key not in raw or _all_blank(raw[key], source)}
            if not blank:
                break
    return {key: names for key, names in columns.items() if key not in blank}


def _all_blank(column: pd.Series, source: TableSource) -> bool:
    return bool(np.isnan(numbers(column, source)).all())


def _text(column: pd.Series) -> pd.Series:
    return column if isinstance(column.dtype, pd.StringDtype) else column.astype("str").fillna("")


def _typed(raw: pd.DataFrame, source: TableSource) -> pd.DataFrame:
    block = pd.DataFrame({name: _text(raw[name]) for name in _TEXT if name in raw})
    block["intensity"] = numbers(raw["intensity"], source)
    block["decoy"] = flags(raw["decoy"]) if "decoy" in raw else False
    block["charge"] = 0.0
    if "charge" in raw:
        block["charge"] = np.nan_to_num(numbers(raw["charge"], source))
    elif "precursor" in raw:
        # A precursor's id ends in its charge: _PEPTIDEK_.2
        suffix = _text(raw["precursor"]).str.replace(r"^.*?(\d{0,2})$", r"\1", regex=True)
        block["charge"] = np.nan_to_num(numbers(suffix, source))
    block["faims"] = np.nan_to_num(numbers(raw["faims"], source)) if "faims" in raw else 0.0
    for kind, columns in _Q_VALUES.items():
        if given := [numbers(raw[key], source) for key in columns if key in raw]:
            # In a report that rates its rows, one without a rating has not passed.
            block[kind] = np.nan_to_num(np.max(given, axis=0), nan=1)
    if "channel_q" in raw:
        in_channel = np.nan_to_num(numbers(raw["channel_q"], source), nan=1)
        block["q_value"] = np.maximum(block.get("q_value", 0), in_channel)
    for key in raw.columns.intersection(list(_FRAGMENT_NAME)):
        block["fragment"] = block.get("fragment", "") + " " + _text(raw[key])
    return block


def _problems(raw: pd.DataFrame, block: pd.DataFrame, *, by_name: bool) -> pd.Categorical:
    """Where several reasons apply, the first is given."""

    def holds(column: str, *values: str) -> NDArray[np.bool_]:
        if column not in raw:
            return np.zeros(len(raw), bool)
        codes, distinct = pd.factorize(_text(raw[column]))
        return np.asarray(distinct.str.casefold().isin(values))[codes]

    def flagged(column: str) -> NDArray[np.bool_]:
        return flags(raw[column]) if column in raw else np.zeros(len(raw), bool)

    reasons = {
        "no run": (block["run"] == "").to_numpy(),
        "no peptide": (block["peptide"] == "").to_numpy(),
        "a decoy": block["decoy"].to_numpy(),
        "no protein": (block["proteins"] == "").to_numpy(),
        "in no channel": holds("channel", ""),
        "a retention time standard": holds("standard", "irt"),
        "a labelled form": holds("isotope_label", "h", "heavy", "m", "medium"),
        "imputed, not measured": flagged("imputed"),
        "excluded from quantification": flagged("excluded") | flagged("truncated"),
        "no intensity": np.nan_to_num(block["intensity"].to_numpy()) == 0,
    }
    if by_name:
        codes, distinct = pd.factorize(block["proteins"])
        named = unwanted_proteins(pd.Series(distinct))
        reasons["a decoy"] = reasons["a decoy"] | (named == "a decoy")[codes]
        reasons["a contaminant"] = (named == "a contaminant")[codes]
    first = np.select(list(reasons.values()), np.arange(1, len(reasons) + 1), 0)
    return pd.Categorical.from_codes(first, ["", *reasons])
