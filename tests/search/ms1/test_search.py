from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

from pepcast.data.curves import fit_curve
from pepcast.data.proteome.decoys import ENTRAPMENT_PREFIX
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.data.simulate.toy import toy_library, with_toy_mobility
from pepcast.runtime.settings import load_settings
from pepcast.search.ms1.calibration.calibrator import TooFewMatches
from pepcast.search.ms1.calibration.residue_effects import corrected_times
from pepcast.search.ms1.experiment import Ms1Experiment
from pepcast.search.ms1.fitting import cross_fit, fit_peak, ridge
from pepcast.search.ms1.match_scores import classify_matches
from pepcast.search.ms1.matching import match_masses
from pepcast.search.ms1.run_summary import run_result
from pepcast.search.ms1.search import calibrate, identify_proteins, pool_runs, score_matches
from pepcast.search.ms1.space import space_of_peptides
from pepcast.search.ms1.tables import ResultTables
from tests.search.ms1.samples import features_of, sample_of, space_of

SETTINGS = load_settings().ms1
PROTEINS = random_proteins(900, length=250)


@cache
def crowded(seed):
    """A space, the accessions that are present, and features of which most are foreign."""
    sample = sample_of(PROTEINS, seed, present=0.4, ionising=0.5, unknowns=20_000)
    return space_of(PROTEINS, seed), sample, features_of(sample, seed)


@cache
def calibrated(seed):
    space, _, features = crowded(seed)
    return calibrate(space, features, None, SETTINGS, 0)


def evidence_of(space, features, settings=SETTINGS):
    return score_matches(
        space, features, calibrate(space, features, None, settings, 0), settings, 0
    )


def accepted(space, found, q=0.01):
    return space.proteins["accession"][(found.q_value <= q) & ~space.decoy_protein]


def test_matching_agrees_with_brute_force():
    random = np.random.default_rng(0)
    masses, measured = random.uniform(1000, 1000.2, (2, 60))
    matches = match_masses(masses, pd.DataFrame({"mass": measured}), 10)
    expected = np.argwhere(np.abs(measured / masses[:, None] - 1) < 1e-5)
    assert sorted(matches[["peptide", "feature"]].to_numpy().tolist()) == expected.tolist()


def test_a_gaussian_is_found_on_a_uniform_background():
    random = np.random.default_rng(0)
    peak = fit_peak(np.append(random.normal(2, 0.5, 2000), random.uniform(-8, 8, 6000)), 16, 1.5)
    assert peak[:3] == pytest.approx((2, 0.5, 0.25), abs=0.04)
    assert fit_peak(np.zeros(9), 16).sigma > 0


def test_a_cross_fitted_model_cannot_recall_its_examples():
    rows, values = np.arange(30), np.ones(30)

    def fit(columns, used):
        return ridge(columns, values[used], np.ones(used.sum()), 1e-6)

    assert not cross_fit(lambda chosen: np.eye(30)[chosen], rows % 3, rows, fit).any()


@pytest.mark.parametrize("trials", [0, 2])
def test_the_classifier_learns_errors_but_not_sequences(trials):
    random = np.random.default_rng(0)
    sequence = random.integers(0, 40, 4000)
    decoy, folds = sequence % 2 == 0, sequence // 2 % 3

    def gap(column):
        scores = classify_matches(column[:, None], ~decoy, decoy, folds, trials, 0)
        return scores[~decoy].mean() - scores[decoy].mean()

    assert gap(random.normal(size=4000) + 2 * ~decoy) > 1
    assert gap(random.permutation(40)[sequence].astype(float)) < 1


def test_the_claimed_fdrs_hold_over_seeds():
    false, found, peptides = {0.01: [], 0.05: []}, [], []
    for seed in range(5):
        space, sample, features = crowded(seed)
        evidence = score_matches(space, features, calibrated(seed), SETTINGS, 0)
        assignment = identify_proteins(space, evidence, SETTINGS)
        for q, shares in false.items():
            shares.append((~accepted(space, assignment, q).isin(sample.proteins.index)).mean())
        found.append(len(accepted(space, assignment)))
        table = ResultTables(space, evidence.matches, assignment).peptides()
        table = table.query("q_value <= 0.1 and not decoy")
        peptides.append(table["peptide"].to_numpy() != features["peptide"][table["feature"]])
    assert min(found) > 150
    assert np.mean(false[0.01]) <= 0.015 and np.mean(false[0.05]) <= 0.065
    assert 0 < np.concatenate(peptides).mean() <= 0.11


def test_a_librarys_decoys_and_entrapment_hold_the_fdr_over_seeds():
    library, names = random_library(PROTEINS, charges=(2,), mz_range=(350, 1500)), []
    for seed in range(5):
        _, sample, features = crowded(seed)
        space = space_of_peptides(library.peptides, library.precursors, "KR", seed, entrapment=True)
        found = accepted(space, identify_proteins(space, evidence_of(space, features), SETTINGS))
        names.append(pd.DataFrame({"name": found, "true": found.isin(sample.proteins.index)}))
    pooled = pd.concat(names)
    assert len(pooled) > 1200 and pooled["true"].mean() >= 0.985
    assert 2 * pooled["name"].str.startswith(ENTRAPMENT_PREFIX).mean() <= 0.015


