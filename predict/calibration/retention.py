"""Put predicted retention times on the scale of a lab's measured ones."""

from dataclasses import replace

import pandas as pd

from pepcast.conf.predict import PredictSettings
from pepcast.data.chemistry.parse_peptides import parse_peptides, skip_problems
from pepcast.data.libraries.library import Library
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.retention import (
    MIN_CALIBRANTS,
    RtCalibration,
    calibrate_retention,
    fits_poorly,
)
from pepcast.runtime import ledger


def fit_measured_times(
    model: Model, psms: Library, settings: PredictSettings, source: str
) -> RtCalibration | None:
    """None for fewer than MIN_CALIBRANTS distinct times."""
    table = measured_times(source, psms)
    if table["rt"].nunique() < MIN_CALIBRANTS:
        return None
    rt = table["rt"].to_numpy()
    calibration = calibrate_retention(model, parse_peptides(table["peptide"]), rt, settings)
    if fits_poorly(calibration.curve, rt):
        ledger.warn(
            f"{source}: the model explains these times poorly (typical error "
            f"{calibration.curve.spread:.3g}). For another chemistry, use `pepcast finetune rt`."
        )
    ledger.keep("calibrants", len(table))
    return replace(calibration, scale=time_scale(psms, table["rt"]))


def measured_times(source: str, psms: Library) -> pd.DataFrame:
    """The median `rt` of each `peptide` that a model can take."""
    reasons = unusable_reasons(psms.peptides)
    reasons[psms.precursors["rt"].isna()] = "no retention time"
    skip_problems(source, psms.precursors["peptide"], reasons)
    return psms.precursors[reasons == ""].groupby("peptide", as_index=False)["rt"].median()


def time_scale(psms: Library, rt: pd.Series) -> str:
    """As the file says. But minutes are not negative: predictors put iRT in their place."""
    is_impossible = psms.rt_scale == "minutes" and rt.quantile(0.01) < 0
    return "unknown" if is_impossible else psms.rt_scale
