"""A peptide that shares one series of ions with what is in the sample must not pass for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast.data.chemistry.channels import Channels
from pepcast.data.libraries.channels import in_channels
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.runtime import ledger
from pepcast.search.dia.run import chromatogram_search
from pepcast.search.dia.scoring.mass_shift import (
    SHIFT_FEATURES,
    IonEvidence,
    shift_features,
    unshifted,
)
from tests.search.dia.simulated import GRADIENT, search, simulate, targets, with_decoys


def labelled_run(*channels, share=1.0):
    """This `share` of the precursors is in these channels, and the others are light."""
    chosen = np.random.default_rng(0).random(len(targets())) < share
    labelled = in_channels(targets().take(chosen), Channels.of(channels, [], []))
    sample = make_sample(Library.concat([labelled, targets().take(~chosen)]), present=0.8)
    return SimulatedRun(sample, GRADIENT)


def searched(run, library=None):
    with ledger.recording() as reported:
        found = search(run, library or with_decoys())[1]
    return found, " ".join(reported.warnings)


def test_the_odds_of_a_shift_sum_the_ions_that_hold_the_residue():
    random, lengths = np.random.default_rng(0), np.array([3, 7, 12, 30])
    shape = (len(lengths), 10)
    is_b, bond = random.random(shape) < 0.5, random.integers(1, lengths[:, None], shape)
    ions = IonEvidence(is_b, bond, random.exponential(5, shape), random.exponential(0.5, shape))
    seen = 0.93 * ions.expected / (ions.expected + 2.5)
    own = 1 - seen + seen * np.minimum(2 * np.expm1(2 * ions.support), 150)
    found = np.exp(np.sinh(list(shift_features(ions, lengths).values())))
    for row, length in enumerate(lengths):
        odds = [1 / own[row][is_b[row] == (at < bond[row])].prod() for at in range(length)]
        assert found[:, row] == pytest.approx([odds[0], odds[-1], np.mean(odds[1:-1])])


@pytest.mark.parametrize(
    ("channel", "preset"), [("silac_heavy", "silac"), ("dimethyl0", "dimethyl")]
)
def test_no_label_no_hit(channel, preset, monkeypatch):
    run = labelled_run(channel)
    found, warnings = searched(run)
    assert found["false"].sum() <= 2
    assert f"looks labelled ({channel})" in warnings and f"preset={preset}," in warnings
    monkeypatch.setattr(chromatogram_search, "unshifted", lambda _, score, __: score == score)
    assert searched(run)[0]["false"].sum() > 100


def test_light_peptides_are_found_among_heavy_ones():
    run = labelled_run("silac_heavy", share=0.5)
    found, light = searched(run)[0], run.truth[~run.truth["peptide"].str.contains("UNIMOD:2")]
    clear = light[(light["row"] >= 0) & (light["fragments"] >= 6)]
    assert found["false"].mean() <= 0.015
    assert clear["peptide"].isin(found["peptide"]).mean() > 0.9


def test_only_a_label_that_the_library_lacks_is_reported():
    channels = ("light", "silac_heavy")
    run = labelled_run(*channels)
    assert "looks labelled (silac_heavy)" in searched(run)[1]
    assert not searched(run, in_channels(with_decoys(), Channels.of(channels, [], [])))[1]
    assert not searched(simulate())[1]


def test_peaks_with_no_names_lose_no_hits():
    library, run = with_decoys(), simulate()
    nameless = replace(library.fragments, ion=0 * library.fragments.ion)
    found, warnings = searched(run, replace(library, fragments=nameless))
    assert len(found) >= 0.97 * len(searched(run)[0]) and not warnings


def test_one_relative_in_a_short_list_goes_and_the_decoys_that_show_its_tail_stay():
    decoy = np.arange(300) >= 60
    log_odds = np.r_[12, np.full(59, -8), np.random.default_rng(0).uniform(-1, 3, 240)]
    features = pd.DataFrame(dict.fromkeys(SHIFT_FEATURES, np.arcsinh(log_odds)))
    kept = unshifted(features.assign(ms1_evidence=0, intensity=1), -np.arange(300.0), decoy)
    assert np.flatnonzero(~kept).tolist() == [0]
