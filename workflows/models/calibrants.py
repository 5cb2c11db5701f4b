"""Peptides with measured times, which put predictions on a lab's own scale."""

from dataclasses import replace

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.parse_peptides import parse_peptides, skip_problems
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.retention import (
    MIN_CALIBRANTS,
    RtCalibration,
    calibrate_retention,
    fits_poorly,
)
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_LONGEST_GRADIENT_MINUTES = 600


def read_calibration(source: TableSource, model: Model, settings: Settings) -> RtCalibration:
    name = source_name(source)
    psms = read_identifications(source, settings)
    table = measured_times(name, psms)
    if table["rt"].nunique() < MIN_CALIBRANTS:
        raise InputError(
            f"{name}: only {table['rt'].nunique()} usable retention times. Give at least "
            f"{MIN_CALIBRANTS} peptides from across the gradient, under `peptide` and `rt`."
        )
    rt = table["rt"].to_numpy()
    calibration = calibrate_retention(model, parse_peptides(table["peptide"]), rt, settings.predict)
    if fits_poorly(calibration.curve, rt):
        ledger.warn(
            f"{name}: the model explains these times poorly (typical error "
            f"{calibration.curve.spread:.3g}). For another chemistry, use `pepcast finetune rt`."
        )
    ledger.keep("calibrants", len(table))
    return replace(calibration, scale=time_scale(psms, table["rt"]))


def measured_times(name: str, psms: Library) -> pd.DataFrame:
    """The median `rt` of each `peptide` that a model can take."""
    reasons = unusable_reasons(psms.peptides)
    reasons[psms.precursors["rt"].isna()] = "no retention time"
    skip_problems(name, psms.precursors["peptide"], reasons)
    return psms.precursors[reasons == ""].groupby("peptide", as_index=False)["rt"].median()


def time_scale(psms: Library, rt: pd.Series) -> str:
    """A list does not state its unit: it counts as minutes if its times could be minutes."""
    if psms.rt_scale != "unknown":
        return psms.rt_scale
    low, high = rt.quantile([0.01, 0.99])
    return "minutes" if low >= 0 and high <= _LONGEST_GRADIENT_MINUTES else "unknown"