def test_the_published_scoring_works_and_finds_fewer():
    space, sample, features = crowded(0)
    paper = load_settings(["method=paper", "ms1.classifier_trials=0"]).ms1
    published, ours = (
        accepted(space, identify_proteins(space, evidence_of(space, features, each), each), 0.05)
        for each in (paper, SETTINGS)
    )
    assert 100 < len(published) < len(ours)
    assert published.isin(sample.proteins.index).mean() >= 0.925


def test_replicates_together_find_more_and_no_more_that_is_false():
    space, sample, _ = crowded(0)
    runs = [evidence_of(space, features_of(sample, seed).iloc[seed::2]) for seed in (0, 1)]
    *alone, together = (
        accepted(space, identify_proteins(space, evidence, SETTINGS), 0.05)
        for evidence in (*runs, pool_runs(runs))
    )
    assert len(together) > max(map(len, alone))
    assert together.isin(sample.proteins.index).mean() >= 0.925


@pytest.mark.parametrize("seed", range(3))
def test_another_species_finds_nothing(seed):
    space = space_of(random_proteins(900, 50 + seed, length=250))
    with pytest.raises(TooFewMatches, match=r"no protein|only \d+ peptides"):
        calibrate(space, crowded(seed)[2], None, SETTINGS, 0)


def test_mass_offset_and_drift_are_removed():
    space, _, features = crowded(0)
    drift = 1 + 1e-6 * (0.3 * features["rt"] - 8)
    run = calibrate(space, features.assign(mass=features["mass"] * drift), None, SETTINGS, 0)
    assert run.mass.centre == pytest.approx(-3.7, abs=0.6)
    assert run.mass.sigma == pytest.approx(0.7, abs=0.12)


class ToyPredictor:
    """Knows the simulator's times, or pure noise, and refuses what it was trained on."""

    def __init__(self, peptides, noise):
        self.peptides, self.noise = peptides, noise

    def fit(self, rows, rt, *, tune):
        peptides = self.peptides.take(rows)
        known = np.sort(toy_library(peptides, 2).precursors["rt"]), np.sort(rt)

        def predict(rows):
            wanted = self.peptides.take(rows)
            assert not wanted.stripped().isin(peptides.stripped()).any()
            if self.noise:
                return np.random.default_rng(0).choice(rt, len(wanted))
            return np.interp(toy_library(wanted, 2).precursors["rt"], *known)

        return predict


def test_a_network_never_sees_what_it_scores_and_counts_only_if_it_helps():
    space, _, features = crowded(0)
    additive, good, useless = (
        calibrate(space, features, predictor, SETTINGS, 0).rt_sigma
        for predictor in (
            None,
            ToyPredictor(space.peptides, False),
            ToyPredictor(space.peptides, True),
        )
    )
    assert good < 0.97 * additive
    assert useless < 1.05 * additive


def test_a_residues_effect_on_time_is_learned_among_random_matches():
    space, random = crowded(0)[0], np.random.default_rng(0)
    rows = np.arange(len(space.peptides))
    times = random.uniform(0, 60, len(rows))
    truth = times - 2 * space.count_residues("H", rows)
    peptide = random.choice(rows, 6000, replace=False)
    rt = truth[peptide] + np.append(random.normal(0, 0.5, 3000), random.uniform(-8, 8, 3000))
    corrected = corrected_times(space, rows % 3, times, rows, (peptide, rt, np.full(6000, 16)), 1.5)
    assert np.std(corrected - truth) < 0.15 < 1 < np.std(times - truth)


def search_with_mobility(seed, model):
    """Whether each protein at 5% is true, and the share of the best matches that is right."""
    space, sample, features = crowded(seed)
    predictor = model and partial(model, space)
    evidence = score_matches(space, features, calibrated(seed), SETTINGS, 0, predictor)
    proteins = accepted(space, identify_proteins(space, evidence, SETTINGS), 0.05)
    best = evidence.matches.nlargest(2000, "score")
    spelled = space.peptides.take(best["peptide"]).proforma().to_numpy()
    right = np.mean(spelled == features["peptide"].to_numpy()[best["feature"]])
    return proteins.isin(sample.proteins.index), right


def test_mobility_finds_more_at_the_same_fdr():
    def model(space, rows, charges):
        library = with_toy_mobility(toy_library(space.peptides.take(rows), charges))
        return library.precursors["ion_mobility"].to_numpy()

    lists = []
    for seed in range(3):
        (before, right_before), (after, right) = (
            search_with_mobility(seed, m) for m in (None, model)
        )
        assert after.sum() > before.sum() and right > right_before + 0.05
        lists.append(after)
    assert pd.concat(lists).mean() > 0.935


