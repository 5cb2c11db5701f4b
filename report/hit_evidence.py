"""The chromatograms and spectra of hits, for the plots of a chosen precursor in every run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pepcast.report.browser import group_numbers, pack, pack_numbers, pack_offsets
from pepcast.report.details import Details, as_frame
from pepcast.report.run_names import short_names

PRECURSOR = ["peptide", "charge"]
_HIT = ["run", *PRECURSOR]
_FIGURES = ["q_value", "transferred", "intensity", "rt"]
# A plot is 200 pixels high, so a byte holds a height.
_TALLEST = 255


@dataclass
class HitEvidence:
    """`wanted` names precursors; with a `run` only that run's hit, and with none every run's."""

    details: Details
    wanted: pd.DataFrame
    runs: list[str]

    def packed_for(self, rows: pd.DataFrame) -> dict[str, Any] | None:
        """Row i's hits are those from offsets[i] to offsets[i + 1], in the order of the runs."""
        table = self._read()
        if table is None:
            return None
        stored = as_frame([table.select([*_HIT, "rt_start", "rt_end"])]).reset_index(names="place")
        # A hit may have no plots, as a channel has that was found only through its partner.
        hits = self._figures().merge(stored, "left" if self.details.size("evidence") else "right")
        table = table.take(pa.array(hits.pop("place"), pa.int64(), from_pandas=True))
        _, row = group_numbers(rows, hits, PRECURSOR)
        run = pd.Index(self.runs).get_indexer(hits["run"])
        order = np.lexsort((run, row))[: (row < len(rows)).sum()]
        table, hits = table.take(order), hits.iloc[order]
        heights, tallest = _scaled_traces(table)
        return {
            "plot": "hits",
            "runs": self.runs,
            "labels": short_names(self.runs),
            "offsets": pack_offsets(np.bincount(row[order], minlength=len(rows))),
            "columns": {
                **{name: pack(hits[name], "f4") for name in hits.columns.drop(PRECURSOR)},
                "tallest": pack_numbers(tallest, "f4"),
            },
            "lists": {
                **{
                    name: _packed_lists(table, name) for name in ("times", "traces", "labels", "mz")
                },
                "intensity": _packed_lists(table, "intensity", heights),
                "observed": _packed_lists(table, "observed", _scaled(table, "observed")),
                "predicted": _packed_lists(table, "predicted", _scaled(table, "predicted")),
            },
        }

    def _figures(self) -> pd.DataFrame:
        where = "peptide", self.wanted["peptide"].unique()
        groups = self.details.row_groups("hits", [*_HIT, *_FIGURES], where)
        hits = pd.concat(part[self._is_wanted(part)] for part in (as_frame([g]) for g in groups))
        return hits.drop_duplicates(_HIT).rename(columns={"intensity": "quantity"})

    def _read(self) -> pa.Table | None:
        if self.details.size("evidence"):
            where = "peptide", self.wanted["peptide"].unique()
            groups = self.details.row_groups("evidence", where=where)
            parts = [
                group.filter(self._is_wanted(as_frame([group.select(_HIT)]))) for group in groups
            ]
            return pa.concat_tables(parts) if sum(map(len, parts)) else None
        return _from_format_1(self.details.table("chromatograms"), self.details.table("mirrors"))

    def _is_wanted(self, hits: pd.DataFrame) -> np.ndarray:
        run = hits[PRECURSOR].merge(self.wanted, "left", PRECURSOR, indicator=True)
        in_this_run = run["run"].isna() | (run["run"].to_numpy() == hits["run"].to_numpy())
        return ((run["_merge"] == "both") & in_this_run).to_numpy()


def _from_format_1(chromatograms: pd.DataFrame, mirrors: pd.DataFrame) -> pa.Table | None:
    """Format 1 has a row for each point, for about a thousand hits, and no bounds."""
    if mirrors.empty:
        return None
    traces = dict(iter(chromatograms.groupby(_HIT))) if len(chromatograms) else {}
    hits = []
    for key, peaks in mirrors.groupby(_HIT):
        grid = pd.DataFrame()
        if key in traces:
            points = traces[key].drop_duplicates(["trace", "rt"])
            grid = points.pivot(index="trace", columns="rt", values="intensity").fillna(0)
        hits.append(
            dict(zip(_HIT, key, strict=True))
            | {"rt_start": np.nan, "rt_end": np.nan, "labels": peaks["label"].tolist()}
            | {name: peaks[name].to_numpy(float) for name in ("mz", "observed", "predicted")}
            | {"times": grid.columns.to_numpy(float), "traces": grid.index.tolist()}
            | {"intensity": grid.to_numpy(float).ravel()}
        )
    return pa.Table.from_pylist(hits)


def _lengths(table: pa.Table, name: str) -> np.ndarray:
    return pc.list_value_length(table[name]).fill_null(0).to_numpy()


def _values(table: pa.Table, name: str) -> pd.Series:
    return as_frame([pa.table({name: pc.list_flatten(table[name])})])[name]


def _packed_lists(table: pa.Table, name: str, heights: np.ndarray | None = None) -> dict[str, Any]:
    values = pack(_values(table, name), "f4") if heights is None else pack_numbers(heights, "u1")
    return {"offsets": pack_offsets(_lengths(table, name)), "values": values}


def _scaled(table: pa.Table, name: str) -> np.ndarray:
    hit = np.repeat(np.arange(len(table)), _lengths(table, name))
    return _shares(_values(table, name), hit, len(table))[0]


def _scaled_traces(table: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """The precursor is far taller than its fragments, so each kind has its own scale."""
    hit_of_trace = np.repeat(np.arange(len(table)), _lengths(table, "traces"))
    scale_of_trace = 2 * hit_of_trace + (_values(table, "traces") == "MS1").to_numpy(bool)
    scale = np.repeat(scale_of_trace, _lengths(table, "times")[hit_of_trace])
    heights, tallest = _shares(_values(table, "intensity"), scale, 2 * len(table))
    return heights, tallest[::2]


def _shares(column: pd.Series, group: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    values = np.nan_to_num(column.to_numpy(float)).clip(0)
    tallest = np.zeros(groups)
    np.maximum.at(tallest, group, values)
    return np.round(_TALLEST * values / tallest[group].clip(1e-30)), tallest
