"""The lists of a targeted assay, as Skyline and the instruments import them.

Each takes a Library whose precursors also have `heavy`, `rt_start` and `rt_stop`.
"""

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.libraries import spellings
from pepcast.data.libraries.labels import spell_labels
from pepcast.data.libraries.library import Library

# About three times the width of a peak in 1/K0, which leaves room for the error of a prediction.
_MOBILITY_WINDOW = 0.1


def skyline_transitions(transitions: Library) -> pd.DataFrame:
    """A row for each fragment, under the headers that Skyline's Model/Import.cs knows."""
    table, peaks = transitions.precursors, transitions.fragments
    precursors = pd.DataFrame(
        {
            "ProteinName": table["proteins"],
            "PeptideModifiedSequence": spellings.bracketed_shifts(transitions.peptides, 5),
            "PrecursorMz": table["mz"].round(5),
            "PrecursorCharge": table["charge"],
            "LabelType": _label_types(table),
        }
    )
    if transitions.rt_scale == "iRT":
        precursors["iRT"] = table["rt"].round(2)
    elif transitions.rt_scale == "minutes":
        precursors["ExplicitRetentionTime"] = table["rt"].round(2)
        precursors["ExplicitRetentionTimeWindow"] = (table["rt_stop"] - table["rt_start"]).round(2)
    rows = precursors.iloc[ragged.row_of_each(transitions.offsets)].reset_index(drop=True)
    return rows.assign(
        ProductMz=peaks.mz.round(5),
        ProductCharge=peaks.charge,
        FragmentName=spell_labels(peaks, lambda label: f"{chr(label[0])}{label[1]}").to_pylist(),
        LibraryIntensity=peaks.intensity.astype(np.float64).round(4),
    )


def thermo_inclusion_list(precursors: Library) -> pd.DataFrame:
    """The mass list of an Exploris or Tribrid method. It has times only if they are minutes."""
    table = precursors.precursors
    rows = pd.DataFrame(
        {
            "Compound": _names(precursors),
            "Formula": "",
            "Adduct": "(no adduct)",
            "m/z": table["mz"].round(5),
            "z": table["charge"],
        }
    )
    if precursors.rt_scale == "minutes":
        rows["t start (min)"] = table["rt_start"].round(2)
        rows["t stop (min)"] = table["rt_stop"].round(2)
    return rows.iloc[np.argsort(table["rt"], kind="stable")]


def pasef_inclusion_list(precursors: Library, isolation_width: float) -> pd.DataFrame:
    """The target list of a timsTOF's prm-PASEF method; the times must be minutes."""
    table = precursors.precursors
    rows = pd.DataFrame(
        {
            "Mass [m/z]": table["mz"].round(5),
            "Charge": table["charge"],
            "Isolation Width [m/z]": isolation_width,
            "RT [s]": ((table["rt_start"] + table["rt_stop"]) / 2 * 60).round(1),
            "RT Range [s]": ((table["rt_stop"] - table["rt_start"]) * 60).round(1),
            "Start IM [1/K0]": (table["ion_mobility"] - _MOBILITY_WINDOW / 2).round(3),
            "End IM [1/K0]": (table["ion_mobility"] + _MOBILITY_WINDOW / 2).round(3),
            "CE [eV]": "",
            "External ID": _names(precursors),
            "Description": table["proteins"],
        }
    )
    return rows.iloc[np.argsort(table["rt"], kind="stable")]


def _label_types(table: pd.DataFrame) -> pd.Series:
    return table["heavy"].map({False: "light", True: "heavy"}).astype("str")


def _names(library: Library) -> pd.Series:
    return library.peptides.stripped() + " (" + _label_types(library.precursors) + ")"
