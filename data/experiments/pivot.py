"""Gather the rows of long tables into a matrix of ions by runs, at 14 bytes a row."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data.experiments.channel_names import lightest_first, sample_name
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.reports import RUN_NAMES, distinct_names
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# A report can reject millions of rows. All are counted, and so many named for each reason.
_MOST_NAMED_ROWS = 10_000
# If so many of a run's ions have a second, lower intensity, it is two runs of one name.
_MOST_CONFLICTS = 0.3
_SAMPLE = [*RUN_NAMES, "channel"]


class Pivot:
    """Rows that agree in `keys` are one ion, which takes its highest intensity in each run.

    Its other `columns` are those of its first row.
    """

    def __init__(self, keys: Sequence[str], columns: Sequence[str] = ()) -> None:
        self._keys, self._columns = list(keys), list(columns)
        self._ion_numbers: dict[str, int] = defaultdict(itertools.count().__next__)
        self._ions: list[pd.DataFrame] = []
        # By table, RUN_NAMES and channel. The same name in two tables is two runs.
        self._run_numbers: dict[tuple[str, ...], int] = defaultdict(itertools.count().__next__)
        self._cells: list[tuple[NDArray[np.int32], NDArray[np.integer], NDArray[np.float64]]] = []

    @property
    def is_empty(self) -> bool:
        return not self._ions

    def add(self, block: pd.DataFrame, wanted: NDArray[np.bool_], table: str = "") -> None:
        """Add the `wanted` rows of a block of one `table`. The others only make their run known."""
        runs = self._runs_of(block, table)[wanted]
        rows = block.filter([*self._keys, *self._columns])[wanted]
        if rows.empty:
            return
        known = len(self._ion_numbers)
        ions = self._ions_of(rows)
        new = np.flatnonzero(ions >= known)
        self._ions.append(rows.iloc[new[np.unique(ions[new], return_index=True)[1]]])
        values = block["intensity"].to_numpy(np.float64)[wanted]
        # A report of fragments repeats its precursor's quantity in each of their rows.
        differs = np.append(True, (np.diff(ions) | np.diff(runs) | (np.diff(values) != 0)) != 0)
        small = runs.astype(np.min_scalar_type(len(self._run_numbers)))
        self._cells.append((ions[differs], small[differs], values[differs]))

    def finish(
        self, design: Design, where: str, *, one_value: bool = False
    ) -> tuple[pd.DataFrame, NDArray, Design]:
        """The ions, their intensities in the design's runs, and the design that fits the runs.

        With `one_value`, a run is refused if its ions' rows disagree.
        """
        design, found = self._match(design, where)
        column_of = np.full(len(self._run_numbers), -1)
        column_of[found] = np.arange(len(found))
        seen = np.zeros(len(self._ion_numbers), bool)
        for ions, runs, _ in self._cells:
            seen[ions[column_of[runs] >= 0]] = True
        row_of = np.cumsum(seen) - 1
        intensity = np.full((seen.sum(), len(found)), np.nan)
        flat, conflicts = intensity.reshape(-1), np.zeros(len(found))

        def cells() -> Iterator[tuple[NDArray, NDArray]]:
            for ions, runs, values in self._cells:
                columns = column_of[runs]
                yield (row_of[ions] * len(found) + columns)[columns >= 0], values[columns >= 0]

        for places, values in cells():
            np.fmax.at(flat, places, values)
        for places, values in cells() if one_value else ():
            lower = np.unique(places[values < flat[places]])
            conflicts += np.bincount(lower % len(found), minlength=len(found))
        self._cells.clear()
        if (is_merged := conflicts > _MOST_CONFLICTS * np.isfinite(intensity).sum(axis=0)).any():
            raise InputError(
                f"{list(self._run_numbers)[found[is_merged.argmax()]][0]}: many precursors have "
                "two quantities "
                f"in run {design.runs[is_merged.argmax()]!r}, so it seems to be two runs of one "
                "name. Export each run's path or replicate name too, or rename the runs apart."
            )
        table = pd.concat(self._ions) if self._ions else pd.DataFrame(columns=self._keys)
        return table[seen].reset_index(drop=True), intensity, design

    def _match(self, design: Design, where: str) -> tuple[Design, list[int]]:
        """The design that fits, and the number of each of its runs, or channels of runs."""
        runs = list(dict.fromkeys(key[:-1] for key in self._run_numbers))
        known = pd.DataFrame(runs, columns=["table", *RUN_NAMES], dtype="str")
        names = self._names_of(known)
        labels = known["label"].where(known["label"] != "", known["run"]).tolist()
        channels = sorted({key[-1] for key in self._run_numbers} - {""}, key=lightest_first)
        if len(channels) > 1 or (channels and (design.table["channel"] != "").any()):
            design, found = design.match_channels(names, channels, where, labels)
        else:
            design, numbers = design.match(names, where, labels)
            found = [(number, "".join(channels)) for number in numbers]
        every = itertools.product(range(len(runs)), channels or [""])
        others = [sample_name(names[run], each) for run, each in set(every) - set(found)]
        ledger.skip("the search results", "a run not in the design", sorted(others))
        return design, [self._run_numbers[*runs[run], channel] for run, channel in found]

    @staticmethod
    def _names_of(runs: pd.DataFrame) -> list[str]:
        """A name that several tables have gets its table's folder before it."""
        names = runs["run"].copy()
        for _, own in runs.groupby("table"):
            names[own.index] = distinct_names(own)
        folders = runs["table"].map(lambda table: Path(table).absolute().parent.as_posix())
        is_shared = runs["table"].groupby(names).transform("nunique") > 1
        paths = runs["file"].where(runs["file"].str.contains(r"[/\\]"), folders + "/" + names)
        return names.mask(is_shared, paths).tolist()

    def _runs_of(self, block: pd.DataFrame, table: str) -> NDArray[np.int32]:
        names = block.filter(_SAMPLE)
        codes = names.groupby(list(names), sort=False).ngroup().to_numpy()
        first = names.iloc[np.unique(codes, return_index=True)[1]]
        keys = first.reindex(columns=_SAMPLE, fill_value="").itertuples(index=False)
        return np.array([self._run_numbers[table, *key] for key in keys], np.int32)[codes]

    def _ions_of(self, rows: pd.DataFrame) -> NDArray[np.int32]:
        parts = [_as_text(rows[key]) for key in self._keys if key in rows]
        joined = pc.binary_join_element_wise(*parts, pa.scalar("\t", pa.large_string()))
        encoded = pa.chunked_array(joined).combine_chunks().dictionary_encode()
        distinct = encoded.dictionary.to_numpy(zero_copy_only=False)
        numbers = np.fromiter(map(self._ion_numbers.__getitem__, distinct), np.int32, len(distinct))
        return numbers[encoded.indices.to_numpy()]


def _as_text(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.StringDtype):
        return pa.array(column).cast(pa.large_string())
    # Numbers are slow to print, and few are distinct.
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return pa.array(list(map(str, distinct)), pa.large_string()).take(codes)


class SkippedRows:
    """Counts the rows that one table loses, block by block, and reports them at the end."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._totals: Counter[str] = Counter()
        self._named: dict[str, list[pd.Series]] = defaultdict(list)

    def add(self, reason: str, names: pd.Series, rows: NDArray[np.bool_]) -> None:
        """`names` is indexed by line."""
        room = _MOST_NAMED_ROWS - self._totals[reason]
        if room > 0 and rows.any():
            self._named[reason].append(names.iloc[np.flatnonzero(rows)[:room]])
        self._totals[reason] += int(rows.sum())

    def report(self, unusual: Sequence[str] = ()) -> None:
        """Only the `unusual` reasons give a warning."""
        for reason, parts in self._named.items():
            names, total = pd.concat(parts), self._totals[reason]
            routine = reason not in unusual
            ledger.skip(self._source, reason, names, names.index, routine=routine, total=total)
