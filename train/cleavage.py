"""Cut and missed sites, as training data."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.sequence_keys import Keys, span_keys
from pepcast.models.batches import Examples
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import WINDOW, encode_windows
from pepcast.models.store import Model
from pepcast.predict.cleavage import predict_windows, raw_logits
from pepcast.train.cleavage_labels import SiteCounts
from pepcast.train.labelled import Adapted, Labelled
from pepcast.train.metrics import Metrics, best_cutoff, cleavage_metrics
from pepcast.train.splits import hold_out
from pepcast.train.tasks import CleavageTask

_CALIBRATION_SHARE = 0.15
# Trypsin misses under a quarter of its sites; a LysC digest shows nearly nine in ten R as missed.
_HARDLY_CUT = 0.7
# A residue is judged only if it is P1 at this share of the sites, and at this many.
_COMMON_SHARE, _COMMON_COUNT = 0.1, 20


@dataclass(frozen=True)
class Sites(Labelled):
    windows: NDArray[np.uint8]
    # The share of a site's peptides that span it.
    missed: NDArray[np.float64]
    proteins: Keys
    enzyme: str

    kind = "cleavage"
    task = CleavageTask
    group_name = "proteins"
    criterion = ("brier", False)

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

    def adapt(self, base: Model, settings: Settings) -> Adapted:
        return Adapted(
            replace(base, network=copy.deepcopy(base.network), card=self._described(base.card))
        )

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

    def metrics(self, comparison: pd.DataFrame) -> Metrics:
        share, p_missed, cutoff = comparison[["missed_share", "p_missed", "cutoff"]].to_numpy().T
        return cleavage_metrics(share, p_missed, cutoff[0])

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
