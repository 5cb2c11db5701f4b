from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest

from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.acquisition import Noise, fixed_windows, variable_windows
from pepcast.data.simulate.signals import faims_transmission
from pepcast.search.dia.scoring import classifier
from tests.search.dia.simulated import GRADIENT, MZ_RANGE, search, simulate, targets, with_decoys

INFUSION = replace(GRADIENT, minutes=0.07, windows=fixed_windows(*MZ_RANGE, 4), infusion=True)


def recall(run, found):
    clear = run.truth[(run.truth["row"] >= 0) & (run.truth["fragments"] >= 6)]
    return clear["peptide"].isin(found["peptide"]).mean()


@pytest.mark.parametrize("decoys", ["predicted", "borrowed"])
def test_the_false_share_at_a_claimed_one_percent(decoys):
    false = []
    for seed in range(5):
        library = with_decoys(seed)
        if decoys == "borrowed":
            library = Library.concat([targets(seed), decoy_library(targets(seed), seed)])
        run = simulate(seed, unknowns=2_000)
        _, found = search(run, library)
        assert recall(run, found) > 0.9
        false.append(found["false"].mean())
    assert np.mean(false) <= 0.015


def test_the_neural_network_keeps_the_promise_too(monkeypatch):
    monkeypatch.setattr(classifier, "_HITS_FOR_NETWORK", 100)
    searches = [search(simulate(seed, unknowns=2_000), with_decoys(seed)) for seed in range(3)]
    assert all("network" in result.summary["scoring"] and len(f) > 400 for result, f in searches)
    assert np.mean([found["false"].mean() for _, found in searches]) <= 0.015


def test_boosted_trees_keep_the_promise_too(monkeypatch):
    monkeypatch.setattr(classifier, "_HITS_FOR_TREES", 100)
    # On so small a run they would lose to the linear score, and not be used.
    falling = count(500, -1)
    monkeypatch.setattr(classifier, "_count", lambda *_: next(falling))
    searches = [search(simulate(seed, unknowns=2_000), with_decoys(seed)) for seed in range(3)]
    assert all("trees" in result.summary["scoring"] and len(f) > 400 for result, f in searches)
    assert np.mean([found["false"].mean() for _, found in searches]) <= 0.015


@pytest.mark.parametrize("scoring", ["chromatogram", "spectrum"])
def test_noise_and_another_species_find_nothing(scoring):
    noise = simulate(0, noise=Noise(noise_peaks=1_500), present=0, unknowns=0)
    for run in (noise, simulate(1)):
        result, found = search(run, with_decoys(0), f"dia.scoring={scoring}")
        assert len(result.evidence.hits) > 100
        assert found.empty
        assert "too few hits to train" in result.summary["scoring"]


def test_peptides_are_found_where_they_elute():
    methods = [
        {"windows": fixed_windows(475, 725, 50) + fixed_windows(*MZ_RANGE, 50), "cycle_seconds": 4},
        {"windows": variable_windows(targets(1).precursors["mz"], 5)},
        {"ms1": False},
        {"faims": (-45.0, -60.0)},
    ]
    false = pd.concat([checked_hits(seed, m)["false"] for seed, m in enumerate(methods)])
    assert len(false) > 1_800 and false.mean() <= 0.015


def checked_hits(seed, method):
    run = simulate(seed, replace(GRADIENT, **method))
    _, found = search(run, with_decoys(seed))
    true = found[~found["false"]]
    assert recall(run, found) > 0.85
    assert ((true["rt"] - true["rt_true"]).abs() < true["width"]).mean() > 0.98
    assert (true["faims"] == true["faims_true"]).mean() > 0.6
    # FAIMS passes anything from all of a precursor to a hundredth of it, and no search can know
    # how much. So intensities are held to what was passed; with the abundance itself, r is 0.72.
    best = true.merge(run.sample.ions.precursors, "left", ["peptide", "charge"])["voltage"]
    passed = true["abundance"] * faims_transmission(best.to_numpy(), true["faims"].to_numpy())
    assert np.log(true["intensity"]).corr(np.log(passed)) > 0.8
    return found


def test_a_library_with_no_times_is_searched_throughout():
    library, run = with_decoys(), simulate()
    result, found = search(run, replace(library, precursors=library.precursors.assign(rt=np.nan)))
    assert recall(run, found) > 0.85
    assert "rt_calibration" not in result.tables


def test_an_infusion_is_recognised_and_scored_by_spectra():
    false = []
    # Two repeats of each window, and twelve.
    for seed, minutes in enumerate([0.07, 0.4, 0.07, 0.07]):
        run = simulate(seed, replace(INFUSION, minutes=minutes, ms1=False), unknowns=100)
        result, found = search(run, with_decoys(seed))
        assert result.evidence.infused and result.summary["scoring"].startswith("spectra")
        assert recall(run, found) > 0.75
        false += list(found["false"])
    assert len(false) > 1_500 and np.mean(false) <= 0.015


@pytest.mark.parametrize("way", ["fitted", "histogram", "deviation"])
def test_mass_correction_finds_the_offset_and_narrows_the_tolerance(way):
    run = simulate(0, INFUSION, Noise(mass_offset_ppm=-14), unknowns=100)
    result, found = search(run, with_decoys(), f"dia.mass_correction={way}")
    errors = result.tables["mass_calibration"].median()
    assert errors["ppm_before"] == pytest.approx(-14, abs=1.5)
    assert errors["ppm_after"] == pytest.approx(0, abs=1)
    assert 3 < result.summary["ppm"] < 16
    assert recall(run, found) > 0.75


def test_a_cap_on_the_pool_changes_no_result():
    whole, capped = (
        search(simulate(), with_decoys(), "method=paper", f"dia.max_pool={size}")[0]
        for size in ("null", 7)
    )
    pd.testing.assert_frame_equal(whole.evidence.spectra, capped.evidence.spectra)


def test_one_signal_gives_one_identification():
    run, library = simulate(), with_decoys()
    twins = library.take(library.precursors["peptide"].str.contains("L").to_numpy())
    renamed = twins.precursors.assign(peptide=twins.precursors["peptide"].str.replace("L", "I"))
    doubled = Library.concat([library, replace(twins, precursors=renamed)])

    def doubles(*overrides):
        found = search(run, doubled, *overrides)[1]
        return found.assign(same=found["peptide"].str.replace("L", "I")).duplicated(
            ["same", "charge"]
        )

    assert doubles("dia.compete=false").sum() > 100
    assert doubles().sum() == 0


def test_a_tiny_library_gives_its_clear_hits_and_no_false_ones():
    _, found = search(simulate(present=1), with_decoys().take(np.r_[:40, -40:0]))
    assert len(found) >= 5 and not found["false"].any()
