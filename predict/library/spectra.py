"""Predict a library for a table of precursors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.conf.library import LibrarySettings
from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.parse_peptides import parse_peptides, skip_problems
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.library import Fragments, Library
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.fragments import predict_fragments
from pepcast.predict.novelty import warn_of_novelty
from pepcast.predict.retention import RtCalibration, own_calibration, predict_retention
from pepcast.runtime import ledger

# Every possible ion of this many precursors is in memory at once.
_PRECURSORS_AT_ONCE = 16_000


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
    out; the others keep their order.
    """
    calibration = calibration or own_calibration(rt_model)
    table, peptides, rows = _usable(precursors)
    if table.empty:
        table = table.assign(mz=np.empty(0), rt=np.empty(0))
        return Library(table, Fragments.empty(), np.zeros(1, np.int64), calibration.scale)
    for model in (rt_model, fragment_model):
        warn_of_novelty(model.card, peptides)
    charges = table["charge"].to_numpy(np.int64)
    table = table.assign(
        mz=mass_to_mz(peptides.masses()[rows], charges),
        rt=predict_retention(rt_model, peptides, settings.predict, calibration)[rows],
        input_row=np.arange(len(table)),
    )
    # A block of one length has batches of one shape, for which a kernel is compiled once.
    order = np.lexsort((rows, peptides.lengths[rows]))
    blocks = []
    for block in np.array_split(order, -(-len(order) // _PRECURSORS_AT_ONCE)):
        spectra = predict_fragments(
            fragment_model, peptides, rows[block], charges[block], settings.predict
        )
        library = Library(table.iloc[block].reset_index(drop=True), *spectra, calibration.scale)
        blocks.append(choose_fragments(library, settings.library))
    library = Library.concat(blocks)
    return library.take(np.argsort(library.precursors.pop("input_row").to_numpy()))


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
