"""The mobility model's record: measured collision cross sections."""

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
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.mobility import ccs_of
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.mobility_calibration import fit_mobility
from pepcast.data.simulate.toy import toy_library, with_toy_mobility
from pepcast.models.batches import Batch, Examples
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import MAX_CHARGE, unlabelled_masses
from pepcast.models.networks import offset_weight
from pepcast.models.store import Model
from pepcast.predict.calibration import Calibration
from pepcast.predict.calibration.mobility import POOR_ERROR, measured_mobilities
from pepcast.predict.mobility import DEVIATION_UNIT, ccs_trend, mobility_inputs, predict_ccs
from pepcast.runtime.errors import InputError
from pepcast.train.inputs import TrainingInputs
from pepcast.train.labelled import (
    Labelled,
    TuningStart,
    untrained,
    with_peptides_seen,
    with_phosphate_shifts,
)
from pepcast.train.metrics import Metrics, mobility_metrics
from pepcast.train.splits import fold_of
from pepcast.train.tasks import Task
from pepcast.train.tuning.verdict import Grading

# A charge with fewer precursors gets no line or offset of its own, unless none has so many.
_FEWEST_FOR_A_LINE, _FEWEST_FOR_AN_OFFSET = 30, 5


class MobilityTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        column = batch["charge"].clamp(max=MAX_CHARGE)[:, None] - 1
        predicted = self.network(batch).gather(1, column).squeeze(1)
        # Nearly L1: many 3+ ions have two shapes, and a value between them would match neither.
        return F.smooth_l1_loss(predicted, batch["deviation"], beta=0.1, reduction="none")


