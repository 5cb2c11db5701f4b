"""Make the measured part of a library agree with the predicted one."""

from dataclasses import replace

import numpy as np

from pepcast.conf.schema import Settings
from pepcast.data.alignment import mapping_curve
from pepcast.data.chemistry.mobility import ion_mobility_of
from pepcast.data.libraries.consensus import on_scale_of
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model, Models
from pepcast.predict.calibration import Calibration, calibrate
from pepcast.predict.library.peptides import PeptidePools
from pepcast.predict.mobility import predict_ccs
from pepcast.predict.retention import (
    RtCalibration,
    condition_outputs,
    fit_calibration,
    own_calibration,
)


def fitted_to_pool(
    measured: Library,
    pools: PeptidePools,
    models: Models,
    calibration: Calibration,
    settings: Settings,
) -> tuple[Library, Calibration]:
    """Give both parts the same names of proteins, and one scale of time and of mobility."""
    known, table = pools.names_of(measured.peptides), measured.precursors
    names = {name: known[name].where(known["proteins"] != "", table[name]) for name in known}
    measured = replace(measured, precursors=table.assign(**names))
    if pools or calibration.rt is not None or table["rt"].isna().any():
        measured, rt = _on_one_scale(measured, models.rt, calibration.rt, settings)
        calibration = replace(calibration, rt=rt)
    if settings.library.ion_mobility:
        measured, calibration = with_all_mobilities(measured, models, calibration, settings)
    return measured, calibration


def with_all_mobilities(
    measured: Library, models: Models, calibration: Calibration, settings: Settings
) -> tuple[Library, Calibration]:
    """Predict the mobilities that were not measured; without a calibration, fitted to the rest."""
    if calibration.mobility is None:
        with_one = measured.take(measured.precursors["ion_mobility"].notna())
        own = calibrate(models, with_one, settings.predict, ["mobility"], "the measured spectra")
        calibration = replace(calibration, mobility=own.mobility)
    table = measured.precursors
    charges, rows = table["charge"].to_numpy(np.int64), np.arange(len(table))
    ccs = predict_ccs(models.mobility, measured.peptides, rows, charges, settings.predict)
    if calibration.mobility is not None:
        ccs = calibration.mobility(ccs, charges)
    predicted = ion_mobility_of(ccs, table["mz"], charges)
    mobility = np.where(table["ion_mobility"].isna(), predicted, table["ion_mobility"])
    return replace(measured, precursors=table.assign(ion_mobility=mobility)), calibration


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
