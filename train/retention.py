"""The retention time model's record: measured times."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor, nn

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.curves import Curve
from pepcast.data.simulate.toy import toy_library
from pepcast.models.batches import Batch, Examples
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import encode_peptides
from pepcast.models.layers import ExactLinear
from pepcast.models.store import Model
from pepcast.predict.calibration import Calibration
from pepcast.predict.calibration.retention import measured_times, time_scale
from pepcast.predict.retention import (
    MIN_CALIBRANTS,
    RtCalibration,
    calibrate_retention,
    condition_outputs,
    fit_calibration,
    fits_poorly,
    predict_retention,
)
from pepcast.runtime.errors import InputError
from pepcast.train.inputs import TrainingInputs
from pepcast.train.labelled import (
    Labelled,
    TuningStart,
    with_peptides_seen,
    with_phosphate_shifts,
)
from pepcast.train.metrics import Metrics, retention_metrics
from pepcast.train.respelling import Respelling
from pepcast.train.splits import fold_of
from pepcast.train.tasks import Schedule, Task
from pepcast.train.tuning.verdict import GOOD, USABLE, Grading, Verdict

# A time is far off at this share of the span. A model whose median error is within the last share
# is sound, as long as only a few times are far off.
_FAR_OFF, _FEW_FAR_OFF, _MOST_FAR_OFF = 0.15, 0.03, 0.15
_SOUND_MEDIAN_ERROR = 0.03


class RetentionTask(Task):
    def __init__(self, network: nn.Module, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        self.respelling = Respelling()

    def losses(self, batch: Batch) -> Tensor:
        if self.training and self.schedule.augment:
            batch = self.respelling(batch)
        condition = batch["condition"]
        output = self.network(batch).gather(1, condition[:, None])
        predicted = through_curve(output, batch["knots"][condition], batch["heights"][condition])
        # L1 beyond the usual error, because a false identification has an arbitrary time.
        return F.smooth_l1_loss(predicted, batch["time"], beta=0.05, reduction="none")


@dataclass(frozen=True)
class RetentionTimes(Labelled):
    peptides: Peptides
    rt: NDArray[np.float64]
    # Indexes `conditions`, which hold a name and a scale.
    condition: NDArray[np.int64]
    conditions: list[Condition]

    kind = "rt"
    task = RetentionTask
    criterion = ("mae", False)
    # Useless is a window of half the gradient.
    grading = Grading(
        "delta_t95",
        0.15,
        0.5,
        "the chromatography is unlike the model's, and takes some thousand peptides to learn; "
        "or the peptides cover little of the gradient",
        "pearson",
        "the times hardly follow the sequences; check that each time belongs to its peptide, "
        "and that all come from one gradient",
    )
    wording = "Δt95 {delta_t95:.1%} of the time span, mean error {mae:.3g}, Pearson {pearson:.4f}"

    @classmethod
    def read(cls, identified: TrainingInputs) -> Self:
        tables = {name: measured_times(name, psms) for name, psms in identified.sets.items()}
        tables = {name: table for name, table in tables.items() if len(table)}
        if not tables:
            raise InputError(
                f"{identified.label}: no peptide has a retention time. Add a column `rt`."
            )
        stated = identified.settings.train.rt_scale
        conditions = [
            Condition(name, rt_scale=stated or time_scale(identified.sets[name], table["rt"]))
            for name, table in tables.items()
        ]
        pooled = pd.concat(tables.values())
        condition = np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()])
        return cls(parse_peptides(pooled["peptide"]), np.array(pooled["rt"]), condition, conditions)

    @classmethod
    def simulated(cls, peptides: Peptides) -> Self:
        rt = np.array(toy_library(peptides, 2).precursors["rt"])
        condition = Condition("simulated", rt_scale="iRT")
        return cls(peptides, rt, np.zeros(len(rt), np.int64), [condition])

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

    def adapt(self, base: Model, settings: Settings) -> Model:
        return self._adapted(base, settings)[0]

    def tuning_start(self, base: Model, test: Self, settings: Settings) -> TuningStart:
        """The base is calibrated before it is tested, as the scales of times differ."""
        model, calibration = self._adapted(base, settings)
        before = test._table(predict_retention(base, test.peptides, settings.predict, calibration))
        is_unlike = fits_poorly(calibration.curve, self.rt)
        return TuningStart(model, self, test, before, is_unlike=is_unlike)

    def with_replay(self, model: Model, settings: Settings) -> Self:
        return with_phosphate_shifts(self, "rt", model, settings)

    def tuning_remark(self, card: Card, *, improved: bool) -> str:
        own = card.conditions[0]
        scale = f"the unit of {own.name}" if own.rt_scale == "unknown" else own.rt_scale
        advice = "" if improved else "; for your own times, use --calibrate"
        return f"It predicts in {scale}{advice}."

    def _adapted(self, base: Model, settings: Settings) -> tuple[Model, RtCalibration]:
        outputs = condition_outputs(base, self.peptides, settings.predict)
        calibration = fit_calibration(outputs, self.rt)
        network: Any = copy.deepcopy(base.network)
        old, mix = network.departure, torch.tensor(calibration.weights[None], dtype=torch.float32)
        network.departure = ExactLinear(old.in_features, 1)
        network.departure.load_state_dict({"weight": mix @ old.weight, "bias": mix @ old.bias})
        curve = _gradient_shape(calibration.curve, outputs @ calibration.weights, self.rt)
        condition = replace(self.conditions[0], outputs=curve.x.tolist(), values=curve.y.tolist())
        card = with_peptides_seen(replace(base.card, conditions=[condition]), self.peptides)
        return replace(base, network=network, card=card), calibration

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

    def compare_calibrated(
        self, model: Model, calibration: Calibration, settings: Settings, source: str
    ) -> pd.DataFrame:
        """Without a calibration, each half of the sequences is calibrated on the other."""
        if calibration.rt is None and len(np.unique(self.groups)) < 2 * MIN_CALIBRANTS:
            raise InputError(
                f"{source}: too few peptides to calibrate on. Give at least {2 * MIN_CALIBRANTS}, "
                "or use --calibrate."
            )
        outputs = condition_outputs(model, self.peptides, settings.predict)
        predicted, half = np.empty(len(self)), fold_of(self.groups, 2) == 0
        for own in (half, ~half):
            curve = calibration.rt or fit_calibration(outputs[~own], self.rt[~own])
            predicted[own] = curve(outputs[own])
        return self._table(predicted)

    def evaluation_notes(
        self, comparison: pd.DataFrame, calibration: Calibration
    ) -> tuple[dict[str, Any], list[str]]:
        return {"rt_scale": self.conditions[0].rt_scale}, []

    def metrics(self, comparison: pd.DataFrame) -> Metrics:
        observed, predicted = (comparison[name].to_numpy() for name in ("observed", "predicted"))
        return retention_metrics(observed, predicted)

    def errors(self, comparison: pd.DataFrame) -> NDArray[np.float64]:
        return (comparison["predicted"] - comparison["observed"]).abs().to_numpy(np.float64)

    def verdict(self, comparison: pd.DataFrame) -> Verdict:
        """A few times that are far off set Δt95, and are no fault of the model."""
        verdict, errors = super().verdict(comparison), self.errors(comparison)
        span = np.ptp(comparison["observed"].quantile([0.01, 0.99]).to_numpy())
        far_off = (errors > _FAR_OFF * span).mean()
        is_sound = np.median(errors) <= _SOUND_MEDIAN_ERROR * span
        if verdict.grade == GOOD or not is_sound or far_off < _FEW_FAR_OFF:
            return verdict
        cause = (
            f"most times fit well, but {far_off:.0%} are far off; those are false "
            "identifications, or come from another gradient"
        )
        return Verdict(
            USABLE if far_off <= _MOST_FAR_OFF else verdict.grade, cause, verdict.is_sure
        )

    def details(
        self, model: Model, comparison: pd.DataFrame, settings: Settings
    ) -> dict[str, pd.DataFrame]:
        # Times of several conditions share no axis.
        own = comparison["condition"] == model.card.conditions[0].name
        comparison = comparison[own] if own.any() else comparison
        return {"test": comparison.assign(rt_scale=self.conditions[0].rt_scale or "unknown")}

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


def through_curve(values: Tensor, knots: Tensor, heights: Tensor) -> Tensor:
    """Map (batch, 1) values by (batch, knots) curves that start at 0 and go on at a slope of 1."""
    covered = ((values - knots[:, :-1]) / knots.diff(dim=1)).clamp(0, 1)
    beyond = values - values.clamp(knots[:, :1], knots[:, -1:])
    return (covered * heights.diff(dim=1)).sum(dim=1) + beyond.squeeze(1)
