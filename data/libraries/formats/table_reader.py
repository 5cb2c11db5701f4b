"""Read libraries that have a row for each fragment: Spectronaut, DIA-NN, OpenSWATH and the like."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data.libraries.entries import joined, stated_retention
from pepcast.data.libraries.labels import parse_codes, parse_ion_type, parse_label, parse_loss
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.tables import mobility_columns, time_columns
from pepcast.data.tables.read import (
    TableSource,
    flags,
    has_columns,
    header_names,
    iter_table,
    numbers,
    source_name,
)
from pepcast.data.tables.sources import normal_name
from pepcast.runtime import ledger

# Our exports say here what their retention times are.
RT_SCALE_COLUMN = "RetentionTimeScale"
# And where they were put on the iRT scale, what they were before.
SOURCE_RT_COLUMNS = {"source_rt": ["SourceTime"], "source_rt_scale": ["SourceTimeScale"]}

DESCRIPTION_COLUMN = "ProteinDescription"

# Rows that agree in all of these are one precursor.
_KEYS = {
    "peptide": [
        "ModifiedPeptide", "ModifiedSequence", "ModifiedPeptideSequence", "FullUniModPeptideName",
        "FullPeptideName", "PeptideModifiedSequence", "LabeledSequence", "modification_sequence",
        "peptide", "PeptideSequence", "StrippedPeptide", "StrippedSequence", "Sequence",
    ],
    "precursor_charge": ["PrecursorCharge", "prec_z", "charge"],
    "precursor_mz": ["PrecursorMz", "Q1"],
    "group": ["TransitionGroupId", "PrecursorId"],
    "decoy": ["Decoy", "IsDecoy"],
}  # fmt: skip
_DETAILS = {
    "proforma": ["ProForma"],
    "labelled": ["LabeledPeptide"],
    "irt": ["iRT"],
    "rt": ["NormalizedRetentionTime", "Tr_recalibrated", "RetentionTime", "RT"],
    "minutes": ["RT_detected", *time_columns.IN_MINUTES],
    "seconds": time_columns.IN_SECONDS,
    **SOURCE_RT_COLUMNS,
    **mobility_columns.COLUMNS,
    "rt_scale": [RT_SCALE_COLUMN],
    "proteins": [
        "ProteinGroups", "Protein.Ids", "ProteinId", "Protein.Group", "ProteinName", "UniprotID",
        "UniProtIds", "proteins", "protein",
    ],
    "uniprot": ["UniprotID"],
    "genes": ["Genes", "GeneName", "Gene"],
    "description": [DESCRIPTION_COLUMN, "First.Protein.Description"],
}  # fmt: skip
_PEAKS = {
    "fragment_mz": ["FragmentMz", "ProductMz", "Q3", "mz"],
    "intensity": ["RelativeIntensity", "RelativeFragmentIntensity", "LibraryIntensity"],
    "ion": ["FragmentType", "FragmentIonType", "frg_type"],
    "number": ["FragmentNumber", "FragmentSeriesNumber", "FragmentIonOrdinal", "frg_nr"],
    "fragment_charge": ["FragmentCharge", "ProductCharge", "frg_z"],
    "loss": ["FragmentLossType"],
    "detecting": ["DetectingTransition"],
}
_IDENTITY = ["peptide", "charge", "mz", "group", "decoy"]
# Columns that only repeat, or number, what the others say.
_REDUNDANT = [
    *_KEYS["peptide"], *_KEYS["group"], "TransitionId", "TransitionName", "PeptideGroupLabel",
    "Annotation", "Proteotypic", "IntModifiedPeptide",
]  # fmt: skip
_PLACEHOLDERS = ["", "na", "nan", "none", "-1", "-1.0", "0", "0.0", "false", "light", "pepcast"]
_ROWS_LOOKED_AT = 20_000
_REQUIRED = ["peptide", "fragment_mz", "intensity"]


def is_library_table(source: TableSource) -> bool:
    """Whether the table has a column of fragment m/z and one of their intensities."""
    headers = header_names(source)
    named = ["FragmentMz", "ProductMz", "Q3"]
    return any(
        has_columns(headers, mz, intensity)
        for mz in named
        for intensity in [*_PEAKS["intensity"], "intensity"]
    ) or has_columns(headers, "peptide", "fragment_charge", "mz", "intensity")


def unread_table_columns(source: TableSource) -> list[str]:
    """The columns that a Library has no place for, and that say something in the first rows."""
    ours = _KEYS | _DETAILS | _PEAKS
    rows = next(iter_table(source, ours, _REQUIRED, others=True)).head(_ROWS_LOOKED_AT)
    cells = {name: rows[name].astype("str").fillna("") for name in rows}
    redundant = set(map(normal_name, _REDUNDANT))
    return [
        name
        for name, column in cells.items()
        if name not in ours
        and normal_name(name) not in redundant
        and not column.str.lower().isin(_PLACEHOLDERS).all()
        and not any(column.equals(cells[read]) for read in ours if read in cells)
    ]


def read_table_entries(source: TableSource) -> Library:
    """Read the whole table. The rows of a precursor may stand anywhere."""
    return _merged(_typed(Library.concat(list(_runs(source))), source))


def iter_table_entries(source: TableSource) -> Iterator[Library]:
    """Stream the table, unless the rows of a precursor are scattered: then it is one block."""
    if _is_scattered(source):
        yield read_table_entries(source)
        return
    held: list[Library] = []
    for block in _runs(source):
        # The last precursor of a block may go on in the next.
        block = _merged(joined([*held, _typed(block, source)]))
        rows = np.arange(len(block))
        held = [block.take(rows[-1:])]
        yield block.take(rows[:-1])
    yield from held


def _runs(source: TableSource) -> Iterator[Library]:
    """Yield each block with an entry for each run of rows that name the same precursor.

    An entry holds the cells of its first row, as they are.
    """
    columns = _KEYS | _DETAILS | _PEAKS
    headers = header_names(source)
    if not any(has_columns(headers, name) for name in [*_PEAKS["ion"], "ion"]):
        columns = columns | {"label": ["Annotation"]}
    for rows in iter_table(source, columns, _REQUIRED):
        rows = _detecting(rows, source)
        starts = _run_starts(rows)
        first = rows.drop(columns=[*_PEAKS, "label"], errors="ignore").take(starts)
        offsets = np.append(starts, len(rows))
        yield Library(first.reset_index(names="line"), _fragments(rows, source), offsets)


def _detecting(rows: pd.DataFrame, source: TableSource) -> pd.DataFrame:
    if "detecting" not in rows:
        return rows
    wanted = flags(rows["detecting"]) | (_text(rows, "detecting") == "").to_numpy()
    left = rows["peptide"][~wanted]
    ledger.skip(source_name(source), "not a detecting transition", left, left.index)
    return rows[wanted]


def _run_starts(rows: pd.DataFrame) -> NDArray[np.int64]:
    starts = np.zeros(len(rows), bool)
    starts[:1] = True
    for name in rows.columns.intersection(list(_KEYS)) if len(rows) > 1 else []:
        column = rows[name]
        cells = _arrow(column.astype("str") if column.dtype == object else column)
        starts[1:] |= np.asarray(pc.not_equal(cells[1:], cells[:-1]).fill_null(True))
    return np.flatnonzero(starts)


def _is_scattered(source: TableSource) -> bool:
    # The second reading reports what is skipped.
    with ledger.muted():
        blocks = [
            _hashes(_keys(rows.iloc[_run_starts(rows)], source))
            for rows in iter_table(source, _KEYS, ["peptide"])
        ]
    runs = np.concatenate(blocks)
    runs = np.sort(runs[np.append(True, runs[1:] != runs[:-1])[: len(runs)]])
    return bool((runs[1:] == runs[:-1]).any())


def _keys(first: pd.DataFrame, source: TableSource) -> pd.DataFrame:
    group = _text(first, "group")
    decoy = group.str.upper().str.startswith("DECOY_").to_numpy(bool)
    return pd.DataFrame(
        {
            "peptide": _text(first, "peptide"),
            "charge": _numbers(first, "precursor_charge", source),
            "mz": _numbers(first, "precursor_mz", source),
            "group": group,
            "decoy": decoy | flags(first["decoy"]) if "decoy" in first else decoy,
        }
    )


def _hashes(keys: pd.DataFrame) -> NDArray[np.uint64]:
    return pd.util.hash_pandas_object(keys, index=False).to_numpy()


def _typed(runs: Library, source: TableSource) -> Library:
    first = runs.precursors.set_index("line")
    rt, scale = _retention_times(first, source)
    proteins = _text(first, "proteins")
    if "uniprot" in first:
        # DIA-NN has accessions here; SpectraST repeats the protein's name.
        proteins = _text(first, "uniprot").where(lambda names: names != "", proteins)
    table = _keys(first, source).assign(
        rt=rt, proteins=proteins, genes=_text(first, "genes"), line=first.index
    )
    for name in first.columns.intersection(["proforma", "labelled", "description"]):
        table[name] = _text(first, name)
    for name in first.columns.intersection(["ion_mobility", "ccs"]):
        table[name] = _numbers(first, name, source)
    return replace(runs, precursors=table.reset_index(drop=True), rt_scale=scale)


def _retention_times(first: pd.DataFrame, source: TableSource) -> tuple[NDArray[np.float64], str]:
    rt, scale = _numbers(first, "irt", source), "iRT"
    original = _numbers(first, "source_rt", source)
    if not np.isnan(original).all():
        return stated_retention(original, _text(first, "source_rt_scale"))
    minutes = _numbers(first, "minutes", source)
    if "seconds" in first and np.isnan(minutes).all() and not time_columns.is_plural(source):
        minutes = _numbers(first, "seconds", source) / 60
    # Until PeakView has aligned a library, its iRT only repeats the measured time.
    if not np.isnan(minutes).all() and (np.isnan(rt) | (rt == minutes)).all():
        rt, scale = minutes, "minutes"
    elif np.isnan(rt).all():
        rt, scale = _numbers(first, "rt", source), "unknown"
    return stated_retention(rt, _text(first, "rt_scale")) if "rt_scale" in first else (rt, scale)


def _fragments(rows: pd.DataFrame, source: TableSource) -> Fragments:
    if "label" in rows:
        first_label = _text(rows, "label").str.replace(r"[/, ].*", "", regex=True)
        ion, number, charge, loss = parse_codes(_arrow(first_label), parse_label, 4)
    else:
        ion, loss = parse_codes(_arrow(_text(rows, "ion")), parse_ion_type, 2)
        number = _small_numbers(rows, "number", source)
        charge = _small_numbers(rows, "fragment_charge", source)
    if "loss" in rows:
        loss = np.maximum(loss, parse_codes(_arrow(_text(rows, "loss")), parse_loss, 1)[0])
    named = (ion > 0) & (number > 0)
    with np.errstate(over="ignore"):
        intensity = numbers(rows["intensity"], source).astype(np.float32)
    labels = (codes * named for codes in (ion, number, charge, loss))
    return Fragments(numbers(rows["fragment_mz"], source), intensity, *labels)


def _merged(runs: Library) -> Library:
    """Join the runs that name the same precursor, in order of first appearance."""
    runs = replace(runs, precursors=_with_blanks_filled(runs.precursors))
    precursor = runs.precursors.groupby(_IDENTITY, sort=False, dropna=False).ngroup().to_numpy()
    if (np.diff(precursor) < 0).any():
        order = np.argsort(precursor, kind="stable")
        runs, precursor = runs.take(order), precursor[order]
    first = np.flatnonzero(np.diff(precursor, prepend=-1))
    precursors = runs.precursors.iloc[first].reset_index(drop=True)
    offsets = np.append(runs.offsets[first], runs.offsets[-1])
    return replace(runs, precursors=precursors, offsets=offsets)


def _with_blanks_filled(runs: pd.DataFrame) -> pd.DataFrame:
    """A charge or m/z that is blank in one row must not split its precursor in two."""
    for name in ("mz", "charge"):
        if 0 < runs[name].isna().sum() < len(runs):
            others = runs.groupby([key for key in _IDENTITY if key != name], dropna=False)
            runs = runs.assign(**{name: runs[name].fillna(others[name].transform("first"))})
    return runs


def _text(rows: pd.DataFrame, name: str) -> pd.Series:
    if name not in rows:
        return pd.Series(pd.array(pa.repeat("", len(rows)), dtype="str"), index=rows.index)
    return rows[name].astype("str").fillna("")


def _numbers(rows: pd.DataFrame, name: str, source: TableSource) -> NDArray[np.float64]:
    return numbers(rows[name], source) if name in rows else np.full(len(rows), np.nan)


def _small_numbers(rows: pd.DataFrame, name: str, source: TableSource) -> NDArray[np.uint8]:
    """Whole numbers from 1 to 255; 0 for anything else."""
    if name in rows and isinstance(rows[name].dtype, pd.StringDtype):
        with suppress(pa.ArrowInvalid):
            return np.asarray(_arrow(rows[name]).cast(pa.uint8()))
    values = _numbers(rows, name, source)
    return np.where((values > 0) & (values < 256), values, 0).astype(np.uint8)


def _arrow(column: pd.Series) -> pa.Array:
    cells = pa.array(column)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
