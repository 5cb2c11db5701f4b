"""From matches on mass alone to matches with calibrated mass and time errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import median_abs_deviation, rankdata

from pepcast.conf.ms1 import Ms1Settings
from pepcast.search.ms1.assignment import protein_q_values, score_proteins
from pepcast.search.ms1.calibration.mass import find_offset, fit_mass_trends
from pepcast.search.ms1.calibration.residue_effects import corrected_times
from pepcast.search.ms1.calibration.retention import (
    Calibrants,
    DeepTimes,
    RetentionPredictor,
    blend_times,
    predict_additive,
)
from pepcast.search.ms1.fitting import ErrorMixture, fit_peak, log_t_density
from pepcast.search.ms1.matching import log_error_ratio, match_masses
from pepcast.search.ms1.protein_scores import binomial_scorer, quality_classes
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q, best_of_each
from pepcast.search.stats.rescore import sequence_folds

# DirectMS1's number.
FOLDS = 3
# The additive model needs the first of these, and is sound from the second. The network needs less.
MIN_CALIBRANTS, _AMPLE_CALIBRANTS, _FEWEST_FOR_THE_NETWORK = 60, 150, 20
# The network suits a run if its median error is below this share of the times' median deviation.
_SUITED_ERROR = 0.3
# The first of these FDRs that any protein passes makes the list of confident ones.
_CONFIDENT_Q = (ACCEPTED_Q, 0.05, REPORTED_Q)
# With fewer matches of confident proteins, the offset may be lost among those of all proteins.
_MATCHES_FOR_AN_OFFSET = 3000
# Matches are kept within this many standard deviations, of mass and of time.
_MASS_SIGMAS, _RT_SIGMAS = 3.5, 4.0
# The early searches cannot weigh peptides, so they leave out those below this share of the
# prior of a likely one.
_LIKELY_SHARE = 0.25
# Before detectability is learned: about the share of a confident protein's peptides that is seen.
USUALLY_SEEN = 0.4
# The RT network predicts about this many peptides to teach its stand-in.
_SAMPLED_PEPTIDES = 6000
# So many of the best proteins count as present. Further on, the chance falls with the rank.
_LEADERS_FOR_A_CONFIDENT, _FEWEST_LEADERS, _RANK_POWER = 2.5, 100, 2.0
# In each round, the network predicts the peptides with at least these odds of a true match.
_LEAST_PROMISE = (0.1, 0.02, 0.01, 0.01)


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
class EarlySearches:
    """The searches that come before the last."""

    space: SearchSpace
    features: pd.DataFrame
    settings: Ms1Settings
    seed: int

    @cached_property
    def folds(self) -> NDArray[np.int64]:
        return sequence_folds(self.space.peptides, FOLDS, self.seed)

    @cached_property
    def halves(self) -> NDArray[np.int64]:
        """The network's folds: two cost half the tuning of three."""
        return sequence_folds(self.space.peptides, 2, self.seed)

    def first_search(self) -> CalibratedMatches:
        """Find proteins by mass alone, and their best matches. There are no times yet."""
        ppm = self.settings.ppm
        if len(self.features) < MIN_CALIBRANTS:
            raise TooFewMatches(f"it takes at least {MIN_CALIBRANTS}")
        matches = match_masses(self.space.mass, self.features, ppm)
        likely = matches[self._likely[matches["peptide"]]]
        offset = find_offset(likely, self.space.decoy[likely["peptide"]], ppm)
        for _ in range(2):
            # The number of random matches that are as good.
            chance = ((likely["ppm"] - offset).abs() + ppm / 100) * likely["feature_density"]
            likely = likely.assign(score=-chance)
            confidence = self._confidence(likely)
            trusted = likely[self.space.peptides_of(confidence > 0)[likely["peptide"]]]
            if len(trusted) >= _MATCHES_FOR_AN_OFFSET:
                break
            offset = find_offset(trusted, np.zeros(len(trusted), bool), ppm)
        calibrants = self._calibrants(trusted, _FEWEST_FOR_THE_NETWORK)
        mass = fit_peak(trusted["ppm"].to_numpy(np.float64), 2 * ppm, offset)
        matches["mass_error"] = matches["ppm"] - np.float32(mass.centre)
        return CalibratedMatches(matches, confidence, calibrants, np.empty(0), mass)

    def with_network_alone(
        self, first: CalibratedMatches, predictor: RetentionPredictor
    ) -> CalibratedMatches | None:
        """For a sample of few proteins. None for others, or if the network misses their times.

        Time had no part in finding them, so chance matches, as in a blank, do not pass.
        """
        peptide, rt = first.calibrants
        fewest_in_a_half = np.bincount(self.halves[peptide], minlength=2).min()
        if len(rt) >= _AMPLE_CALIBRANTS or fewest_in_a_half < _FEWEST_FOR_THE_NETWORK // 4:
            return None
        deep = DeepTimes(predictor, self.space, self.halves, first.calibrants, tune=False)
        deep.predict(peptide)
        if not np.median(np.abs(deep.times[peptide] - rt)) < _SUITED_ERROR * median_abs_deviation(
            rt
        ):
            return None
        matches = first.matches[
            first.matches["mass_error"].abs() <= _MASS_SIGMAS * first.mass.sigma
        ]
        deep.predict(np.unique(matches["peptide"]))
        # Detectability asks for the time of every peptide.
        deep.imitate(np.arange(len(deep.times)))
        return replace(first, matches=matches, times=np.nan_to_num(deep.times, nan=np.median(rt)))

    def with_additive_model(self, first: CalibratedMatches) -> CalibratedMatches:
        self._require(first.calibrants.peptide, MIN_CALIBRANTS)
        return replace(first, times=predict_additive(self.space, self.folds, first.calibrants))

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
        calibrants = state.calibrants.near(additive)
        wanted = np.union1d(matches["peptide"], state.calibrants.peptide)
        halves, tune = self.halves, self.settings.rt_model == "tuned"
        deep = DeepTimes(predictor, self.space, halves, calibrants, tune=tune)
        if self.settings.quick_rt and len(wanted) > 2 * _SAMPLED_PEPTIDES:
            self._predict_promising(replace(state, matches=matches), deep, wanted)
        else:
            deep.predict(wanted)
        times = blend_times(additive, deep.times, halves, calibrants)
        state = replace(state, matches=matches, calibrants=calibrants, times=times)
        if not self.settings.second_search:
            return state
        # False calibrants flatten the curve; the narrower window holds fewer of them.
        calibrants = self._pure_calibrants(state := self.with_confident_proteins(state))
        times = blend_times(additive, deep.times, halves, calibrants)
        state = self._with_residue_effects(replace(state, calibrants=calibrants, times=times))
        calibrants = self._pure_calibrants(state := self.with_confident_proteins(state))
        return replace(state, calibrants=calibrants)

    def _predict_promising(
        self, state: CalibratedMatches, deep: DeepTimes, wanted: NDArray
    ) -> None:
        """Ask the network for the peptides that may well be true, and imitate it for the others.

        Each round ranks the proteins by the times so far. None is dropped, and a decoy earns its
        predictions as a target does.
        """
        deep.predict(wanted[:: len(wanted) // _SAMPLED_PEPTIDES])
        deep.imitate(wanted)
        rough_sigma = state.calibrants.errors(_filled(deep.times, state.times)).sigma
        deep.predict(state.calibrants.peptide)
        sigma = state.calibrants.errors(_filled(deep.times, state.times)).sigma
        space, (peptide, rt, timeless) = self.space, self._timeless_odds(state, state.matches)
        leaders = _LEADERS_FOR_A_CONFIDENT * state.confident.sum() + _FEWEST_LEADERS
        for least in _LEAST_PROMISE:
            errors = rt - _filled(deep.times, state.times)[peptide]
            density = log_t_density(
                errors, np.where(deep.is_predicted[peptide], sigma, rough_sigma)
            )
            odds = np.bincount(peptide, timeless * np.exp(density), len(space.prior))
            scores = space.sum_by_protein(np.log1p(odds - USUALLY_SEEN * space.prior))
            protein_chance = np.minimum(leaders / rankdata(-scores), 1) ** _RANK_POWER
            deep.predict(np.flatnonzero(odds * space.max_by_peptide(protein_chance) >= least))

    def _timeless_odds(
        self, state: CalibratedMatches, matches: pd.DataFrame
    ) -> tuple[NDArray[np.int64], NDArray, NDArray]:
        """Each match's peptide, its time, and its odds if its protein is there, but for time."""
        peptide = matches["peptide"].to_numpy(np.int64)
        timeless = matches["score"] - log_t_density(matches["rt_error"].to_numpy(), state.rt_sigma)
        odds = np.exp(timeless.to_numpy()) * self.space.prior[peptide] * USUALLY_SEEN
        return peptide, self.features["rt"].to_numpy()[matches["feature"]], odds

    def _with_residue_effects(self, state: CalibratedMatches) -> CalibratedMatches:
        own = state.matches[self.space.peptides_of(state.confident)[state.matches["peptide"]]]
        examples = self._timeless_odds(
            state, self.within_windows(replace(state, matches=own)).matches
        )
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
        """The scores of the targets at 1% FDR; if there are none, at 5% or 10%."""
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
        weight = self.space.max_by_peptide(state.confidence) * self.space.prior * self._likely
        own = state.matches[weight[state.matches["peptide"]] > 0]
        own = self.within_windows(replace(state, matches=own)).matches
        odds = np.log(weight[own["peptide"]] / own["feature_density"])
        return self._calibrants(
            own.assign(score=odds - (own["mass_error"] / state.mass.sigma) ** 2 / 2)
        )

    def _calibrants(self, matches: pd.DataFrame, fewest: int = MIN_CALIBRANTS) -> Calibrants:
        """The best match of each peptide, and of those the best."""
        best = matches.iloc[best_of_each(matches["peptide"].to_numpy(), matches["score"])]
        count = min(self.settings.calibrants, max(len(best) // 2, MIN_CALIBRANTS))
        best = best.nlargest(count, "score")
        rt = self.features["rt"].to_numpy()[best["feature"]]
        self._require(best["peptide"].to_numpy(), fewest)
        if np.ptp(rt) == 0:
            raise TooFewMatches("all matches have the same retention time")
        return Calibrants(best["peptide"].to_numpy(np.int64), rt)

    def _require(self, calibrants: NDArray, fewest: int) -> None:
        in_folds = np.bincount(self.folds[calibrants], minlength=self.folds.max() + 1)
        if len(calibrants) < fewest or in_folds.min() < fewest // 6:
            raise TooFewMatches(f"only {len(calibrants)} peptides of confident proteins match")


def _filled(times: NDArray, others: NDArray) -> NDArray:
    return np.where(np.isnan(times), others, times)
