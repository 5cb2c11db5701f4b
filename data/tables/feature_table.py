"""Read a table of MS1 features: ours, biosaur2's or Dinosaur's."""

import numpy as np
import pandas as pd

from pepcast.data.chemistry.masses import mass_to_mz, mz_to_mass
from pepcast.data.tables import mobility_columns
from pepcast.data.tables.read import TableSource, numbers, read_table, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_COLUMNS = {
    "mz": ["m/z"],
    "charge": ["z"],
    "mass": ["massCalib"],
    "rt": ["rtApex", "retention time"],
    "intensity": ["intensityApex", "intensitySum"],
    "isotopes": ["nIsotopes"],
    "scans": ["nScans"],
    "faims": [],
    "ion_mobility": mobility_columns.COLUMNS["ion_mobility"],
}


def read_features(source: TableSource) -> pd.DataFrame:
    """Read `mz`, `charge`, `mass`, `rt`, `intensity`, `isotopes`, `scans` and `faims`.

    An intensity or count that the table does not give is NaN; `faims` is then 0. If any
    feature has a mobility, there is also `ion_mobility`.
    """
    name = source_name(source)
    cells = read_table(source, _COLUMNS, required=("charge", "rt"))
    if "mass" not in cells and "mz" not in cells:
        raise InputError(
            f"{name}: no column 'mass', 'massCalib' or 'mz'. Give a table of features from "
            "pepcast, biosaur2 or Dinosaur, or the run itself."
        )
    values = {column: numbers(cells[column], source) for column in cells}
    table = pd.DataFrame(values, index=cells.index).reindex(columns=list(_COLUMNS))
    table["ion_mobility"] = table["ion_mobility"].where(table["ion_mobility"] > 0)
    if table["ion_mobility"].isna().all():
        del table["ion_mobility"]
    table["mass"] = table["mass"].where(table["mass"] > 0, mz_to_mass(table["mz"], table["charge"]))
    usable = np.ones(len(table), bool)
    for reason, sound in {
        "no whole charge from 1 to 100": table["charge"].isin(range(1, 101)),
        "no mass": table["mass"] > 0,
        "no retention time": table["rt"].notna(),
    }.items():
        lines = table.index[usable & ~sound]
        ledger.skip(name, reason, (f"row {line}" for line in lines), lines)
        usable &= sound.to_numpy()
    if not usable.any():
        raise InputError(f"{name}: holds no usable feature. Check that the table is complete.")
    table = table[usable].reset_index(drop=True)
    return table.assign(
        mz=mass_to_mz(table["mass"], table["charge"]),
        charge=table["charge"].astype(np.int64),
        intensity=table["intensity"].where(table["intensity"] > 0),
        faims=table["faims"].fillna(0.0),
    )
