"""Set a model's predictions beside data from another lab."""

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.models.store import Model
from pepcast.predict.calibration import Calibration
from pepcast.predict.calibration.mobility import fit_cross_sections
from pepcast.predict.retention import MIN_CALIBRANTS, condition_outputs, fit_calibration
from pepcast.runtime.errors import InputError
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.labelled import Labelled
from pepcast.train.mobility import Mobilities
from pepcast.train.retention import Times
from pepcast.train.splits import fold_of
from pepcast.train.tuning.start import with_energies


def compare_calibrated(
    data: Labelled, model: Model, calibration: Calibration, settings: Settings, source: str
) -> pd.DataFrame:
    if isinstance(data, Times):
        return _compare_times(data, model, calibration, settings, source)
    if isinstance(data, Mobilities):
        table = data.compare(model, settings)
        if calibration.mobility is not None:
            table["predicted"] = calibration.mobility(table["predicted"], table["charge"])
        return table
    if isinstance(data, MeasuredSpectra) and calibration.fragmentation is not None:
        stated = data.library.precursors["collision_energy"].to_numpy()
        data = with_energies(data, calibration.fragmentation.energies_of(stated))
    return data.compare_foreign(model, calibration.applied_to(settings), data)


def with_offsets_from_other_half(data: Mobilities, comparison: pd.DataFrame) -> pd.DataFrame | None:
    """Calibrate each half of the sequences on the other; None if they are too few."""
    predicted, half = comparison["predicted"].to_numpy(), fold_of(data.groups, 2) == 0
    calibrated = predicted.copy()
    for own in (half, ~half):
        fit = fit_cross_sections(predicted[~own], data.ccs[~own], data.charge[~own])
        if fit is None:
            return None
        calibrated[own] = fit(predicted[own], data.charge[own])
    return comparison.assign(predicted=calibrated)


def _compare_times(
    data: Times, model: Model, calibration: Calibration, settings: Settings, source: str
) -> pd.DataFrame:
    """Without a calibration, each half of the sequences is calibrated on the other."""
    if calibration.rt is None and len(np.unique(data.groups)) < 2 * MIN_CALIBRANTS:
        raise InputError(
            f"{source}: too few peptides to calibrate on. Give at least {2 * MIN_CALIBRANTS}, "
            "or use --calibrate."
        )
    outputs = condition_outputs(model, data.peptides, settings.predict)
    predicted, half = np.empty(len(data)), fold_of(data.groups, 2) == 0
    for own in (half, ~half):
        curve = calibration.rt or fit_calibration(outputs[~own], data.rt[~own])
        predicted[own] = curve(outputs[own])
    columns = {"peptide": data.peptides.proforma(), "observed": data.rt, "predicted": predicted}
    return pd.DataFrame(columns)
