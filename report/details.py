"""The tables under a folder's details/. The long ones are read a row group at a time."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pepcast.runtime.outputs.record import DETAILS

_USUAL_FDR = 0.01


class Details:
    """With `proteins`, the page is about these protein groups alone, and holds all their plots."""

    def __init__(self, folder: Path, record: dict[str, Any]) -> None:
        self.record = record
        self.proteins: list[str] | None = None
        self._folder = folder / DETAILS
        self._tables: dict[str, pd.DataFrame] = {}

    @property
    def searched_runs(self) -> list[dict[str, Any]]:
        """The row of each run in a search's summary; none for another job."""
        runs = self.record["summary"].get("runs")
        return runs if self.record["command"].startswith("search") and type(runs) is list else []

    @property
    def is_infusion(self) -> bool:
        return bool(self.searched_runs) and all(row.get("infused") for row in self.searched_runs)

    @property
    def fdr(self) -> float:
        """The threshold at which a search accepted its hits."""
        return float(self.dia_setting("fdr", _USUAL_FDR))

    def dia_setting(self, name: str, default: float) -> float:
        """`default` is for other jobs, and for releases that had no such setting."""
        is_dia = self.record["command"] == "search dia"
        return self.record["settings"]["dia"].get(name, default) if is_dia else default

    def table(self, name: str) -> pd.DataFrame:
        """The whole table; empty if there is none."""
        if name not in self._tables:
            self._tables[name] = as_frame(list(self.row_groups(name)))
        return self._tables[name]

    def size(self, name: str) -> int:
        if not self._path(name).is_file():
            return 0
        with self._path(name).open("rb") as handle:
            return int(pq.ParquetFile(handle).metadata.num_rows)

    def row_groups(
        self,
        name: str,
        columns: Sequence[str] | None = None,
        where: tuple[str, Collection[str]] | None = None,
    ) -> Iterator[pa.Table]:
        """Those of `columns` that the table has; `where` is a column and its wanted values."""
        if not self._path(name).is_file():
            return
        with self._path(name).open("rb") as handle:
            file = pq.ParquetFile(handle)
            present = columns and [each for each in columns if each in file.schema_arrow.names]
            wanted = where and pa.array(list(where[1]), pa.string())
            for group in range(file.num_row_groups):
                if where is None:
                    yield file.read_row_group(group, present)
                    continue
                keys = file.read_row_group(group, [where[0]])[0].cast(pa.string())
                chosen = pc.is_in(keys, wanted)
                if pc.any(chosen).as_py():
                    yield file.read_row_group(group, present).filter(chosen)

    def of_the_proteins(self, table: pd.DataFrame, column: str) -> pd.DataFrame:
        if self.proteins is None or table.empty:
            return table
        return table[table[column].isin(self.proteins)]

    def groups_named(self, name: str) -> list[str]:
        """The protein groups that have this accession, entry name or gene."""
        found: list[str] = []
        quantified = "differential" if self.size("differential") else "intensities"
        for table, column in (("proteins", "proteins"), (quantified, "protein")):
            for part in self.row_groups(table, [column, "genes", "decoy"]):
                rows = as_frame([part]).drop_duplicates()
                if "decoy" in rows:
                    rows = rows[~rows["decoy"].astype(bool)]
                groups = rows[column].astype("str")
                genes = rows["genes"].astype("str").fillna("") if "genes" in rows else ""
                names = (groups + ";" + genes).str.casefold()
                words = pd.concat([names.str.split(";"), names.str.split(r"[;|]")]).explode()
                matches = groups[words.index[words == name.casefold()]]
                found += [*matches, *groups[groups == name]]
        return list(dict.fromkeys(found))

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.parquet"


def as_frame(parts: Sequence[pa.Table]) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame()
    table = pa.concat_tables(parts)
    plain = [
        field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
        for field in table.schema
    ]
    return table.cast(pa.schema(plain)).to_pandas(ignore_metadata=True)