def test_a_mobility_model_that_knows_nothing_does_no_harm():
    def model(space, rows, charges):
        return np.random.default_rng(0).normal(1, 0.1, len(rows))

    (before, right_before), (after, right) = (search_with_mobility(0, m) for m in (None, model))
    assert after.sum() > 0.97 * before.sum() and right > right_before - 0.02


def test_the_false_share_holds_across_many_runs():
    """Each run has foreign ions of its own, so their false proteins differ and would add up."""
    space, sample, _ = crowded(0)
    results = {}
    for seed in range(12):
        own = features_of(sample, seed).query("proteins != ''")
        foreign = (
            crowded(1 + seed % 4)[2].query("proteins == ''").sample(frac=0.7, random_state=seed)
        )
        features = pd.concat(
            [own, foreign.assign(mass=foreign["mass"] + seed * 1.0005)], ignore_index=True
        )
        run = calibrate(space, features, None, SETTINGS, 0)
        evidence = score_matches(space, features, run, SETTINGS, 0)
        assignment = identify_proteins(space, evidence, SETTINGS)
        results[f"run{seed}"] = run_result(space, features, run, evidence, assignment)
    experiment = Ms1Experiment.of(space, results, SETTINGS)

    def false_share(names):
        return (~names.drop_duplicates().isin(sample.proteins.index)).mean()

    proteins, matrix = experiment.proteins, experiment.matrix()
    in_any_run = proteins.query("q_value <= 0.01 and not decoy")["proteins"]
    assert len(matrix) == experiment.overall["accepted"].sum() > 200
    assert false_share(matrix["proteins"]) <= 0.015 < false_share(in_any_run)
    assert false_share(proteins.query("accepted")["proteins"]) <= 0.015
    assert false_share(experiment.peptides.query("accepted")["protein_group"]) <= 0.015
    assert (proteins.query("accepted")["global_q_value"] <= 0.01).all()


def test_decoys_of_a_library_keep_lengths_and_ends_but_not_masses():
    library = random_library(random_proteins(30), charges=(2,))
    space = space_of_peptides(library.peptides, library.precursors, "KR", 0, entrapment=True)
    count, text = len(library), space.peptides.stripped()
    assert len(text) == 4 * count and text.is_unique
    assert space.proteins["entrapment"].tolist() == [False] * 30 + [True] * 30 + [False] * 60
    targets, decoys = (text[rows].to_list() for rows in (~space.decoy, space.decoy))
    assert [(len(t), t.count("K")) for t in targets] == [(len(d), d.count("K")) for d in decoys]
    assert np.mean(np.abs(space.mass[space.decoy] - space.mass[~space.decoy]) < 0.01) < 0.02


class SimulatorsTimes:
    """Knows the simulator's times, and counts the peptides that it is asked for."""

    def __init__(self, peptides):
        self.times, self.asked = toy_library(peptides, 2).precursors["rt"].to_numpy(), []

    def fit(self, rows, rt, *, tune):
        curve = fit_curve(self.times[rows], rt)

        def predict(wanted):
            self.asked.extend(wanted)
            return curve(self.times[wanted])

        return predict


def found_with(predictor, space, features, settings=SETTINGS):
    run = calibrate(space, features, predictor, settings, 0)
    evidence = score_matches(space, features, run, settings, 0)
    return accepted(space, identify_proteins(space, evidence, settings))


def test_the_network_predicts_only_what_is_promising_and_little_is_lost(monkeypatch):
    monkeypatch.setattr("pepcast.search.ms1.calibration.calibrator._SAMPLED_PEPTIDES", 1000)
    # Only the peptides of proteins that are plainly absent can be spared.
    proteins = random_proteins(3_000, length=250)
    space, sample = space_of(proteins), sample_of(proteins, 0, present=0.1, unknowns=40_000)
    features = features_of(sample, 0)
    staged, whole = (SimulatorsTimes(space.peptides) for _ in range(2))
    found = found_with(staged, space, features)
    expected = found_with(whole, space, features, replace(SETTINGS, quick_rt=False))
    assert len(set(staged.asked)) == len(staged.asked) < 0.9 * len(whole.asked)
    assert len(found) >= 0.97 * len(expected) and found.isin(sample.proteins.index).mean() >= 0.985


@pytest.mark.parametrize("count", [40, 5, 0])
def test_few_proteins_are_reported_and_a_blank_is_empty(count):
    right = false = 0
    for seed in range(3):
        space, _, features = crowded(seed)
        names = features["proteins"]
        present = names[names != ""].value_counts().index[:count]
        features = features[names.isin(present) | (names == "") & (features.index % 4 == 0)]
        with suppress(TooFewMatches):
            found = found_with(SimulatorsTimes(space.peptides), space, features)
            right, false = right + found.isin(present).sum(), false + (~found.isin(present)).sum()
    assert right >= 0.9 * 3 * count and false <= (count > 0)
