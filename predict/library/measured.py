"""Make the measured part of a library agree with the predicted one."""

from dataclasses import replace

import numpy as np

from pepcast.conf.schema import Settings
from pepcast.data.identifications.align import mapping_curve
from pepcast.data.libraries.consensus import on_scale_of
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model
from pepcast.predict.library.peptides import PeptidePools
from pepcast.predict.retention import (
    RtCalibration,
    condition_outputs,
    fit_calibration,
    own_calibration,
)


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
