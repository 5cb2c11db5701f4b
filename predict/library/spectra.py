"""Predict a library for a table of precursors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.library import LibrarySettings
from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.mobility import ion_mobility_of
from pepcast.data.chemistry.parse_peptides import parse_peptides, skip_problems
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.library import Fragments, Library
from pepcast.models import ions
from pepcast.models.encoding import encode_peptides, unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.cached import Arrays, PredictionCache
from pepcast.predict.engine import Engine
from pepcast.predict.fragments import network_inputs
from pepcast.predict.library.top_fragments import StrongestFragments
from pepcast.predict.mobility import predict_ccs
from pepcast.predict.novelty import warn_of_novelty
from pepcast.predict.retention import RtCalibration, condition_outputs, own_calibration
from pepcast.runtime import ledger

# Maps predicted cross sections and their charges to a lab's cross sections.
CcsCalibration = Callable[[NDArray, NDArray], NDArray]


def predict_library(
    precursors: pd.DataFrame,
    rt_model: Model | None,
    fragment_model: Model,
    settings: Settings,
    calibration: RtCalibration | None = None,
    mobility_model: Model | None = None,
    mobility_calibration: CcsCalibration | None = None,
    cache: PredictionCache | None = None,
) -> Library:
    """Give each precursor its m/z, time and chosen fragments; decoys are predicted like targets.

    `precursors` has `peptide` (ProForma), `charge`, `proteins`, `genes` and `decoy`; other columns
    are kept, and a `collision_energy` overrides the setting. `rt` and `ion_mobility` are blank
    without their models. A precursor that cannot be predicted, or has too few fragments, is
    reported and left out; the others keep their order.
    """
    mobility = mobility_model, mobility_calibration
    library = predict_spectra(
        precursors, rt_model, fragment_model, settings, calibration, *mobility, cache
    )
    return with_enough_fragments(library, settings.library)


def predict_spectra(
    precursors: pd.DataFrame,
    rt_model: Model | None,
    fragment_model: Model,
    settings: Settings,
    calibration: RtCalibration | None,
    mobility_model: Model | None,
    mobility_calibration: CcsCalibration | None,
    cache: PredictionCache | None = None,
) -> Library:
    """Like `predict_library`, but a precursor stays however few its fragments are."""
    calibration = (calibration or own_calibration(rt_model)) if rt_model else None
    scale = calibration.scale if calibration else "unknown"
    table, peptides, rows = _usable(precursors)
    if table.empty:
        table = table.assign(mz=np.empty(0), rt=np.empty(0))
        return Library(table, Fragments.empty(), np.zeros(1, np.int64), scale)
    for model in filter(None, (rt_model, fragment_model, mobility_model)):
        warn_of_novelty(model.card, peptides)
    charges, options = np.array(table["charge"], np.int64), settings.predict

    def kept(predict: Callable[[], Arrays], model: Model, *inputs: Any) -> Arrays:
        depends_on = model.network, model.card, options.precision, peptides, inputs
        return cache.get(predict, len(rows), *depends_on) if cache else predict()

    mz = mass_to_mz(peptides.masses()[rows], charges)
    table = table.assign(mz=mz, rt=np.nan)
    if rt_model and calibration:
        times = kept(
            lambda: {"outputs": condition_outputs(rt_model, peptides, options).astype(np.float32)},
            rt_model,
        )
        table["rt"] = calibration(times["outputs"].astype(np.float64))[rows]
    if mobility_model:
        ccs = kept(
            lambda: {"ccs": predict_ccs(mobility_model, peptides, rows, charges, options)},
            mobility_model,
            rows,
            charges,
        )["ccs"]
        if mobility_calibration is not None:
            ccs = mobility_calibration(ccs, charges)
        table["ion_mobility"] = ion_mobility_of(ccs, mz, charges)
    energies = np.array(table["collision_energy"], float) if "collision_energy" in table else None
    inputs = network_inputs(fragment_model.card, options, charges, energies)
    columns = ions.COLUMNS if options.losses else ions.PLAIN_COLUMNS
    lowest = ions.lowest_numbers(fragment_model.card.lowest_ions)[:columns]
    strongest = StrongestFragments(peptides, rows, charges, lowest, settings.library)

    def predict_fragments() -> Arrays:
        engine = Engine.prepare(fragment_model.network, options)
        engine.run_precursors(encode_peptides(peptides), rows, inputs, strongest.add, columns)
        return strongest.chosen()

    chosen = kept(predict_fragments, fragment_model, rows, inputs, strongest.rules)
    return Library(table, *strongest.fragments(chosen), scale)


def with_enough_fragments(library: Library, settings: LibrarySettings) -> Library:
    enough = np.diff(library.offsets) >= settings.min_fragments
    if enough.all():
        return library
    reason = "fewer than library.min_fragments fragments in range"
    ledger.skip("the library", reason, _names(library.precursors[~enough]))
    return library.take(enough)


def choose_fragments(library: Library, settings: LibrarySettings) -> Library:
    """Keep each precursor's best fragments, strongest first, and scale the strongest to 1."""
    peaks = library.fragments
    wanted = (peaks.mz >= settings.min_fragment_mz) & (peaks.mz <= settings.max_fragment_mz)
    wanted &= (peaks.number >= settings.min_fragment_number) & (peaks.intensity > 0)
    chosen = library.keep_fragments(wanted).top_fragments(settings.max_fragments)
    chosen = with_enough_fragments(chosen, settings)
    intensity = chosen.fragments.intensity
    strongest = intensity[chosen.offsets[:-1]][ragged.row_of_each(chosen.offsets)]
    return replace(chosen, fragments=replace(chosen.fragments, intensity=intensity / strongest))


def _usable(precursors: pd.DataFrame) -> tuple[pd.DataFrame, Peptides, np.ndarray]:
    """The rows that the models can take, their distinct peptides, and each row's peptide."""
    rows, distinct = pd.factorize(precursors["peptide"])
    peptides = parse_peptides(distinct)
    reasons = unusable_reasons(peptides)
    usable = reasons == ""
    if usable.all():
        return precursors.reset_index(drop=True), peptides, rows
    skip_problems("the library", distinct, reasons)
    table = precursors[usable[rows]].reset_index(drop=True)
    return table, peptides.take(usable), (np.cumsum(usable) - 1)[rows[usable[rows]]]


def _names(precursors: pd.DataFrame) -> pd.Series:
    return precursors["peptide"] + "/" + precursors["charge"].astype("str")
