from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.acquisition import Noise, fixed_windows, variable_windows
from pepcast.runtime import ledger
from pepcast.search.dia.scoring.classifier import score_candidates
from pepcast.search.stats.fdr import accepted
from tests.search.dia.simulated import GRADIENT, MZ_RANGE, search, simulate, targets, with_decoys

INFUSION = replace(GRADIENT, minutes=0.07, windows=fixed_windows(*MZ_RANGE, 4), infusion=True)


def recall(run, found):
    clear = run.truth[(run.truth["row"] >= 0) & (run.truth["fragments"] >= 6)]
    return clear["peptide"].isin(found["peptide"]).mean()


@pytest.mark.parametrize("decoys", ["predicted", "borrowed"])
def test_the_false_share_at_a_claimed_one_percent(decoys):
    false = []
    for seed in range(3):
        library = with_decoys(seed)
        if decoys == "borrowed":
            library = Library.concat([targets(seed), decoy_library(targets(seed), seed)])
        run = simulate(seed, unknowns=2_000)
        _, found = search(run, library)
        assert recall(run, found) > 0.9
        false.append(found["false"].mean())
    assert np.mean(false) <= 0.015


def test_trees_take_over_where_no_line_divides_targets_from_decoys():
    random = np.random.default_rng(0)
    rows = np.arange(20_000)
    decoy, true = rows % 2 == 0, (rows % 2 == 1) & (rows < 10_000)
    two_sided = random.normal(size=len(rows)) + true * random.choice([-4, 4], len(rows))
    evidence = random.normal(size=len(rows)) + 3 * true
    candidates = pd.DataFrame({"row": rows, "place": 0, "width": 0, "evidence": evidence})
    assays = SimpleNamespace(decoy=decoy, lot=rows // 2)
    scored, kind = score_candidates(candidates.assign(other=two_sided), assays, seed=0)
    found = scored["row"][accepted(scored["score"], decoy[scored["row"]])]
    assert "trees" in kind and len(found) > 4_500
    assert (~true[found]).mean() <= 0.015


@pytest.mark.parametrize("scoring", ["chromatogram", "spectrum"])
def test_noise_and_another_species_find_nothing(scoring):
    noise = simulate(0, noise=Noise(noise_peaks=1_500), present=0, unknowns=0)
    for run in (noise, simulate(1)):
        result, found = search(run, with_decoys(0), f"dia.scoring={scoring}")
        assert len(result.evidence.hits) > 100
        assert found.empty
        assert "MaCC" in result.summary["scoring"]


@pytest.mark.parametrize(
    "changes",
    [
        {"windows": fixed_windows(475, 725, 50) + fixed_windows(*MZ_RANGE, 50), "cycle_seconds": 4},
        {"windows": variable_windows(targets().precursors["mz"], 5)},
        {"ms1": False},
        {"faims": (-45.0, -60.0)},
    ],
    ids=["staggered", "variable", "no MS1", "FAIMS"],
)
def test_peptides_are_found_where_they_elute(changes):
    run = simulate(0, replace(GRADIENT, **changes))
    _, found = search(run, with_decoys())
    true = found[~found["false"]]
    assert recall(run, found) > 0.85
    assert found["false"].mean() < 0.03
    assert ((true["rt"] - true["rt_true"]).abs() < true["width"]).mean() > 0.98
    assert (true["faims"] == true["faims_true"]).mean() > 0.6
    assert np.log(true[["intensity", "abundance"]]).corr().iloc[0, 1] > 0.7


def test_a_library_with_no_times_is_searched_throughout():
    library, run = with_decoys(), simulate()
    result, found = search(run, replace(library, precursors=library.precursors.assign(rt=np.nan)))
    assert recall(run, found) > 0.85
    assert "rt_calibration" not in result.tables


@pytest.mark.parametrize("minutes", [0.07, 0.4], ids=["two repeats", "twelve repeats"])
def test_an_infusion_is_recognised_and_scored_by_spectra(minutes):
    run = simulate(0, replace(INFUSION, minutes=minutes, ms1=False), unknowns=100)
    result, found = search(run, with_decoys())
    assert result.evidence.infused and result.summary["scoring"] == "spectra, by MaCC"
    assert recall(run, found) > 0.75
    assert found["false"].mean() < 0.03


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
    pd.testing.assert_frame_equal(whole.spectra, capped.spectra)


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


def test_a_library_too_small_for_one_percent_is_named():
    with ledger.recording() as record:
        _, found = search(simulate(), with_decoys().take(np.r_[:40, -40:0]))
    assert found.empty
    assert any("too small for a 1% FDR" in warning for warning in record.warnings)
