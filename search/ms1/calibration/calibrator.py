"""From matches on mass alone to matches with calibrated mass and time errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.ms1 import Ms1Settings
from pepcast.search.ms1.assignment import protein_q_values, score_proteins
from pepcast.search.ms1.calibration.mass import find_offset, fit_mass_trends
from pepcast.search.ms1.calibration.residue_effects import corrected_times
from pepcast.search.ms1.calibration.retention import (
    Calibrants,
    RetentionPredictor,
    blend_times,
    predict_additive,
    predict_deep,
)
from pepcast.search.ms1.fitting import ErrorMixture, fit_peak, log_t_density
from pepcast.search.ms1.matching import log_error_ratio, match_masses
from pepcast.search.ms1.protein_scores import binomial_scorer, quality_classes
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q, best_of_each
from pepcast.search.stats.rescore import sequence_folds

# DirectMS1's number.
FOLDS = 3
MIN_CALIBRANTS = 60
# The first of these FDRs that any protein passes makes the list of confident ones.
_CONFIDENT_Q = (ACCEPTED_Q, 0.05, REPORTED_Q)
# Matches are kept within this many standard deviations, of mass and of time.
_MASS_SIGMAS, _RT_SIGMAS = 3.5, 4.0
# The early searches cannot weigh peptides, so they leave out those below this share of the
# prior of a likely one.
_LIKELY_SHARE = 0.25
# Before detectability is learned: about the share of a confident protein's peptides that is seen.
USUALLY_SEEN = 0.4


class TooFewMatches(Exception):
    """A run cannot be calibrated; the message says how far it came."""


@dataclass(frozen=True)
class CalibratedMatches:
    """`matches` has `mass_error` (ppm) and `rt_error` too. `confidence` is the score of a confident
    protein, and 0 for the others. `times` are predicted for each peptide.
    """

    matches: pd.DataFrame
    confidence: NDArray[np.float64]
    calibrants: Calibrants
    times: NDArray[np.float64]
    mass: ErrorMixture

    @property
    def confident(self) -> NDArray[np.bool_]:
        return self.confidence > 0

    @property
    def rt_sigma(self) -> float:
        return self.calibrants.errors(self.times).sigma


@dataclass(frozen=True)
class Calibrator:
    """The searches that come before the last."""

    space: SearchSpace
    features: pd.DataFrame
    settings: Ms1Settings
    seed: int

    @cached_property
    def folds(self) -> NDArray[np.int64]:
        return sequence_folds(self.space.peptides, FOLDS, self.seed)

    def first_search(self) -> CalibratedMatches:
        """Find proteins by mass alone; their best matches fit the additive model of time."""
        ppm = self.settings.ppm
        if len(self.features) < MIN_CALIBRANTS:
            raise TooFewMatches(f"it takes at least {MIN_CALIBRANTS}")
        matches = match_masses(self.space.mass, self.features, ppm)
        likely = matches[self._likely[matches["peptide"]]]
        offset = find_offset(likely, self.space.decoy[likely["peptide"]], ppm)
        # The number of random matches that are as good.
        chance = ((likely["ppm"] - offset).abs() + ppm / 100) * likely["feature_density"]
        likely = likely.assign(score=-chance)
        confidence = self._confidence(likely)
        trusted = likely[self.space.peptides_of(confidence > 0)[likely["peptide"]]]
        calibrants = self._calibrants(trusted)
        mass = fit_peak(trusted["ppm"].to_numpy(np.float64), 2 * ppm, offset)
        times = predict_additive(self.space, self.folds, calibrants)
        matches["mass_error"] = matches["ppm"] - np.float32(mass.centre)
        return CalibratedMatches(matches, confidence, calibrants, times, mass)

    def second_search(self, first: CalibratedMatches) -> CalibratedMatches:
        """Search with time too, and fit both calibrations again to what that finds."""
        first = self.with_confident_proteins(first)
        own = self.space.peptides_of(first.confident)
        matches = self._near_in_time(first, _RT_SIGMAS + 1)
        near = matches["rt_error"].abs().to_numpy() < 2 * first.rt_sigma
        trusted = np.flatnonzero((own & self._likely)[matches["peptide"]] & near)
        folds = self.folds[matches["peptide"]]
        expected = fit_mass_trends(matches, self.features, folds, trusted, first.mass)
        matches["mass_error"] = matches["ppm"] - expected
        mass = fit_peak(matches["mass_error"].to_numpy()[trusted], first.mass.width)
        second = replace(first, matches=matches, mass=mass._replace(centre=first.mass.centre))

        calibrants = self._pure_calibrants(second)
        times = predict_additive(self.space, self.folds, calibrants)
        return replace(second, calibrants=calibrants, times=times)

    def with_deep_model(
        self, state: CalibratedMatches, predictor: RetentionPredictor
    ) -> CalibratedMatches:
        """Drop the additive model's outliers, and predict again what can still match."""
        matches, additive = self.within_windows(state).matches, state.times
        wanted = np.bincount(matches["peptide"], minlength=len(additive)) > 0
        calibrants = state.calibrants.near(additive)
        # Two folds cost half the tuning of three.
        halves = sequence_folds(self.space.peptides, 2, self.seed)
        tune = self.settings.rt_model == "tuned"
        deep = predict_deep(predictor, halves, calibrants, wanted, tune=tune)
        times = blend_times(additive, deep, halves, calibrants)
        state = replace(state, matches=matches, calibrants=calibrants, times=times)
        if not self.settings.second_search:
            return state
        # False calibrants flatten the curve; the narrower window holds fewer of them.
        calibrants = self._pure_calibrants(state := self.with_confident_proteins(state))
        times = blend_times(additive, deep, halves, calibrants)
        state = self._with_residue_effects(replace(state, calibrants=calibrants, times=times))
        calibrants = self._pure_calibrants(state := self.with_confident_proteins(state))
        return replace(state, calibrants=calibrants)

    def _with_residue_effects(self, state: CalibratedMatches) -> CalibratedMatches:
        own = state.matches[self.space.peptides_of(state.confident)[state.matches["peptide"]]]
        own = self.within_windows(replace(state, matches=own)).matches
        peptide = own["peptide"].to_numpy(np.int64)
        timeless = own["score"].to_numpy() - log_t_density(
            own["rt_error"].to_numpy(), state.rt_sigma
        )
        odds = np.exp(timeless) * self.space.prior[peptide] * USUALLY_SEEN
        examples = peptide, self.features["rt"].to_numpy()[own["feature"]], odds
        wanted = np.union1d(state.matches["peptide"], state.calibrants.peptide)
        times = corrected_times(
            self.space, self.folds, state.times, wanted, examples, state.rt_sigma
        )
        return replace(state, times=times)

    def with_confident_proteins(self, state: CalibratedMatches) -> CalibratedMatches:
        return replace(state, confidence=self._confidence(self.within_windows(state).matches))

    def within_windows(self, state: CalibratedMatches) -> CalibratedMatches:
        """Keep the matches with small errors, and give them the `score` that those earn."""
        near = state.matches["mass_error"].abs() <= _MASS_SIGMAS * state.mass.sigma
        matches = self._near_in_time(replace(state, matches=state.matches[near]), _RT_SIGMAS)
        matches["score"] = log_error_ratio(matches, self.features, state.mass.sigma, state.rt_sigma)
        return replace(state, matches=matches)

    def _near_in_time(self, state: CalibratedMatches, sigmas: float) -> pd.DataFrame:
        matches = state.matches
        errors = (
            self.features["rt"].to_numpy()[matches["feature"]] - state.times[matches["peptide"]]
        )
        near = np.abs(errors) <= sigmas * state.rt_sigma
        return matches[near].assign(rt_error=errors[near]).reset_index(drop=True)

    @cached_property
    def _likely(self) -> NDArray[np.bool_]:
        return self.space.prior >= _LIKELY_SHARE * np.quantile(self.space.prior, 0.9)

    def _confidence(self, matches: pd.DataFrame) -> NDArray[np.float64]:
        """The scores of the targets at 1% FDR; a list too short for that is cut at 10%."""
        likely = self._likely
        matches = matches[likely[matches["peptide"]]]
        matches = matches.assign(quality=quality_classes(matches["score"].to_numpy()))
        scores = score_proteins(self.space, matches, binomial_scorer(self.space, matches, likely))
        q = np.where(self.space.decoy_protein, np.nan, protein_q_values(self.space, scores))
        for limit in _CONFIDENT_Q:
            if (q <= limit).any():
                return np.where(q <= limit, scores, 0.0)
        raise TooFewMatches("no protein stands out from the decoys")

    def _pure_calibrants(self, state: CalibratedMatches) -> Calibrants:
        """Favour likely peptides of strong proteins, with small mass errors where few are random.

        Inside its window time does not count, or only what is already predicted well would be kept.
        """
        protein, peptide = self.space.members
        weight = np.zeros(len(self.space.peptides))
        np.maximum.at(weight, peptide, state.confidence[protein])
        weight *= self.space.prior * self._likely
        own = state.matches[weight[state.matches["peptide"]] > 0]
        own = self.within_windows(replace(state, matches=own)).matches
        odds = np.log(weight[own["peptide"]] / own["feature_density"])
        return self._calibrants(
            own.assign(score=odds - (own["mass_error"] / state.mass.sigma) ** 2 / 2)
        )

    def _calibrants(self, matches: pd.DataFrame) -> Calibrants:
        """The best match of each peptide, and of those the best."""
        best = matches.iloc[best_of_each(matches["peptide"].to_numpy(), matches["score"])]
        count = min(self.settings.calibrants, max(len(best) // 2, MIN_CALIBRANTS))
        best = best.nlargest(count, "score")
        rt = self.features["rt"].to_numpy()[best["feature"]]
        in_folds = np.bincount(self.folds[best["peptide"]], minlength=self.folds.max() + 1)
        if len(best) < MIN_CALIBRANTS or in_folds.min() < MIN_CALIBRANTS // 6:
            raise TooFewMatches(f"only {len(best)} peptides of confident proteins match")
        if np.ptp(rt) == 0:
            raise TooFewMatches("all matches have the same retention time")
        return Calibrants(best["peptide"].to_numpy(np.int64), rt)
