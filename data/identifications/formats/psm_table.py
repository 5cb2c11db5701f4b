"""pepcast's own tables of identifications: search results, and the output of `filter`."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pepcast.data.chemistry.masses import mz_to_mass
from pepcast.data.identifications.entries import Cells, as_entries, listed_fragments, run_names
from pepcast.data.libraries.entries import RT_SCALES
from pepcast.data.libraries.labels import spell_label, spell_labels
from pepcast.data.libraries.library import Library
from pepcast.data.tables.peptide_list import COLUMNS
from pepcast.data.tables.read import TableSource
from pepcast.data.tables.time_columns import stated_times

# A peptide list with any of these is a table of PSMs.
MARKS = ("run", "scan", "q_value", "ions")
_DETAILS = [
    "run", "scan", "score", "pep", "collision_energy", "instrument", "dpmscore", "ion_mobility",
]  # fmt: skip


def read_psm_table(source: TableSource) -> Library:
    own = [
        *_DETAILS,
        "q_value",
        "global_q_value",
        "precursor_mz",
        "rt_scale",
        "ions",
        "intensities",
    ]
    cells = Cells(source, {name: [] for name in own} | COLUMNS, ["peptide"])
    rt, headed = stated_times(cells.table, source)
    table = cells.entries(
        rt=rt,
        **cells.peptides(),
        run=run_names(cells.text("run")),
        mass=mz_to_mass(cells.numbers("precursor_mz"), cells.numbers("charge")),
        q_value=np.fmax(cells.numbers("q_value"), cells.numbers("global_q_value")),
        dpmscore=cells.numbers("dpmscore"),
    )
    fragments = listed_fragments(cells.text("ions"), cells.text("intensities"), source)
    stated = set(cells.text("rt_scale").str.lower())
    searched = "minutes" if {"global_q_value", "rt"} <= set(cells.table) else headed
    scale = next((name for name in RT_SCALES if {name.lower()} == stated), searched)
    return as_entries(table, fragments, scale)


def psm_table(psms: Library) -> pd.DataFrame:
    """A row for each spectrum, with its ions and their intensities joined by ";"."""

    def joined(cells: pa.Array) -> pd.api.extensions.ExtensionArray:
        lists = pa.LargeListArray.from_arrays(psms.offsets, cells.cast(pa.large_string()))
        return pd.array(pc.binary_join(lists, pa.scalar(";", pa.large_string())), dtype="str")

    table = psms.precursors.rename(columns={"mz": "precursor_mz"}).assign(
        rt_scale=psms.rt_scale,
        ions=joined(spell_labels(psms.fragments, spell_label)),
        intensities=joined(pa.array(psms.fragments.intensity)),
    )
    precursor = ["peptide", "charge", "precursor_mz", "rt", "rt_scale", "proteins", "genes"]
    return table[[*precursor, *_DETAILS, "ions", "intensities"]]
