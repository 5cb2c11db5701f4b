"""Ion intensities from the output folders of `search dia` and `search ms1`."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions, sequences
from pepcast.data.tables.read import TableSource, flags, iter_table, numbers
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.folder import read_run_record

_NUMBERS = ("charge", "faims", "intensity", "q_value", "global_q_value")
_TEXT = ("run", "peptide", "proteins", "genes", "assigned")


def is_folder(source: TableSource) -> bool:
    return not isinstance(source, pd.DataFrame) and Path(source).is_dir()


def table_of(source: TableSource, command: str, name: str) -> TableSource:
    if not is_folder(source):
        return source
    if (written_by := read_run_record(Path(source)).get("command")) != command:
        raise InputError(
            f"{source}: was written by `{written_by}`. Give the output folder of `{command}`."
        )
    return Path(source) / name


def columns_of_runs(tables: Sequence[TableSource], design: Design) -> dict[str, int]:
    """Map the results' name of each run to its place in the design."""
    names: list[str] = []
    for table in tables:
        blocks = iter_table(table, {"run": []}, ["run"])
        names += dict.fromkeys(run for b in blocks for run in b["run"].astype("str").unique())
    places = design.locate(names, "the runs that have search results")
    columns = {names[place]: column for column, place in enumerate(places)}
    ledger.skip("the search results", "a run not in the design", sorted({*names} - {*columns}))
    return columns


def iter_blocks(
    tables: Sequence[TableSource], required: Sequence[str], columns: dict[str, int]
) -> Iterator[pd.DataFrame]:
    """Yield the rows of the design's runs, typed, with each run's place as `column`."""
    for table in tables:
        names = {*required, "genes", "decoy", "q_value", "global_q_value"}
        for raw in iter_table(table, {name: [] for name in sorted(names)}, required):
            block = raw.filter(_TEXT).astype("str").fillna("")
            for name in raw.columns.intersection(_NUMBERS):
                block[name] = numbers(raw[name], table)
            block["decoy"] = flags(raw["decoy"]) if "decoy" in raw else False
            block["genes"] = block.get("genes", "")
            block["column"] = block["run"].map(columns)
            yield block.dropna(subset="column")


def pivot(blocks: Iterable[pd.DataFrame], keys: list[str], design: Design) -> Ions:
    """Take each ion's highest intensity in each run, holding no more than the result."""
    table = pd.DataFrame(columns=[*keys, "proteins", "genes"])
    intensity = np.empty((0, len(design.runs)))
    for block in blocks:
        block = block[block["intensity"] > 0].fillna(dict.fromkeys(keys[1:], 0))
        new = block[table.columns]
        table = (pd.concat([table, new]) if len(table) else new).drop_duplicates(keys)
        known = pd.MultiIndex.from_frame(table[keys])
        rows = known.get_indexer(pd.MultiIndex.from_frame(block[keys]))
        added = ((0, len(table) - len(intensity)), (0, 0))
        intensity = np.pad(intensity, added, constant_values=np.nan)
        np.fmax.at(intensity, (rows, block["column"].to_numpy(np.int64)), block["intensity"].array)
    table = table.reset_index(drop=True)
    return Ions(table.assign(sequence=sequences(table["peptide"].astype("str"))), intensity)
