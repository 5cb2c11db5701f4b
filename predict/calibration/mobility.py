"""Put predicted cross sections on the scale of a lab's instrument."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pepcast.conf.predict import PredictSettings
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.mobility import ccs_of
from pepcast.data.chemistry.parse_peptides import parse_peptides, skip_problems
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.library import Library
from pepcast.data.mobility_calibration import MobilityCalibration, fit_mobility
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.mobility import predict_ccs
from pepcast.runtime import ledger

# Mass and charge alone predict about this well, so a larger error means something is amiss.
POOR_ERROR = 0.035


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
    return fit_mobility(predicted, observed, charge)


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
