"""The tables in the output folders of `search dia` and `search ms1`, typed and unfiltered."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from pepcast.data.tables.read import TableSource, flags, iter_table, numbers
from pepcast.runtime.outputs.folder import find_result
from pepcast.runtime.outputs.record import results_in

_USUAL_FDR = 0.01
_NUMBERS = (
    "charge", "faims", "intensity", "score", "q_value", "global_q_value", "position", "probability",
    "rt_error",
)  # fmt: skip


def is_folder(source: TableSource) -> bool:
    return not isinstance(source, pd.DataFrame) and Path(source).is_dir()


def table_of(folder: TableSource, command: str, name: str) -> Path:
    """Where the result of `command` has its table of this name, if it has one."""
    return find_result(Path(folder), command).path(name)


def searched_fdr(source: TableSource) -> float:
    """The `dia.fdr` of the search that wrote this folder, or this table in its folder."""
    if isinstance(source, pd.DataFrame):
        return _USUAL_FDR
    path = Path(source)
    for result in results_in(path if path.is_dir() else path.parent):
        if result.command == "search dia" and (path.is_dir() or path.name in result.names):
            return float(result.record.get("settings", {}).get("dia", {}).get("fdr", _USUAL_FDR))
    return _USUAL_FDR


def read_proteins(path: Path) -> pd.DataFrame:
    """A search's proteins.tsv or proteins_combined.tsv, decoys included."""
    optional = ("run", "genes", "score", "global_q_value")
    table = pd.concat(_iter_typed(path, ("proteins", "q_value"), optional), ignore_index=True)
    return table if "score" in table else table.assign(score=-table["q_value"])


def read_run_names(path: Path) -> pd.DataFrame:
    """Each `run` of a result table once, or once for each `channel`."""
    blocks = _iter_typed(path, ["run"], ["channel"])
    return pd.concat(block.filter(["run", "channel"]).drop_duplicates() for block in blocks)


def iter_matches(path: Path) -> Iterator[pd.DataFrame]:
    """The matches.parquet of `search ms1`."""
    columns = ("run", "peptide", "charge", "faims", "proteins", "assigned", "intensity")
    for block in _iter_typed(path, columns, ["rt_error"]):
        yield block.fillna({"charge": 0, "faims": 0})


def iter_sites(path: Path) -> Iterator[pd.DataFrame]:
    """The sites.tsv of `search dia`. `site` names a site alike in all runs."""
    columns = ("run", "protein", "position", "residue", "modification", "probability", "intensity")
    for block in _iter_typed(path, columns, ("site", "genes", "channel")):
        if "site" not in block:
            position = block["position"].astype("Int64").astype("str").fillna("")
            block["site"] = (
                block["protein"] + "_" + block["residue"] + position + "_" + block["modification"]
            )
        yield block


def _iter_typed(
    path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[pd.DataFrame]:
    """Every block has `decoy` and `genes`."""
    for raw in iter_table(path, {name: [] for name in (*required, *optional, "decoy")}, required):
        block = raw.drop(columns=[*_NUMBERS, "decoy"], errors="ignore").astype("str").fillna("")
        for name in raw.columns.intersection(_NUMBERS):
            block[name] = numbers(raw[name], path)
        yield block.assign(
            decoy=flags(raw["decoy"]) if "decoy" in raw else False, genes=block.get("genes", "")
        )
