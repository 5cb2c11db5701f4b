"""DirectMS1: find the proteins in a run's features, or in several runs' together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.ms1 import Ms1Settings
from pepcast.search.ms1.assignment import Assignment, assign_features
from pepcast.search.ms1.calibration.calibrator import (
    FOLDS,
    USUALLY_SEEN,
    CalibratedMatches,
    EarlySearches,
)
from pepcast.search.ms1.calibration.mobility import MobilityPredictor, mobility_evidence
from pepcast.search.ms1.calibration.retention import RetentionPredictor
from pepcast.search.ms1.detectability import learn_detectability
from pepcast.search.ms1.match_scores import classify_matches, describe_matches
from pepcast.search.ms1.protein_scores import binomial_scorer, likelihood_scorer, quality_classes
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.stats.rescore import sequence_folds

# A match with less support would take its feature from a protein that may need it. Like the
# other constants of this search that name no paper, it was set on the data of benchmarks/ms1_gains.
_MIN_SUPPORT = 0.3


@dataclass(frozen=True)
class ScoredMatches:
    """Scored matches, sorted by peptide, and each peptide's chance to be seen."""

    # What `pool_runs` needs of the matches.
    POOLED_COLUMNS = ("peptide", "feature", "score", "quality", "support", "level", "counted")

    matches: pd.DataFrame
    detectability: NDArray[np.floating]


def calibrate(
    space: SearchSpace,
    features: pd.DataFrame,
    predictor: RetentionPredictor | None,
    settings: Ms1Settings,
    seed: int,
) -> CalibratedMatches:
    """Match the features, and calibrate mass and time on them. Raises TooFewMatches."""
    searches = EarlySearches(space, features, settings, seed)
    first = searches.first_search()
    network = None if settings.rt_model == "additive" else predictor
    state = None if network is None else searches.with_network_alone(first, network)
    if state is None:
        state = searches.with_additive_model(first)
        if settings.second_search:
            state = searches.second_search(state)
        if network is not None:
            state = searches.with_deep_model(state, network)
    return searches.within_windows(searches.with_confident_proteins(state))


def score_matches(
    space: SearchSpace,
    features: pd.DataFrame,
    run: CalibratedMatches,
    settings: Ms1Settings,
    seed: int,
    mobility: MobilityPredictor | None = None,
) -> ScoredMatches:
    """Give each match a `score`, its `quality` class, its `support` and its intensity `level`."""
    folds = sequence_folds(space.peptides, FOLDS, seed)
    matches, present = run.matches, space.peptides_of(run.confident)
    if mobility and "mobility" in settings.evidence and "ion_mobility" in features:
        matches = _with_mobility(space, features, matches, present, folds, mobility)
    peptide, ratio = matches["peptide"].to_numpy(), np.exp(matches["score"].to_numpy())
    detectability = learn_detectability(
        space,
        folds,
        np.flatnonzero(present),
        np.bincount(peptide, ratio, len(folds))[present],
        run.times if "detectability" in settings.evidence else None,
    )
    support = ratio * detectability[peptide]
    matches = matches.assign(score=np.log(support), detectability=detectability[peptide])

    # DirectMS1 takes all targets for positives, though most of their proteins are absent.
    positive = present if settings.protein_score == "likelihood" else ~space.decoy
    log_odds = classify_matches(
        describe_matches(space, features, matches, settings.evidence),
        positive[peptide],
        space.decoy[peptide],
        folds[peptide],
        settings.classifier_trials,
        seed,
    )
    if log_odds is not None:
        # Positives match at random as decoys do; what they have beyond that is true.
        matches["score"] = log_odds + np.log(space.decoy.sum() / positive.sum())
        support = np.maximum(np.expm1(matches["score"].to_numpy()), 0)
    intensity = features["intensity"].to_numpy()[matches["feature"]]
    level = np.full(len(matches), np.nan)
    if "abundance" in settings.evidence:
        level = _standardised(np.log(intensity), present[peptide] * support / (1 + support))
    matches = matches.assign(
        quality=quality_classes(matches["score"].to_numpy()),
        support=support,
        counted=(support >= _MIN_SUPPORT) | (settings.protein_score == "binomial"),
        level=level,
    )
    return ScoredMatches(matches, detectability.astype(np.float32))


def _with_mobility(
    space: SearchSpace,
    features: pd.DataFrame,
    matches: pd.DataFrame,
    present: NDArray[np.bool_],
    folds: NDArray[np.int64],
    predictor: MobilityPredictor,
) -> pd.DataFrame:
    """Add the evidence of mobility to the `score`, calibrated on the `present` peptides."""
    peptide = matches["peptide"].to_numpy(np.int64)
    predicted = predictor(peptide, features["charge"].to_numpy()[matches["feature"]])
    odds = np.exp(matches["score"].to_numpy()) * (present * space.prior * USUALLY_SEEN)[peptide]
    evidence = mobility_evidence(matches, features, predicted, odds, folds[peptide])
    return matches.assign(
        score=matches["score"] + evidence["log_ratio"],
        predicted_mobility=predicted,
        mobility_error=evidence["mobility_error"],
    )


def identify_proteins(
    space: SearchSpace, evidence: ScoredMatches, settings: Ms1Settings
) -> Assignment:
    matches = evidence.matches
    if settings.protein_score == "binomial":
        everything = np.ones(len(space.peptides), bool)
        return assign_features(space, matches, binomial_scorer(space, matches, everything))
    counted = matches["counted"].to_numpy()
    scorer = likelihood_scorer(space, matches[counted], evidence.detectability)
    found = assign_features(space, matches[counted], scorer)
    protein = np.full(len(matches), -1)
    protein[counted] = found.protein
    return found._replace(protein=protein)


def pool_runs(runs: Sequence[ScoredMatches]) -> ScoredMatches:
    """Pool the matches of replicates, to score proteins once on all of them."""
    starts = np.cumsum([0, *(run.matches["feature"].to_numpy().max(initial=0) + 1 for run in runs)])
    matches = pd.concat(
        run.matches.assign(feature=run.matches["feature"] + start)
        for run, start in zip(runs, starts, strict=False)
    ).sort_values("peptide", kind="stable", ignore_index=True)
    # The same foreign ion matches in every replicate, so support is averaged, not multiplied.
    matches = matches.assign(support=matches["support"] / len(runs))
    return ScoredMatches(matches, np.mean([run.detectability for run in runs], axis=0))


def _standardised(values: NDArray, weights: NDArray) -> NDArray[np.float64]:
    """In weighted SDs from the weighted mean; NaN if there is no weight or no spread."""
    known = np.isfinite(values) & (weights > 0)
    if not known.any() or np.ptp(values[known]) == 0:
        return np.full(len(values), np.nan)
    centred = values - np.average(values[known], weights=weights[known])
    return np.clip(
        centred / np.sqrt(np.average(centred[known] ** 2, weights=weights[known])), -3, 3
    )
