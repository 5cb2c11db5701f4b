"""Predict a library for a table of precursors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.conf.library import LibrarySettings
from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.library import Fragments, Library
from pepcast.data.masses import mass_to_mz
from pepcast.data.parse_peptides import parse_peptides, skip_problems
from pepcast.data.peptides import Peptides
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.fragments import predict_fragments
from pepcast.predict.retention import RtCalibration, own_calibration, predict_retention
from pepcast.runtime import ledger

# Every possible ion of this many precursors is in memory at once.
_PRECURSORS_AT_ONCE = 15_000


def predict_library(
    precursors: pd.DataFrame,
    rt_model: Model,
    fragment_model: Model,
    settings: Settings,
    calibration: RtCalibration | None = None,
) -> Library:
    """Give each precursor its m/z, time and chosen fragments; decoys are predicted like targets.

    `precursors` has `peptide` (ProForma), `charge`, `proteins`, `genes` and `decoy`; other columns
    are kept. A precursor that cannot be predicted, or has too few fragments, is reported and left
    out. The charges of a peptide share work if their rows are close together.
    """
    calibration = calibration or own_calibration(rt_model)
    blocks = []
    for start in range(0, max(len(precursors), 1), _PRECURSORS_AT_ONCE):
        table, peptides, rows = _usable(precursors.iloc[start : start + _PRECURSORS_AT_ONCE])
        charges = table["charge"].to_numpy(np.int64)
        if table.empty:
            rt, spectra = np.empty(0), (Fragments.empty(), np.zeros(1, np.int64))
        else:
            rt = predict_retention(rt_model, peptides, settings.predict, calibration)
            spectra = predict_fragments(fragment_model, peptides, rows, charges, settings.predict)
        table = table.assign(mz=mass_to_mz(peptides.masses()[rows], charges), rt=rt[rows])
        library = Library(table, *spectra, calibration.scale)
        blocks.append(choose_fragments(library, settings.library))
    return Library.concat(blocks)


def choose_fragments(library: Library, settings: LibrarySettings) -> Library:
    """Keep each precursor's best fragments, strongest first, and scale the strongest to 1."""
    peaks = library.fragments
    wanted = (peaks.mz >= settings.min_fragment_mz) & (peaks.mz <= settings.max_fragment_mz)
    wanted &= (peaks.number >= settings.min_fragment_number) & (peaks.intensity > 0)
    chosen = library.keep_fragments(wanted).top_fragments(settings.max_fragments)
    enough = np.diff(chosen.offsets) >= settings.min_fragments
    if not enough.all():
        reason = "fewer than library.min_fragments fragments in range"
        ledger.skip("the library", reason, _names(chosen.precursors[~enough]))
        chosen = chosen.take(enough)
    intensity = chosen.fragments.intensity
    strongest = intensity[chosen.offsets[:-1]][ragged.row_of_each(chosen.offsets)]
    return replace(chosen, fragments=replace(chosen.fragments, intensity=intensity / strongest))


def _usable(precursors: pd.DataFrame) -> tuple[pd.DataFrame, Peptides, np.ndarray]:
    """The rows that the models can take, their distinct peptides, and each row's peptide."""
    rows, distinct = pd.factorize(precursors["peptide"])
    peptides = parse_peptides(distinct)
    reasons = unusable_reasons(peptides)
    usable = reasons == ""
    skip_problems("the library", distinct, reasons)
    table = precursors[usable[rows]].reset_index(drop=True)
    return table, peptides.take(usable), (np.cumsum(usable) - 1)[rows[usable[rows]]]


def _names(precursors: pd.DataFrame) -> pd.Series:
    return precursors["peptide"] + "/" + precursors["charge"].astype("str")
