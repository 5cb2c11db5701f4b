"""Put predicted cross sections on the scale of a lab's instrument."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.data.calibration import inlier_weights, robust_spread
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.mobility import ccs_of
from pepcast.data.chemistry.parse_peptides import parse_peptides, skip_problems
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.library import Library
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.mobility import predict_ccs
from pepcast.runtime import ledger

MIN_CALIBRANTS = 5
# Of one charge. With fewer, a slope would follow the noise.
_FEWEST_FOR_A_SLOPE = 30
# A slope is used if it lies this many standard errors from 1.
_SLOPE_STANDARD_ERRORS = 2.0
# Mass and charge alone predict about this well, so a larger error means something is amiss.
POOR_ERROR = 0.035


@dataclass(frozen=True)
class MobilityCalibration:
    """A slope and an offset in Å² for each charge; a charge with none is scaled by `ratio`."""

    lines: dict[int, tuple[float, float]]
    ratio: float
    calibrants: int
    # The calibrants' median error, as a share of their cross section.
    error: float = 0.0

    def __call__(self, ccs: ArrayLike, charges: ArrayLike) -> NDArray[np.float64]:
        predicted = np.asarray(ccs, np.float64)
        calibrated = predicted * self.ratio
        for charge, (slope, offset) in self.lines.items():
            own = np.asarray(charges) == charge
            calibrated = np.where(own, slope * predicted + offset, calibrated)
        return calibrated

    def sentence(self) -> str:
        return (
            f"Mobilities are calibrated on {self.calibrants:,} precursors, to a median error of "
            f"{self.error:.1%}."
        )


def calibrate_mobility(
    model: Model,
    peptides: Peptides,
    charges: ArrayLike,
    ion_mobility: ArrayLike,
    settings: PredictSettings,
) -> MobilityCalibration | None:
    """Fit to one measured 1/K0 for each peptide, some of which may be false or NaN."""
    charge = np.asarray(charges, np.int64)
    predicted = predict_ccs(model, peptides, np.arange(len(peptides)), charge, settings)
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = ccs_of(ion_mobility, mass_to_mz(peptides.masses(), charge), charge)
    return fit_cross_sections(predicted, observed, charge)


def fit_cross_sections(
    predicted: NDArray, observed: NDArray, charges: NDArray
) -> MobilityCalibration | None:
    """None for fewer than MIN_CALIBRANTS usable pairs."""
    known = (predicted > 0) & (observed > 0)
    predicted, observed, charges = predicted[known], observed[known], charges[known]
    if len(charges) < MIN_CALIBRANTS:
        return None
    lines = {
        int(charge): _line(predicted[rows], observed[rows])
        for charge, rows in pd.Series(charges).groupby(charges).indices.items()
        if len(rows) >= MIN_CALIBRANTS
    }
    fit = MobilityCalibration(lines, float(np.median(observed / predicted)), len(charges))
    return replace(fit, error=float(np.median(np.abs(fit(predicted, charges) / observed - 1))))


def fit_measured_mobility(
    model: Model, psms: Library, settings: PredictSettings, source: str
) -> MobilityCalibration | None:
    table = measured_mobilities(source, psms)
    peptides = parse_peptides(table["peptide"])
    fit = calibrate_mobility(model, peptides, table["charge"], table["ion_mobility"], settings)
    if fit is not None and fit.error > POOR_ERROR:
        ledger.warn(
            f"{source}: the model explains these mobilities poorly (median error {fit.error:.1%}). "
            "Check the charges and modifications, or use `pepcast finetune mobility`."
        )
    return fit


def measured_mobilities(source: str, psms: Library) -> pd.DataFrame:
    """The median `ion_mobility` of each `peptide` and `charge` that a model can take."""
    table, reasons = psms.precursors, unusable_reasons(psms.peptides)
    reasons[table["charge"] < 1] = "no charge"
    reasons[~(table["ion_mobility"] > 0)] = "no ion mobility"
    skip_problems(source, table["peptide"], reasons)
    precursors = table[reasons == ""].groupby(["peptide", "charge"], as_index=False)
    return precursors[["ion_mobility"]].median()


def _line(predicted: NDArray, observed: NDArray) -> tuple[float, float]:
    """An offset alone, unless the errors clearly grow with the cross section."""
    errors, centred = observed - predicted, predicted - predicted.mean()
    tilt = 0.0
    if len(errors) >= _FEWEST_FOR_A_SLOPE and np.ptp(predicted) > 0:
        residuals = errors - np.median(errors)
        for _ in range(10):
            weights = inlier_weights(residuals)
            tilt, shift = np.polyfit(centred, errors, 1, w=np.sqrt(weights + 1e-9))
            residuals = errors - tilt * centred - shift
        standard_error = robust_spread(residuals) / np.sqrt(weights @ centred**2 + 1e-9)
        if abs(tilt) <= _SLOPE_STANDARD_ERRORS * standard_error:
            tilt = 0.0
    return 1 + float(tilt), float(np.median(errors - tilt * predicted))
