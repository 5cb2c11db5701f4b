"""The intensity of a protein, peptide or site in every run, for the plot of a chosen row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pepcast.report.browser import group_numbers, pack_numbers, pack_offsets

MOST_VALUES = 500_000


@dataclass
class Levels:
    """`values` has the `keys`, `run` and `intensity`. `runs` has `run`, `label` and `condition`.

    `imputed` is like `values`, with a `comparison`.
    """

    values: pd.DataFrame
    keys: Sequence[str]
    runs: pd.DataFrame
    imputed: pd.DataFrame | None = None
    measure: str = "intensity"

    def packed_for(self, rows: pd.DataFrame) -> dict[str, Any] | None:
        """A matrix with a row for each of the first groups; NaN is missing."""
        if self.values.empty or rows.empty:
            return None
        of_row, of_value = group_numbers(rows, self.values, self.keys)
        matrix = np.full(
            (min(of_row.max() + 1, MOST_VALUES // len(self.runs)), len(self.runs)), np.nan
        )
        column = self._columns(self.values)
        held = (of_value < len(matrix)) & (column >= 0)
        matrix[of_value[held], column[held]] = self.values["intensity"].to_numpy(float)[held]
        return {
            "plot": "levels",
            "name": self.keys[-1],
            "measure": self.measure,
            "runs": self.runs["run"].astype(str).tolist(),
            "labels": self.runs["label"].tolist(),
            "conditions": self.runs["condition"].astype(str).tolist(),
            "groups": pack_numbers(of_row, "u4"),
            "values": pack_numbers(matrix.ravel(), "f4"),
            "imputed": self._packed_imputed(rows, of_row < len(matrix)),
        }

    def _packed_imputed(self, rows: pd.DataFrame, is_held: np.ndarray) -> dict[str, Any] | None:
        if self.imputed is None or self.imputed.empty:
            return None
        keys = [*self.keys, "comparison"]
        filled = rows[keys].assign(row=np.arange(len(rows)))[is_held].merge(self.imputed, on=keys)
        filled = filled[self._columns(filled) >= 0].sort_values("row").head(MOST_VALUES)
        return {
            "offsets": pack_offsets(np.bincount(filled["row"], minlength=len(rows))),
            "runs": pack_numbers(self._columns(filled), "u4"),
            "values": pack_numbers(filled["intensity"].to_numpy(float), "f4"),
        }

    def _columns(self, table: pd.DataFrame) -> np.ndarray:
        return pd.Index(self.runs["run"]).get_indexer(table["run"])
