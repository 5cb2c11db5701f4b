"""The learned score of spectra: describe each precursor at its best scan, and classify it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.assays import Assays, AssaySource
from pepcast.search.dia.heavy import heavy_forms
from pepcast.search.dia.run.spectrum_features import describe_matches
from pepcast.search.dia.run.voltages import VoltageModel
from pepcast.search.dia.run.window_peaks import WindowedRun
from pepcast.search.dia.scoring.candidates import Candidates
from pepcast.search.dia.scoring.competition import Claims, compete
from pepcast.search.dia.scoring.elution import dot, share
from pepcast.search.dia.scoring.network import Network
from pepcast.search.stats.fdr import best_of_each
from pepcast.search.stats.rescore import confident_targets, rescore, sequence_folds

_DESCRIBED_AT_ONCE = 30_000
# The other constants were chosen with the features.
_SCORED_FOR_EACH_HIT, _ALWAYS_SCORED = 30, 3_000
# A network needs far more examples than a linear score does.
_HITS_FOR_NETWORK = 200
# Each network has folds of its own, and their mean is steadier than any.
_NETWORKS, _FOLDS = 3, 4
# With few hits, many folds keep the folds' scores alike.
_LINEAR_FOLDS = 12


def learned_scores(
    windowed: WindowedRun,
    library: AssaySource,
    matches: pd.DataFrame,
    seed: int,
    *,
    infused: bool,
    competing: bool,
) -> tuple[pd.DataFrame, str]:
    """One of the `matches` for each promising precursor, best first; and what its `score` is."""
    candidates = _promising(windowed, library, _best_scans(windowed, library, matches))
    assays = library.take(candidates.table["row"].to_numpy())
    claims = _claims(windowed, candidates, assays, infused)
    tolerance = windowed.calibration.fragments.tolerance
    if competing:
        candidates = _with_taken(candidates, compete(claims, tolerance, 0)[1])
    scores, kind = _scores(candidates, assays, seed)
    order = np.argsort(-scores, kind="stable")
    if competing:
        order = order[compete(Claims._make(column[order] for column in claims), tolerance, 0)[0]]
    scored = candidates.table[matches.columns].assign(score=scores)
    return scored.iloc[order].reset_index(drop=True), kind


def _best_scans(windowed: WindowedRun, library: AssaySource, matches: pd.DataFrame) -> pd.DataFrame:
    """A scan is best by its score, its signal, and how well its voltage suits the precursor."""
    rows, of_match = np.unique(matches["row"], return_inverse=True)
    parts = [
        library.take(part).precursors[["mz", "charge"]]
        for part in np.array_split(rows, len(rows) // _DESCRIBED_AT_ONCE + 1)
    ]
    mz, charge = pd.concat(parts).to_numpy(np.float64)[of_match].T
    voltage = windowed.run.voltages[windowed.scans_of(matches)]
    # The signal is of square roots, so twice its logarithm is that of an intensity.
    merit = np.log1p(matches["score"].to_numpy()) + 2 * np.log(matches["signal"].to_numpy())
    best = best_of_each(of_match, merit)
    highest = matches.groupby(of_match)["score"].transform("max").to_numpy()
    sure = best[confident_targets(highest[best], matches["decoy"].to_numpy()[best])]
    model = VoltageModel.fit(voltage[sure], mz[sure], charge[sure])
    costs = np.zeros(len(mz)) if model is None else model.costs(voltage, mz, charge)
    best = best_of_each(of_match, merit - costs)
    return matches.assign(voltage_cost=costs).iloc[best[np.argsort(mz[best], kind="stable")]]


def _promising(windowed: WindowedRun, library: AssaySource, hits: pd.DataFrame) -> Candidates:
    """Those with the most evidence, best first: a classifier learns most from hard decoys."""
    blocks = np.array_split(np.arange(len(hits)), len(hits) // _DESCRIBED_AT_ONCE + 1)
    described = Candidates.concat(
        [
            describe_matches(
                windowed, hits.iloc[block], library.take(hits["row"].to_numpy()[block])
            )
            for block in blocks
        ]
    )
    evidence = described.features["evidence"].to_numpy()
    sure = confident_targets(evidence, described.table["decoy"].to_numpy()).sum()
    count = max(_SCORED_FOR_EACH_HIT * sure, _ALWAYS_SCORED)
    return described.take(np.argsort(-evidence, kind="stable")[:count])


def _claims(windowed: WindowedRun, candidates: Candidates, assays: Assays, infused: bool) -> Claims:
    """A precursor claims its light and heavy ions; in an infusion, also at the next voltages."""
    run, scans, heavy = windowed.run, windowed.scans_of(candidates.table), heavy_forms(assays)
    if infused:
        moment, reach = np.unique(run.voltages, return_inverse=True)[1][scans], 1
        faims = np.zeros(len(scans))
    else:
        # The scans of a cycle to either side.
        moment = np.argsort(run.in_time_order(np.arange(len(run.scans))))[scans]
        reach, faims = 2 * len(windowed.windows), run.voltages[scans]
    forms = np.column_stack([assays.precursor_mz, heavy.precursor_mz])
    window_low, window_high = run.isolated_with(scans)
    return Claims(
        apex=moment,
        first=moment - reach,
        last=moment + reach,
        precursor_mz=forms.repeat(assays.mz.shape[1], axis=1),
        mz=np.column_stack([assays.mz, heavy.mz]),
        window_low=window_low,
        window_high=window_high,
        faims=faims,
        mobility=np.full(len(scans), np.nan),
        matched_mz=np.nan_to_num(assays.mz * (1 + 1e-6 * candidates.fragment_ppm)),
    )


def _with_taken(candidates: Candidates, taken: NDArray[np.bool_]) -> Candidates:
    """Add which of the matched peaks a candidate with more evidence explains."""
    weight = candidates.fragments[:, :, 0].astype(np.float32) * np.isfinite(candidates.fragment_ppm)
    features = candidates.features.assign(taken=share(dot(weight, taken), weight.sum(axis=1)))
    fragments = np.dstack([candidates.fragments, taken])
    return replace(candidates, features=features.astype(np.float32), fragments=fragments)


def _scores(candidates: Candidates, assays: Assays, seed: int) -> tuple[NDArray[np.float64], str]:
    features, decoy = candidates.features.to_numpy(), assays.decoy
    evidence = candidates.features["evidence"].to_numpy(np.float64)
    if confident_targets(evidence, decoy).sum() >= _HITS_FOR_NETWORK:
        trials = [
            rescore(
                np.arange(len(decoy)),
                decoy,
                sequence_folds(assays.peptides, _FOLDS, own),
                Network(features, candidates.fragments, own),
            )
            for own in range(_NETWORKS * seed, _NETWORKS * (seed + 1))
        ]
        if odds := [trial for trial in trials if trial is not None]:
            return np.mean(odds, axis=0), "a neural network"
    folds = sequence_folds(assays.peptides, _LINEAR_FOLDS, seed)
    scores = rescore(features, decoy, folds, start=evidence)
    if scores is None or len(scores) == 0:
        return evidence, "their evidence (too few hits to train a classifier)"
    return scores, "a linear classifier"
