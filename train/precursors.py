"""The precursor model's record: shares of charges, and peptides that were detected or not."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax
from torch import Tensor, nn

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.fasta import read_fasta
from pepcast.models.batches import Batch, Examples
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import MAX_CHARGE, encode_peptides
from pepcast.models.store import Model
from pepcast.predict.precursors import precursor_logits, predict_priors
from pepcast.runtime.errors import InputError
from pepcast.train.inputs import TrainingInputs
from pepcast.train.labelled import Labelled, TuningStart, untrained, with_peptides_seen
from pepcast.train.metrics import Metrics, area_under_roc
from pepcast.train.precursor_labels import CHARGES, precursor_labels
from pepcast.train.tasks import Task
from pepcast.train.tuning.verdict import Grading

# Useless is no better than calling every peptide 2+, or than chance.
_BY_CHARGE = Grading(
    "main_charge", 0.85, 0.65, "the spray or the labels are unlike the model's, or the search or "
    "library left out some charges"
)  # fmt: skip
_BY_DETECTION = Grading(
    "auc", 0.75, 0.6, "the peptides' amounts, or another enzyme, decided which were seen"
)


class PrecursorTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        logits = self.network(batch)
        charges = logits[:, :-1].masked_fill(~batch["listed"][batch["condition"]], -1e4)
        of_shares = F.cross_entropy(charges, batch["shares"], reduction="none")
        of_detection = F.binary_cross_entropy_with_logits(
            logits[:, -1], batch["detected"].nan_to_num(), reduction="none"
        )
        return of_shares + torch.where(batch["detected"].isnan(), 0, of_detection)


@dataclass(frozen=True)
class PrecursorLabels(Labelled):
    """A peptide may have either label, or both."""

    peptides: Peptides
    # (peptides, MAX_CHARGE); zeros where unknown.
    shares: NDArray[np.float32]
    # 1, 0, or NaN where unknown.
    detected: NDArray[np.float32]
    # Indexes `names`.
    condition: NDArray[np.int64]
    names: list[str]
    enzyme: str = "trypsin"

    kind = "precursor"
    task = PrecursorTask
    criterion = ("brier", False)
    shown_before: ClassVar = {"predicted_charge": "charge_before"}

    @classmethod
    def read(cls, identified: TrainingInputs) -> Self:
        digest, proteins = identified.settings.digest, None
        if identified.fasta:
            proteins = read_fasta(identified.fasta)
            proteins = proteins.take(~proteins.decoy)
        tables = {
            name: table
            for name, psms in identified.sets.items()
            if len(table := precursor_labels(name, psms, proteins, digest))
        }
        if not tables:
            raise InputError(
                f"{identified.label}: no labels for the precursor model. Give identifications of "
                "several charges; for detectability, add --fasta or a column `level`."
            )
        pooled = pd.concat(tables.values())
        return cls(
            parse_peptides(pooled.index.to_series()),
            np.array(pooled[CHARGES].fillna(0), np.float32),
            np.array(pooled["detected"], np.float32),
            np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()]),
            list(tables),
            enzyme(digest.enzyme).name,
        )

    @classmethod
    def is_expected_in(cls, identified: TrainingInputs) -> bool:
        """Without intensities, the charges may be a library's choice and no measurement."""
        return any((s.precursors["intensity"] > 0).any() for s in identified.sets.values())

    @classmethod
    def simulated(cls, peptides: Peptides) -> Self:
        sequences = peptides.stripped()
        charges = np.minimum(1 + sequences.str.count("[HKR]").to_numpy(np.int64), MAX_CHARGE)
        detected = (sequences.str.count("[CMW]") < 2).to_numpy(np.float32)
        shares = np.eye(MAX_CHARGE, dtype=np.float32)[charges - 1]
        return cls(peptides, shares, detected, np.zeros(len(shares), np.int64), ["simulated"])

    @property
    def grading(self) -> Grading:
        return _BY_CHARGE if self.shares.any() else _BY_DETECTION

    @cached_property
    def keys(self) -> Keys:
        return sequence_keys(self.peptides)

    def take(self, rows: NDArray) -> Self:
        return replace(
            self,
            peptides=self.peptides.take(rows),
            shares=self.shares[rows],
            detected=self.detected[rows],
            condition=self.condition[rows],
        )

    def new_card(self, settings: Settings) -> Card:
        sizes = asdict(settings.model.precursor)
        return self._described(Card(self.kind, sizes, [], encoding="chemistry"))

    def adapt(self, base: Model, settings: Settings) -> Model:
        network: Any = copy.deepcopy(base.network)
        gain, lean, shift = network.setups[0].tolist()
        scale, tilt, offset = self._calibration(
            precursor_logits(base, self.peptides, settings.predict, 0)
        )
        setup = [scale * (1 + gain) - 1, scale * lean + tilt, shift + offset]
        network.setups = nn.Parameter(torch.tensor([setup]))
        return replace(base, network=network, card=self._described(base.card))

    def tuning_start(self, base: Model, test: Self, settings: Settings) -> TuningStart:
        start = super().tuning_start(base, test, settings)
        return start._replace(calibrated=untrained(base, start.model))

    def examples(self, card: Card) -> Examples:
        # A charge that only other sets list was not looked for. One that none lists is absent.
        listed = np.zeros((len(self.names), MAX_CHARGE), bool)
        np.logical_or.at(listed, self.condition, self.shares > 0)
        listed |= ~listed.any(axis=0)
        inputs = encode_peptides(self.peptides)
        return replace(inputs, shared=inputs.shared | {"listed": listed}).with_columns(
            shares=self.shares, detected=self.detected, condition=self.condition
        )

    def compare(self, model: Model, settings: Settings) -> pd.DataFrame:
        """`charge` is the strongest; 0 where none is known, or two are equal."""
        shares, detectability = np.empty_like(self.shares), np.empty_like(self.detected)
        for condition in np.unique(self.condition).tolist():
            own = self.condition == condition
            shares[own], detectability[own] = predict_priors(
                model, self.peptides.take(own), settings.predict, condition
            )
        has_main = (self.shares == self.shares.max(axis=1, keepdims=True)).sum(axis=1) == 1
        share_error = ((shares - self.shares) ** 2).sum(axis=1) * self.shares.any(axis=1)
        return pd.DataFrame(
            {
                "peptide": self.peptides.proforma(),
                "condition": np.array(self.names, object)[self.condition],
                "charge": (self.shares.argmax(axis=1) + 1) * has_main,
                "predicted_charge": shares.argmax(axis=1) + 1,
                "detected": self.detected,
                "detectability": detectability,
                "squared_error": share_error + np.nan_to_num(detectability - self.detected) ** 2,
            }
        )

    def compare_foreign(self, model: Model, settings: Settings, others: Self) -> pd.DataFrame:
        table = replace(self, condition=np.zeros_like(self.condition)).compare(model, settings)
        return table.assign(condition=np.array(self.names, object)[self.condition])

    def metrics(self, comparison: pd.DataFrame) -> Metrics:
        """`main_charge` is the share of peptides whose strongest charge is the predicted one."""
        charged, rated = comparison[comparison["charge"] > 0], comparison.dropna(subset="detected")
        return {
            "n": len(comparison),
            "n_main_charge": len(charged),
            "main_charge": float((charged["charge"] == charged["predicted_charge"]).mean()),
            "n_auc": len(rated),
            "auc": area_under_roc(rated["detected"].to_numpy(), rated["detectability"].to_numpy()),
            "brier": float(comparison["squared_error"].mean()),
        }

    def errors(self, comparison: pd.DataFrame) -> NDArray[np.float64]:
        return comparison["squared_error"].to_numpy(np.float64)

    def in_words(self, figures: Metrics) -> str:
        words = {"main_charge": "main charge right for {:.1%}", "auc": "detectability AUC {:.3f}"}
        known = [text.format(figures[name]) for name, text in words.items() if figures[name] >= 0]
        return ", ".join([*known, f"Brier score {figures['brier']:.4f}"])

    def _calibration(self, logits: NDArray) -> list[float]:
        """A scale and a tilt of the charges' logits, and an offset of detection's."""
        rated, unchanged = ~np.isnan(self.detected), np.array([1.0, 0.0, 0.0])

        def loss(fit: NDArray) -> float:
            charges = log_softmax(fit[0] * logits[:, :-1] + fit[1] * np.arange(MAX_CHARGE), axis=1)
            detection = logits[rated, -1] + fit[2]
            of_detection = np.logaddexp(0, detection) - self.detected[rated] * detection
            prior = ((fit - unchanged) ** 2).sum()
            return float(of_detection.sum() - (self.shares * charges).sum() + prior)

        logits = logits.astype(np.float64)
        bounds = [(0.05, 20), (None, None), (None, None)]
        fitted = minimize(loss, unchanged, bounds=bounds).x
        has_labels = [self.shares.any(), self.shares.any(), rated.any()]
        return list(np.where(has_labels, fitted, unchanged).tolist())

    def _described(self, card: Card) -> Card:
        """The card's charges and its enzyme tell which of the two labels the model has learned."""
        has_shares = self.shares.any(axis=1)
        if has_shares.any():
            card = with_peptides_seen(card, self.peptides.take(has_shares))
        seen = np.flatnonzero(self.shares.any(axis=0)) + 1
        return replace(
            card,
            conditions=[Condition(name) for name in self.names],
            charges=sorted({*card.charges, *seen.tolist()}),
            enzyme=card.enzyme if np.isnan(self.detected).all() else self.enzyme,
        )