@dataclass(frozen=True)
class Mobilities(Labelled):
    """One precursor for each of `peptides`."""

    peptides: Peptides
    charge: NDArray[np.int64]
    ccs: NDArray[np.float64]
    # Indexes `names`: the labs, which differ by an offset for each charge.
    condition: NDArray[np.int64]
    names: list[str]

    kind = "mobility"
    task = MobilityTask
    criterion = ("mean_relative_error", False)
    # Useless is no better than a mobility from mass and charge.
    grading = Grading(
        "median_relative_error",
        0.02,
        POOR_ERROR,
        "the runs' mobilities are calibrated differently, or the instrument is no timsTOF",
        "pearson",
        "the mobilities hardly follow the peptides; check that each belongs to its peptide and "
        "charge",
    )
    wording = (
        "median error {median_relative_error:.2%} (95% of errors under {relative_error_95:.1%}), "
        "Pearson {pearson:.4f}"
    )

    @classmethod
    def read(cls, identified: TrainingInputs) -> Self:
        labs = [
            cls._of_table(measured_mobilities(name, psms), name)
            for name, psms in identified.sets.items()
        ]
        if not any(labs):
            raise InputError(
                f"{identified.label}: no peptide has a charge and an ion mobility. Add the columns "
                "`charge`, and `ccs` or `ion_mobility`."
            )
        return cls.of_labs([lab for lab in labs if len(lab)])

    @classmethod
    def is_expected_in(cls, identified: TrainingInputs) -> bool:
        return any(s.precursors["ion_mobility"].notna().any() for s in identified.sets.values())

    @classmethod
    def simulated(cls, peptides: Peptides) -> Self:
        return cls._of_table(with_toy_mobility(toy_library(peptides, 2)).precursors, "simulated")

    @classmethod
    def _of_table(cls, table: pd.DataFrame, name: str) -> Self:
        charges, ion_mobility = table["charge"].to_numpy(), table["ion_mobility"].to_numpy()
        return cls.from_ion_mobility(parse_peptides(table["peptide"]), charges, ion_mobility, name)

    @classmethod
    def from_ion_mobility(
        cls, peptides: Peptides, charges: NDArray, ion_mobility: NDArray, name: str
    ) -> Self:
        """One lab's 1/K0."""
        charges = np.asarray(charges, np.int64)
        ccs = ccs_of(ion_mobility, mass_to_mz(peptides.masses(), charges), charges)
        return cls(peptides, charges, ccs, np.zeros(len(ccs), np.int64), [name])

    @classmethod
    def of_labs(cls, labs: list[Self]) -> Self:
        """Join sets of one condition each."""
        return cls(
            Peptides.concat([lab.peptides for lab in labs]),
            np.concatenate([lab.charge for lab in labs]),
            np.concatenate([lab.ccs for lab in labs]),
            np.repeat(np.arange(len(labs)), [len(lab.ccs) for lab in labs]),
            [lab.names[0] for lab in labs],
        )

    @cached_property
    def keys(self) -> Keys:
        return sequence_keys(self.peptides)

    def take(self, rows: NDArray) -> Self:
        return replace(
            self,
            peptides=self.peptides.take(rows),
            charge=self.charge[rows],
            ccs=self.ccs[rows],
            condition=self.condition[rows],
        )

    def new_card(self, settings: Settings) -> Card:
        sizes = asdict(settings.model.mobility)
        card = Card(self.kind, sizes, [], encoding="chemistry", ccs_lines=self._lines())
        return self._described(card)

    def adapt(self, base: Model, settings: Settings) -> Model:
        network: Any = copy.deepcopy(base.network)
        examples = self.examples(base.card).per_example
        trend = ccs_trend(base.card, examples["mass"], self.charge)
        missing = (self.ccs - self._predicted(base, settings)) / trend / DEVIATION_UNIT
        shifts = self._median_by_charge(missing / offset_weight(examples["mass"]))
        start = network.offsets[:1].detach() + torch.tensor(shifts).float()
        network.offsets = nn.Parameter(start)
        return replace(base, network=network, card=self._described(base.card))

    def tuning_start(self, base: Model, test: Self, settings: Settings) -> TuningStart:
        start = super().tuning_start(base, test, settings)
        return start._replace(calibrated=untrained(base, start.model))

    def with_replay(self, model: Model, settings: Settings) -> Self:
        return with_phosphate_shifts(self, "ccs", model, settings)

    def examples(self, card: Card) -> Examples:
        inputs = mobility_inputs(self.peptides, self.condition)
        trend = ccs_trend(card, inputs.per_example["mass"], self.charge)
        deviation = ((self.ccs / trend - 1) / DEVIATION_UNIT).astype(np.float32)
        return inputs.with_columns(deviation=deviation, charge=self.charge)

    def compare(self, model: Model, settings: Settings) -> pd.DataFrame:
        predicted = np.empty(len(self))
        for condition in np.unique(self.condition).tolist():
            own = self.condition == condition
            predicted[own] = self.take(own)._predicted(model, settings, condition)
        return self._table(predicted)

    def compare_foreign(self, model: Model, settings: Settings, others: Self) -> pd.DataFrame:
        offsets = others._median_by_charge(others.ccs - others._predicted(model, settings))
        own = offsets[np.minimum(self.charge, MAX_CHARGE) - 1]
        return self._table(self._predicted(model, settings) + own)

    def compare_calibrated(
        self, model: Model, calibration: Calibration, settings: Settings, source: str
    ) -> pd.DataFrame:
        table = self.compare(model, settings)
        if calibration.mobility is not None:
            table["predicted"] = calibration.mobility(table["predicted"], table["charge"])
        return table

    def evaluation_notes(
        self, comparison: pd.DataFrame, calibration: Calibration
    ) -> tuple[dict[str, Any], list[str]]:
        """What `--calibrate` would give: each half of the sequences, calibrated on the other."""
        predicted, half = comparison["predicted"].to_numpy(), fold_of(self.groups, 2) == 0
        shifted = predicted.copy()
        for own in (half, ~half):
            fit = fit_mobility(predicted[~own], self.ccs[~own], self.charge[~own])
            if calibration or fit is None:
                return {}, []
            shifted[own] = fit(predicted[own], self.charge[own])
        figures = mobility_metrics(self.ccs, shifted)
        return {"calibrated": figures}, [f"With --calibrate, expect: {self.in_words(figures)}."]

    def metrics(self, comparison: pd.DataFrame) -> Metrics:
        observed, predicted = (comparison[name].to_numpy() for name in ("observed", "predicted"))
        return mobility_metrics(observed, predicted)

    def errors(self, comparison: pd.DataFrame) -> NDArray[np.float64]:
        return (comparison["predicted"] / comparison["observed"] - 1).abs().to_numpy(np.float64)

    def _predicted(self, model: Model, settings: Settings, condition: int = 0) -> NDArray:
        rows = np.arange(len(self))
        return predict_ccs(model, self.peptides, rows, self.charge, settings.predict, condition)

    def _median_by_charge(self, values: NDArray) -> NDArray[np.float64]:
        """For charges 1 to MAX_CHARGE; a rare one takes the median of all."""
        medians = np.full(MAX_CHARGE, np.median(values))
        for charge in range(1, MAX_CHARGE + 1):
            own = values[self.charge == charge]
            if len(own) >= _FEWEST_FOR_AN_OFFSET:
                medians[charge - 1] = np.median(own)
        return medians

    def _lines(self) -> list[list[float]]:
        root_mz = np.sqrt(mass_to_mz(unlabelled_masses(self.peptides), self.charge))
        charges, counts = np.unique(self.charge, return_counts=True)
        lines = []
        for charge in charges[counts >= min(_FEWEST_FOR_A_LINE, counts.max())]:
            own = self.charge == charge
            slope, intercept = np.polyfit(root_mz[own], self.ccs[own], 1)
            lines.append([float(charge), float(slope), float(intercept)])
        return lines

    def _described(self, card: Card) -> Card:
        return replace(
            with_peptides_seen(card, self.peptides),
            conditions=[Condition(name) for name in self.names],
            charges=sorted({*card.charges, *np.unique(self.charge).tolist()}),
        )

    def _table(self, predicted: NDArray) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "peptide": self.peptides.proforma(),
                "charge": self.charge,
                "condition": np.array(self.names, object)[self.condition],
                "observed": self.ccs,
                "predicted": predicted,
            }
        )
