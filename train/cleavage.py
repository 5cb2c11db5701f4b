"""The cleavage model's record: cut and missed sites."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, span_keys
from pepcast.data.proteome.enzymes import enzyme
from pepcast.models.batches import Batch, Examples
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import WINDOW, encode_windows
from pepcast.models.store import Model, Models
from pepcast.predict.calibration import Calibration
from pepcast.predict.cleavage import predict_windows, raw_logits
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.train.cleavage_labels import SiteCounts, identified_sites
from pepcast.train.inputs import TrainingInputs
from pepcast.train.labelled import Labelled
from pepcast.train.metrics import Metrics, best_cutoff, cleavage_metrics
from pepcast.train.splits import hold_out
from pepcast.train.tasks import Task
from pepcast.train.tuning.verdict import Grading

_CALIBRATION_SHARE = 0.15
_MOST_SITES_IN_A_MAP = 1000
# Trypsin misses under a quarter of its sites; a LysC digest shows nearly nine in ten R as missed.
_HARDLY_CUT = 0.7
# A residue is judged only if it is P1 at this share of the sites, and at this many.
_COMMON_SHARE, _COMMON_COUNT = 0.1, 20


class CleavageTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        return F.binary_cross_entropy_with_logits(
            self.network(batch), batch["missed"], reduction="none"
        )


@dataclass(frozen=True)
class CleavageSites(Labelled):
    windows: NDArray[np.uint8]
    # The share of a site's peptides that span it.
    missed: NDArray[np.float64]
    proteins: Keys
    enzyme: str

    kind = "cleavage"
    task = CleavageTask
    group_name = "proteins"
    criterion = ("brier", False)
    grading = Grading(
        "auc", 0.9, 0.7, "digest.enzyme is not the enzyme of this digest, or few sites were seen"
    )
    wording = "AUC {auc:.3f}, MCC {mcc:.3f}, Brier score {brier:.4f}"
    shown_before: ClassVar = {"p_missed": "p_missed_before"}

    @classmethod
    def read(cls, identified: TrainingInputs) -> Self:
        settings, source = identified.settings, identified.label
        protease = enzyme(settings.digest.enzyme)
        sites = cls.from_counts(identified_sites(identified, protease), protease.name)
        if not sites.has_both_classes():
            raise InputError(
                f"{source}: the peptides do not show both cut and missed sites of "
                f"{protease.name}. Check --fasta and digest.enzyme."
            )
        if uncut := sites.residues_hardly_cut():
            message = (
                f"{source}: most sites at {' and '.join(uncut)} were missed, unlike in a usual "
                f"digest with {protease.name}. Set digest.enzyme to the enzyme that was used."
            )
            # As tryptic labels, another enzyme's ruin the model. Others do spare some residues.
            if protease.has_sites_of(enzyme("trypsin")):
                raise InputError(message)
            ledger.warn(message)
        return sites.as_published(settings.seed) if settings.method == "paper" else sites

    @classmethod
    def simulated(cls, peptides: Peptides) -> Self:
        windows = peptides.residues.reshape(-1, WINDOW).copy()
        windows[:, WINDOW // 2] = ord("K")
        missed = np.isin(windows[:, WINDOW // 2 + 1], list(b"DEKPR")).astype(np.float64)
        return cls(windows, missed, np.arange(len(windows), dtype=np.uint64), "trypsin")

    @classmethod
    def from_counts(cls, counts: SiteCounts, enzyme: str) -> Self:
        """Pool the sites that share a window, so that homologues cannot leak across a split."""
        windows, proteins, missed, cut = counts
        _, first, site = np.unique(_window_keys(windows), return_index=True, return_inverse=True)
        share = np.bincount(site, missed) / np.bincount(site, missed + cut)
        return cls(windows[first], share, proteins[first], enzyme)

    def as_published(self, seed: int) -> Self:
        """dpMC's protocol: no partly cleaved sites, equal classes, and a split by window."""
        random = np.random.default_rng(seed)
        classes = [random.permutation(np.flatnonzero(self.missed == label)) for label in (0, 1)]
        rows = np.sort(np.concatenate([rows[: min(map(len, classes))] for rows in classes]))
        return replace(self, proteins=self.keys).take(rows)

    def has_both_classes(self) -> bool:
        return bool((self.missed > 0.5).any() and (self.missed < 0.5).any())

    def residues_hardly_cut(self) -> list[str]:
        """The P1 residues of many sites that are mostly missed: the sign of another enzyme."""
        p1 = pd.Series(self.missed).groupby(self.windows[:, WINDOW // 2]).agg(["mean", "size"])
        common = p1["size"] >= max(len(self) * _COMMON_SHARE, _COMMON_COUNT)
        return [chr(code) for code in p1.index[common & (p1["mean"] > _HARDLY_CUT)]]

    @cached_property
    def keys(self) -> Keys:
        return _window_keys(self.windows)

    @property
    def groups(self) -> Keys:
        return self.proteins

    def take(self, rows: NDArray) -> Self:
        return replace(
            self, windows=self.windows[rows], missed=self.missed[rows], proteins=self.proteins[rows]
        )

    def new_card(self, settings: Settings) -> Card:
        return self._described(Card(self.kind, asdict(settings.model.cleavage), []))

    def model_in(self, models: Models) -> Model:
        return models.cleavage_for(enzyme(self.enzyme)) or models.cleavage

    def adapt(self, base: Model, settings: Settings) -> Model:
        return replace(base, network=copy.deepcopy(base.network), card=self._described(base.card))

    def examples(self, card: Card) -> Examples:
        return encode_windows(self.windows).with_columns(missed=self.missed.astype(np.float32))

    def calibration_split(self) -> tuple[Self, Self]:
        # Probabilities that are calibrated on training sites come out too sure.
        aside = hold_out(~self.groups, _CALIBRATION_SHARE)
        return self.take(~aside), self.take(aside)

    def calibrated(self, model: Model, settings: Settings) -> Model:
        slope, shift = _platt(raw_logits(model, self.windows, settings.predict), self.missed)
        condition = Condition(self.enzyme, [0.0, 1.0], [shift, shift + slope])
        model = replace(model, card=replace(model.card, conditions=[condition]))
        if settings.method == "paper":
            return model
        cutoff = best_cutoff(self.missed, predict_windows(model, self.windows, settings.predict))
        return replace(model, card=replace(model.card, cutoff=cutoff))

    def compare(self, model: Model, settings: Settings) -> pd.DataFrame:
        text = ragged.bytes_to_text(self.windows.ravel(), np.arange(len(self) + 1) * WINDOW)
        return pd.DataFrame(
            {
                "window": pd.array(text, dtype="str"),
                "condition": self.enzyme,
                "missed": self.missed > 0.5,
                "missed_share": self.missed,
                "p_missed": predict_windows(model, self.windows, settings.predict),
                "cutoff": model.card.cutoff,
            }
        )

    def compare_calibrated(
        self, model: Model, calibration: Calibration, settings: Settings, source: str
    ) -> pd.DataFrame:
        if self.enzyme != model.card.enzyme:
            ledger.warn(f"The model was trained on {model.card.enzyme}, not {self.enzyme}.")
        return self.compare(model, settings)

    def metrics(self, comparison: pd.DataFrame) -> Metrics:
        share, p_missed, cutoff = comparison[["missed_share", "p_missed", "cutoff"]].to_numpy().T
        return cleavage_metrics(share, p_missed, cutoff[0])

    def errors(self, comparison: pd.DataFrame) -> NDArray[np.float64]:
        return ((comparison["p_missed"] - comparison["missed_share"]) ** 2).to_numpy(np.float64)

    def details(
        self, model: Model, comparison: pd.DataFrame, settings: Settings
    ) -> dict[str, pd.DataFrame]:
        return {"test": comparison, "feature_maps": self._feature_maps(model.network)}

    @torch.no_grad()
    def _feature_maps(self, network: Any) -> pd.DataFrame:
        """The BiLSTM's mean activation at each position, for missed and for cut sites."""
        examples, tables = encode_windows(self.windows), []
        for missed in np.unique(self.missed > 0.5):
            rows = np.flatnonzero((self.missed > 0.5) == missed)[:_MOST_SITES_IN_A_MAP]
            means = network.feature_maps(examples.batch(rows)).mean(dim=0).numpy()
            position, unit = np.indices(means.shape).reshape(2, -1)
            columns = {"position": position, "unit": unit, "activation": means.ravel()}
            tables.append(pd.DataFrame({"missed": missed, **columns}))
        return pd.concat(tables)

    def _described(self, card: Card) -> Card:
        unchanged = Condition(self.enzyme, [0.0, 1.0], [0.0, 1.0])
        return replace(card, conditions=[unchanged], enzyme=self.enzyme)


def _window_keys(windows: NDArray[np.uint8]) -> Keys:
    starts = np.arange(len(windows)) * WINDOW
    return span_keys(windows.ravel(), starts, np.full(len(starts), WINDOW), merge_isoleucine=False)


def _platt(logits: NDArray, missed: NDArray) -> tuple[float, float]:
    """Fit the slope and shift that make the logits calibrated; few sites leave them near 1, 0."""
    from scipy.optimize import minimize

    def loss(line: NDArray) -> float:
        scaled = line[0] * logits.astype(np.float64) + line[1]
        prior = 5 * ((line[0] - 1) ** 2 + line[1] ** 2)
        return float(np.sum(np.logaddexp(0, scaled) - missed * scaled) + prior)

    slope, shift = minimize(loss, [1.0, 0.0], bounds=[(0.05, 20), (None, None)]).x
    return float(slope), float(shift)
