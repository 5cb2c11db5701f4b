"""Find the condition and collision energy at which the model best predicts a lab's spectra."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.libraries.library import Library
from pepcast.models.card import Card
from pepcast.models.encoding import unusable_reasons
from pepcast.models.ions import ion_grid
from pepcast.models.store import Model
from pepcast.predict.calibration.paired import SIGNIFICANCE, p_of_no_gain
from pepcast.predict.fragments import choose_condition, energy_input, fill_grid, seen_ions
from pepcast.predict.observed_spectra import Coverage, grid_similarities, observed_grid

MIN_SPECTRA = 5
# More would cost time, and move the energy by less than the step in which it is given.
_MOST_SPECTRA = 200
_FEWEST_PEAKS = 3
# Similarity has one broad maximum in energy, so a coarse scan and ever finer steps find it.
_COARSE_ENERGIES, _FINE_STEPS = 5, (2.0, 1.0, 0.5)


@dataclass(frozen=True)
class Fragmentation:
    condition: str
    activation: str | None
    # None for a condition that knows no energies.
    collision_energy: float | None
    # What to add to an energy that the lab states, to get the model's. None where the spectra
    # state none, or ones that do not help, such as a timsTOF's ramp in eV.
    energy_shift: float | None
    spectra: int
    # Median Pearson correlations with these spectra: as fitted, and as the settings were.
    pearson: float
    pearson_before: float
    # Whether a paired test shows a gain over the settings as they were.
    improved: bool

    def applied_to(self, settings: Settings) -> Settings:
        predict = replace(
            settings.predict,
            condition=self.condition,
            activation=self.activation,
            collision_energy=self.collision_energy,
        )
        return replace(settings, predict=predict)

    def energies_of(self, stated: NDArray) -> NDArray[np.float64]:
        """The model's energy for each of a lab's spectra; NaN for the usual one."""
        return stated + (np.nan if self.energy_shift is None else self.energy_shift)

    def sentence(self) -> str:
        energy = f", at collision energy {self.collision_energy:g}" if self.collision_energy else ""
        return (
            f"The fragment model was calibrated on {self.spectra:,} spectra{energy}: median "
            f"Pearson {self.pearson:.3f}, against {self.pearson_before:.3f} before."
        )


class _Trial(NamedTuple):
    condition: int
    # That of a spectrum at the lab's median energy; NaN for the condition's usual one.
    energy: float
    # Whether each spectrum departs from it as its stated energy does from the median.
    follows_stated: bool
    similarities: pd.DataFrame

    @property
    def angles(self) -> NDArray[np.float64]:
        return self.similarities["spectral_angle"].to_numpy()


def fit_fragmentation(
    model: Model,
    spectra: Library,
    settings: PredictSettings,
    *,
    listed_only: bool = False,
    step: float = _FINE_STEPS[-1],
) -> Fragmentation | None:
    """Fit what `settings` leave open; None for fewer than MIN_SPECTRA usable spectra.

    With `listed_only`, an ion that is not listed is unknown, not small. The energy is a multiple
    of `step`, or an end of the model's range.
    """
    sample = _sample(spectra)
    if len(sample) < MIN_SPECTRA:
        return None
    coverages = None if listed_only else [Coverage.of(spectra)]
    scan = _EnergyScan(model, sample, coverages, settings, step)
    default = choose_condition(model.card, settings)
    [before] = scan.trials([(default, settings.collision_energy or np.nan, False)])
    if np.isfinite(before.angles).sum() < MIN_SPECTRA:
        return None
    best = scan.refined(scan.coarse([default]))
    if others := _other_conditions(model.card, settings):
        rival = scan.refined(scan.coarse(others))
        best = rival if scan.is_better(rival, best) else best
    condition = model.card.conditions[best.condition]
    has_shift = np.isfinite(best.energy - scan.median_stated) and best.follows_stated
    return Fragmentation(
        condition.name,
        condition.activation,
        None if np.isnan(best.energy) else best.energy,
        best.energy - scan.median_stated if has_shift else None,
        len(sample),
        float(best.similarities["pearson"].median()),
        float(before.similarities["pearson"].median()),
        scan.is_better(best, before),
    )


def _sample(spectra: Library) -> Library:
    """Usable spectra: one of each precursor before a second of any, in an order by hash."""
    table, peaks = spectra.precursors, spectra.fragments
    plain = (peaks.intensity > 0) & (peaks.loss == 0) & (peaks.number > 0) & (peaks.charge <= 2)
    counts = np.bincount(ragged.row_of_each(spectra.offsets)[plain], minlength=len(spectra))
    usable = (unusable_reasons(spectra.peptides) == "") & (table["charge"].to_numpy() > 0)
    rows = np.flatnonzero(usable & (counts >= _FEWEST_PEAKS))
    repeat = table.iloc[rows].groupby(["peptide", "charge"]).cumcount().to_numpy()
    # By other bits than those by which sequences are held out.
    shuffled = sequence_keys(spectra.peptides)[rows] << np.uint64(32)
    return spectra.take(rows[np.lexsort((shuffled, repeat))[:_MOST_SPECTRA]])


def _other_conditions(card: Card, settings: PredictSettings) -> list[int]:
    """The conditions that the settings allow, beside the one that they choose."""
    default = choose_condition(card, settings)
    if card.conditions[default].name in (settings.condition, settings.preferred_condition):
        return []
    return [
        index
        for index, condition in enumerate(card.conditions)
        if index != default
        and settings.activation in (None, condition.activation or "hcd")
        and (settings.collision_energy is None or condition.collision_energies)
    ]


def _best(trials: list[_Trial]) -> _Trial:
    return max(trials, key=lambda trial: np.nanmean(trial.angles))


class _EnergyScan:
    """Predicts one set of spectra again and again."""

    def __init__(
        self,
        model: Model,
        spectra: Library,
        coverages: list[Coverage] | None,
        settings: PredictSettings,
        step: float,
    ) -> None:
        self.model, self.spectra, self.settings, self.step = model, spectra, settings, step
        self.grid, self.observed = observed_grid(spectra, coverages)
        stated = spectra.precursors.reindex(columns=["collision_energy"])["collision_energy"]
        self.median_stated = float(stated.median()) if stated.notna().any() else np.nan
        self.departures = (stated - self.median_stated).fillna(0).to_numpy(np.float64)

    def trials(self, wanted: list[tuple[int, float, bool]]) -> list[_Trial]:
        """From each one's first fields. In one pass, they share the network's lower layers."""
        if not wanted:
            return []
        card, count = self.model.card, len(self.spectra)
        rows = np.tile(np.arange(count), len(wanted))
        energies = [
            energy_input(card.conditions[condition], energy + self.departures * follows_stated)
            for condition, energy, follows_stated in wanted
        ]
        columns = {
            "charge": np.array(self.spectra.precursors["charge"], np.int64)[rows],
            "condition": np.repeat([condition for condition, *_ in wanted], count),
            "energy": np.concatenate(energies),
        }
        peptides, seen = self.spectra.peptides, seen_ions(card, self.grid)
        grid = ion_grid(peptides.take(rows), columns["charge"], losses=False)
        predicted = fill_grid(self.model, peptides, rows, columns, grid, self.settings)
        return [
            _Trial(*each, grid_similarities(self.grid, self.observed, own, seen))
            for each, own in zip(wanted, np.split(predicted, len(wanted)), strict=True)
        ]

    def coarse(self, conditions: list[int]) -> _Trial:
        ways = [True, False] if self.departures.any() else [True]
        wanted = [(c, e, way) for c in conditions for e in self._coarse_energies(c) for way in ways]
        return _best(self.trials(wanted))

    def _coarse_energies(self, condition: int) -> list[float]:
        known = self.model.card.conditions[condition].collision_energies
        if not known or self.settings.collision_energy is not None:
            return [self.settings.collision_energy or np.nan]
        spaced = np.round(np.linspace(known[0], known[2], _COARSE_ENERGIES) / self.step) * self.step
        return sorted(set(spaced.clip(known[0], known[2]).tolist()))

    def refined(self, start: _Trial) -> _Trial:
        known = self.model.card.conditions[start.condition].collision_energies
        if not known or self.settings.collision_energy is not None:
            return start
        best = start
        for step in (step for step in _FINE_STEPS if step >= self.step):
            wanted = [
                (best.condition, energy, best.follows_stated)
                for energy in (best.energy - step, best.energy + step)
                if known[0] <= energy <= known[2]
            ]
            best = _best([best, *self.trials(wanted)])
        return best

    def is_better(self, one: _Trial, other: _Trial) -> bool:
        gains = one.angles - other.angles
        p_value = p_of_no_gain(gains, sequence_keys(self.spectra.peptides))
        return bool(np.nanmean(gains) > 0 and p_value < SIGNIFICANCE)
