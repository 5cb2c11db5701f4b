"""Measured retention times, as training data."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.calibration import Curve
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.models.batches import Examples
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import encode_peptides
from pepcast.models.layers import ExactLinear
from pepcast.models.store import Model
from pepcast.predict.retention import (
    calibrate_retention,
    condition_outputs,
    fit_calibration,
    fits_poorly,
    predict_retention,
)
from pepcast.train.labelled import Adapted, Labelled, with_peptides_seen
from pepcast.train.metrics import Metrics, retention_metrics
from pepcast.train.tasks import RetentionTask


@dataclass(frozen=True)
class Times(Labelled):
    peptides: Peptides
    rt: NDArray[np.float64]
    # Indexes `conditions`, which hold a name and a scale.
    condition: NDArray[np.int64]
    conditions: list[Condition]

    kind = "rt"
    task = RetentionTask
    criterion = ("mae", False)

    @cached_property
    def keys(self) -> Keys:
        return sequence_keys(self.peptides)

    def take(self, rows: NDArray) -> Self:
        peptides = self.peptides.take(rows)
        return replace(self, peptides=peptides, rt=self.rt[rows], condition=self.condition[rows])

    def new_card(self, settings: Settings) -> Card:
        conditions = []
        for index, condition in enumerate(self.conditions):
            own = self.rt[self.condition == index]
            middle, spread = (np.median(own), np.std(own) or 1.0) if len(own) else (0.0, 1.0)
            values = [float(middle - spread), float(middle + spread)]
            conditions.append(replace(condition, outputs=[-1.0, 1.0], values=values))
        card = Card(self.kind, asdict(settings.model.rt), conditions, encoding="chemistry")
        return with_peptides_seen(card, self.peptides)

    def adapt(self, base: Model, settings: Settings) -> Adapted:
        outputs = condition_outputs(base, self.peptides, settings.predict)
        calibration = fit_calibration(outputs, self.rt)
        network: Any = copy.deepcopy(base.network)
        old, mix = network.departure, torch.tensor(calibration.weights[None], dtype=torch.float32)
        network.departure = ExactLinear(old.in_features, 1)
        network.departure.load_state_dict({"weight": mix @ old.weight, "bias": mix @ old.bias})
        curve = _gradient_shape(calibration.curve, outputs @ calibration.weights, self.rt)
        condition = replace(self.conditions[0], outputs=curve.x.tolist(), values=curve.y.tolist())
        card = with_peptides_seen(replace(base.card, conditions=[condition]), self.peptides)
        is_unlike = fits_poorly(calibration.curve, self.rt)
        return Adapted(replace(base, network=network, card=card), is_unlike, calibration)

    def examples(self, card: Card) -> Examples:
        """Times and curves are scaled so that each curve has an overall slope of 1."""
        knots = np.array([condition.outputs for condition in card.conditions])
        values = np.array([condition.values for condition in card.conditions])
        start, slope = values[:, :1], (np.ptp(values, axis=1) / np.ptp(knots, axis=1))[:, None]
        time = (self.rt - start[self.condition, 0]) / slope[self.condition, 0]
        curves = {"knots": knots, "heights": (values - start) / slope}
        inputs = encode_peptides(self.peptides)
        shared = inputs.shared | {name: array.astype(np.float32) for name, array in curves.items()}
        return replace(inputs, shared=shared).with_columns(
            time=time.astype(np.float32), condition=self.condition
        )

    def compare(self, model: Model, settings: Settings) -> pd.DataFrame:
        outputs = condition_outputs(model, self.peptides, settings.predict)
        predicted = np.empty(len(self))
        for index, condition in enumerate(model.card.conditions):
            own = self.condition == index
            predicted[own] = condition.curve(outputs[own, index])
        return self._table(predicted)

    def compare_foreign(self, model: Model, settings: Settings, others: Self) -> pd.DataFrame:
        calibration = calibrate_retention(model, others.peptides, others.rt, settings.predict)
        return self._table(predict_retention(model, self.peptides, settings.predict, calibration))

    def metrics(self, comparison: pd.DataFrame) -> Metrics:
        observed, predicted = (comparison[name].to_numpy() for name in ("observed", "predicted"))
        return retention_metrics(observed, predicted)

    def _table(self, predicted: NDArray) -> pd.DataFrame:
        names = np.array([condition.name for condition in self.conditions], object)
        return pd.DataFrame(
            {
                "peptide": self.peptides.proforma(),
                "condition": names[self.condition],
                "observed": self.rt,
                "predicted": predicted,
            }
        )


def _gradient_shape(fitted: Curve, outputs: NDArray, rt: NDArray) -> Curve:
    """The curve through which the network is tuned.

    For a chemistry that the base model cannot predict, the fitted one is nearly flat, and the
    outputs would have to grow huge. A line that matches their spread to the times' serves then.
    """
    if not fits_poorly(fitted, rt) and np.ptp(fitted.y) > 0:
        return fitted
    sides = np.array([-1.0, 1.0])
    return Curve(*(np.median(v) + sides * (np.std(v) or 1.0) for v in (outputs, rt)))
