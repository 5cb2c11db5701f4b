"""Collision cross sections, and the ion mobilities that follow from them."""

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.mobility import ion_mobility_of
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.batches import Examples
from pepcast.models.card import Card
from pepcast.models.encoding import (
    MAX_CHARGE,
    encode_peptides,
    unlabelled_masses,
    unusable_reasons,
)
from pepcast.models.store import Model
from pepcast.predict.engine import Engine

# The network's output of 1 stands for this share of the trend.
DEVIATION_UNIT = 0.05


def predict_ion_mobility(
    model: Model, peptides: Peptides, rows: NDArray, charges: NDArray, settings: PredictSettings
) -> NDArray[np.float64]:
    """Like `predict_ccs`, but 1/K0 in V s / cm²."""
    ccs = predict_ccs(model, peptides, rows, charges, settings)
    return ion_mobility_of(ccs, mass_to_mz(peptides.masses()[rows], charges), charges)


def predict_ccs(
    model: Model,
    peptides: Peptides,
    rows: NDArray,
    charges: NDArray,
    settings: PredictSettings,
    condition: int = 0,
) -> NDArray[np.float64]:
    """Predict the cross section in Å² of peptide `rows[i]` at `charges[i]`.

    It is NaN for a peptide that the model cannot take, and for a charge under 1. One pass of the
    network serves all charges of a peptide.
    """
    rows, charges = np.asarray(rows, np.int64), np.asarray(charges, np.int64)
    ccs = np.full(len(rows), np.nan)
    usable = (unusable_reasons(peptides) == "")[rows] & (charges >= 1)
    distinct, owners = np.unique(rows[usable], return_inverse=True)
    examples = mobility_inputs(peptides.take(distinct), np.full(len(distinct), condition))
    outputs = Engine.prepare(model.network, settings).outputs(examples, MAX_CHARGE)
    deviation = outputs[owners, np.minimum(charges[usable], MAX_CHARGE) - 1]
    trend = ccs_trend(model.card, examples.per_example["mass"][owners], charges[usable])
    ccs[usable] = trend * (1 + DEVIATION_UNIT * deviation)
    return ccs


def mobility_inputs(peptides: Peptides, conditions: NDArray) -> Examples:
    masses = unlabelled_masses(peptides).astype(np.float32)
    return encode_peptides(peptides).with_columns(mass=masses, condition=conditions)


def ccs_trend(card: Card, masses: NDArray, charges: NDArray) -> NDArray[np.float64]:
    """The cross section that mass and charge alone suggest: a line in the root of m/z.

    A charge with no line of its own takes that of the nearest, scaled as a globule would be,
    whose area grows with its mass to the power of 2/3.
    """
    fitted, slopes, intercepts = np.array(card.ccs_lines).T
    nearest = np.abs(charges[:, None] - fitted).argmin(axis=1)
    line = slopes[nearest] * np.sqrt(mass_to_mz(masses, charges)) + intercepts[nearest]
    return np.asarray(line * (charges / fitted[nearest]) ** (2 / 3))
