"""The measured part of a library: consensus spectra, on one time scale with the predictions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pepcast.conf.schema import Settings
from pepcast.data.identifications.align import mapping_curve
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.consensus import consensus_library, on_scale_of
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import source_name
from pepcast.models.store import Model
from pepcast.predict.library.peptides import PeptidePools
from pepcast.predict.library.spectra import choose_fragments
from pepcast.predict.retention import (
    RtCalibration,
    condition_outputs,
    fit_calibration,
    own_calibration,
)
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError


def read_measured(sources: Sequence[Any], spectra: Sequence[Any], settings: Settings) -> Library:
    """One consensus spectrum for each identified precursor, within the library's ranges."""
    names = ", ".join(map(source_name, sources))
    library = consensus_library(read_identifications(sources, settings, spectra=spectra))
    table, options = library.precursors, settings.library
    inside = table["mz"].between(options.min_mz, options.max_mz).to_numpy()
    ledger.skip(names, "m/z outside library.min_mz to library.max_mz", table["peptide"][~inside])
    library = choose_fragments(library.take(inside), options)
    if not len(library):
        raise InputError(f"{names}: no measured spectrum is left. Check the library settings.")
    return library


def fitted_to_pool(
    measured: Library,
    pool: PeptidePools,
    model: Model,
    calibration: RtCalibration | None,
    settings: Settings,
) -> tuple[Library, RtCalibration | None]:
    """Make the measured part agree with the predicted one, in proteins' names and in time."""
    known, table = pool.names_of(measured.peptides), measured.precursors
    names = {name: known[name].where(known["proteins"] != "", table[name]) for name in known}
    measured = replace(measured, precursors=table.assign(**names))
    if not pool and calibration is None:
        return measured, None
    return _on_one_scale(measured, model, calibration, settings)


def _on_one_scale(
    measured: Library, model: Model, calibration: RtCalibration | None, settings: Settings
) -> tuple[Library, RtCalibration]:
    """Move the measured times to the scale of `calibration`; without one, calibrate on them."""
    outputs = condition_outputs(model, measured.peptides, settings.predict)
    rt = measured.precursors["rt"].to_numpy(np.float64)
    if calibration is None and mapping_curve(rt, own_calibration(model)(outputs)) is not None:
        calibration = replace(fit_calibration(outputs, rt), scale=measured.rt_scale)
        table = measured.precursors.assign(rt=np.where(np.isnan(rt), calibration(outputs), rt))
        return replace(measured, precursors=table), calibration
    calibration = calibration or own_calibration(model)
    return on_scale_of(measured, calibration(outputs), calibration.scale), calibration
