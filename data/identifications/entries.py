"""Identifications as a file gives them, before any is judged."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.libraries.labels import parse_codes, parse_label
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.tables.peptide_list import peptide_texts
from pepcast.data.tables.read import Aliases, TableSource, flags, numbers, read_table, source_name
from pepcast.runtime import ledger

# Every column of an entry, with its value where a file does not give it.
BLANKS: dict[str, object] = {
    "peptide": "", "charge": np.nan, "rt": np.nan, "proteins": "", "genes": "", "decoy": False,
    "run": "", "scan": np.nan, "score": np.nan, "pep": np.nan, "collision_energy": np.nan,
    "instrument": "", "ion_mobility": np.nan, "ccs": np.nan,
    # The precursor's signal in its run.
    "intensity": np.nan,
    # The spectrum's native id or title.
    "spectrum": "",
    # The peptide's calculated neutral mass.
    "mass": np.nan,
    # The mass that was isolated, where it holds a tag that `mass` leaves out.
    "tagged_mass": np.nan,
    "q_value": np.nan, "e_value": np.nan, "contaminant": False, "rank": np.nan,
    # Why the entry cannot be used, where only its reader can tell.
    "problem": "",
}  # fmt: skip
_RUN_EXTENSION = re.compile(r"(?i)(\.(mzml|mzxml|mgf|raw|wiff2?|d|dia|htrms|ms2|gz))+$")


class Cells:
    """The columns of a table, converted by what they are for. An absent one is blank."""

    def __init__(
        self,
        source: TableSource,
        columns: Aliases,
        required: Sequence[str],
        *,
        others: bool = False,
    ) -> None:
        self.source = source
        self.table = read_table(source, columns, required, others=others)

    def __contains__(self, name: str) -> bool:
        return name in self.table

    def text(self, name: str) -> pd.Series:
        if name not in self.table:
            return pd.Series("", self.table.index, dtype="str")
        return self.table[name].astype("str").fillna("")

    def numbers(self, name: str) -> NDArray[np.float64]:
        if name not in self.table:
            return np.full(len(self.table), np.nan)
        return numbers(self.table[name], self.source)

    def peptides(self) -> dict[str, object]:
        """`peptide` with the `modifications` beside it, and the `problem` where that failed."""
        texts, problems = peptide_texts(self.table, source_name(self.source))
        return {"peptide": texts, "problem": problems}

    def entries(self, **worked_out: object) -> pd.DataFrame:
        """The columns that are named as in BLANKS, and those that the reader has worked out."""
        columns: dict[str, object] = {}
        for name, blank in BLANKS.items():
            if name in self.table and name not in worked_out:
                if isinstance(blank, bool):
                    columns[name] = flags(self.table[name])
                else:
                    columns[name] = self.text(name) if blank == "" else self.numbers(name)
        return pd.DataFrame(columns | worked_out, self.table.index)


def as_entries(
    table: pd.DataFrame,
    fragments: tuple[Fragments, ragged.Offsets] | None = None,
    rt_scale: str = "minutes",
) -> Library:
    """Fill in what `table`, which is indexed by line, lacks. Fragments need no m/z yet."""
    blanks = {name: blank for name, blank in BLANKS.items() if name not in table}
    table = table.assign(**blanks, line=table.index).reset_index(drop=True)
    table = table.astype({name: type(blank).__name__ for name, blank in BLANKS.items()})
    peaks, offsets = fragments or (Fragments.empty(), np.zeros(len(table) + 1, np.int64))
    return Library(table, peaks, offsets, rt_scale)


def from_records(records: list[dict[str, object]], lines: list[int]) -> Library:
    """Entries from a dict for each; the keys may differ."""
    return as_entries(pd.DataFrame(records, pd.Index(lines, dtype=np.int64)))


def labelled_fragments(labels: pa.Array, intensity: NDArray[np.float64]) -> Fragments:
    """Read labels such as `y7^2`, or DIA-NN's `y7^2/402.72` with its m/z."""
    with np.errstate(over="ignore"):
        heights = intensity.astype(np.float32)
    mz = np.full(len(heights), np.nan)
    if pc.any(pc.match_substring(labels, "/")).as_py():
        stated = pc.struct_field(pc.extract_regex(labels, r"/(?P<mz>\d+(?:\.\d+)?)$"), "mz")
        mz = np.array(stated.cast(pa.float64()))
        labels = pc.replace_substring_regex(labels, "/.*", "")
    return Fragments(mz, heights, *parse_codes(labels, parse_label, 4))


def listed_fragments(
    labels: pd.Series, intensities: pd.Series, source: TableSource
) -> tuple[Fragments, ragged.Offsets]:
    """Read cells such as `y3;b5-H2O` and `120.5;88`, indexed by line."""
    (names, counts), (values, other_counts) = _split(labels), _split(intensities)
    sound = counts == other_counts
    reason = "fragments not used: ions and intensities differ in number"
    ledger.skip(source_name(source), reason, labels[~sound], labels.index[~sound])
    lines = np.repeat(labels.index, counts * sound)
    values = values.filter(np.repeat(sound, other_counts))
    column = pd.Series(pd.array(values, dtype="str"), lines, name=intensities.name)
    fragments = labelled_fragments(names.filter(np.repeat(sound, counts)), numbers(column, source))
    return fragments, ragged.offsets_from_lengths(counts * sound)


def run_name(path: str) -> str:
    """The name of a run, from its path on any system."""
    return _RUN_EXTENSION.sub("", PureWindowsPath(path).name)


def run_names(paths: pd.Series) -> pd.Series:
    return paths.map({path: run_name(path) for path in paths.unique()})


def _split(cells: pd.Series) -> tuple[pa.Array, NDArray[np.int64]]:
    trimmed = pa.array(cells.str.strip("; ").to_numpy(object), pa.large_string())
    lists = pc.split_pattern(pc.if_else(pc.equal(trimmed, ""), None, trimmed), ";")
    counts = pc.list_value_length(lists).fill_null(0)
    return pc.utf8_trim_whitespace(lists.flatten()), np.asarray(counts, np.int64)
