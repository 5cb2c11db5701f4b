from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast.data import ragged
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.library import Library
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.acquisition import fixed_windows
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.runtime.settings import load_settings
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.heavy import heavy_forms, heavy_partners
from pepcast.search.dia.run import spectrum_matches
from pepcast.search.dia.run.calibration import RunCalibration
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.spectrum_features import signal_around
from pepcast.search.dia.run.voltages import VoltageModel
from pepcast.search.dia.run.window_peaks import WindowedRun
from pepcast.search.dia.run.windows import isolation_windows
from pepcast.search.dia.scoring.competition import Claims, compete
from pepcast.search.dia.scoring.pool import make_pool
from tests.search.dia.simulated import GRADIENT, MZ_RANGE, search, simulate, targets, with_decoys
from tests.search.dia.test_kernels import run_of

INFUSION = replace(
    GRADIENT,
    minutes=0.03,
    windows=fixed_windows(MZ_RANGE[0], MZ_RANGE[1] + 8, 4),
    infusion=True,
    ms1=False,
    faims=(-40.0, -55.0, -70.0),
)


def multiplexed(run):
    """Every two scans of a run without MS1 become one, as a reader gives it: a row a window."""
    spectra = run.spectra()
    first = np.arange(len(spectra)) // 2 * 2
    both = spectra.take(np.column_stack([first, first + 1]).ravel())
    offsets = both.offsets[::2]
    order = np.lexsort((both.mz, ragged.row_of_each(offsets)))
    scans = spectra.scans.assign(**spectra.scans[["id", "scan", "rt"]].iloc[first].to_dict("list"))
    return [Spectra(scans, both.mz[order], both.intensity[order], offsets)]


def heavy_library(light):
    partners, peaks = heavy_partners(light.peptides), light.fragments
    mz = partners.fragment_mz(
        ragged.row_of_each(light.offsets), peaks.ion, peaks.number, peaks.charge
    )
    shift = (partners.masses() - light.peptides.masses()) / light.precursors["charge"]
    table = light.precursors.assign(peptide=partners.proforma(), mz=light.precursors["mz"] + shift)
    return replace(light, precursors=table, fragments=replace(peaks, mz=mz))


def test_a_multiplexed_silac_infusion_gives_its_light_peptides_and_no_heavy_one_as_another():
    light, heavy = targets(), heavy_library(targets())
    labelled = (heavy.precursors["mz"] > light.precursors["mz"]).to_numpy()
    present = labelled & (np.arange(len(light)) % 4 == 0)
    amounts = present * 10 ** np.random.default_rng(0).uniform(5, 6.5, len(light))
    sample = make_sample(
        Library.concat([light, heavy]), abundance=np.tile(amounts, 2), unknowns=200
    )
    run = SimulatedRun(sample, INFUSION)
    # The hardest case: absent light peptides with the very masses of a heavy one.
    twins = heavy.take(np.flatnonzero(present)[::15])
    names = "W" + parse_peptides(twins.precursors["peptide"]).stripped()
    twins = replace(twins, precursors=twins.precursors.assign(peptide=names))
    library, blocks = Library.concat([with_decoys(), twins]), multiplexed(run)

    result, found = search(run, library, blocks=blocks)
    assert result.summary["scoring"] == "spectra, by a neural network"
    assert (~found["false"]).sum() > 0.9 * present.sum() > 300
    assert found["false"].mean() <= 0.015
    assert (found["faims"] == found["faims_true"]).mean() > 0.85
    result, by_macc = search(run, library, "method=paper", blocks=blocks)
    assert result.summary["scoring"] == "spectra, by MaCC"
    assert by_macc["peptide"].isin(names).sum() > len(names) / 2 > 10


def test_a_multiplexed_lc_run_is_searched_in_both_windows():
    run = simulate(0, replace(GRADIENT, minutes=1.5, ms1=False), unknowns=100)
    _, found = search(run, with_decoys(), blocks=multiplexed(run))
    clear = run.truth[(run.truth["row"] >= 0) & (run.truth["fragments"] >= 6)]
    recall = clear["peptide"].isin(found["peptide"]).groupby(clear["mz"] // 50).mean()
    assert len(recall) == 4 and recall.min() > 0.75
    assert found["false"].mean() <= 0.015


def test_the_windows_of_a_multiplexed_scan():
    peaks, low = [[(300, 1)], [(300, 1)], [(300, 1)], [(400, 2)]], np.array([500.0, 504, 600, 700])
    run = run_of(peaks, id=list("aabc"), rt=[0, 0, 1, 2], window_low=low, window_high=low + 2)
    assert run.is_repeat.tolist() == [False, True, False, False]
    lows, highs = run.isolated_with(np.array([1, 2]))
    np.testing.assert_array_equal(lows, [[500, 504], [600, np.nan]])
    np.testing.assert_array_equal(highs, lows + 2)


def test_signal_is_the_mean_of_the_scans_that_isolate_a_precursor():
    spectra = [[(300, 10), (400, 10)], [(300, 30)], [(400, 50)], [(300, 70)], [(300, 90)]]
    low, faims = np.array([500, 501, 500, 500, 510.0]), [-40.0, -40, -50, -60, -40]
    run = run_of(spectra, window_low=low, window_high=low + 2, faims=faims)
    windows = isolation_windows(run)
    hit = pd.DataFrame({"window": [[w.scans[0] for w in windows].index(0)], "apex": 0})
    windowed = WindowedRun(run, windows, RunCalibration.none(10))
    own, beside = signal_around(windowed, hit, np.array([501.5]), np.float32([[300, 400, 500]]))
    assert own.height[0] * run.usual_floor == pytest.approx([20, 5, 0])
    assert own.seen[0].tolist() == [1, 0.5, 0] and own.scans[0] == 2
    assert beside.height[0] * run.usual_floor == pytest.approx([0, 50, 0])


def test_a_scan_keeps_its_best_matches_however_the_library_is_cut(monkeypatch):
    wide = replace(INFUSION, windows=fixed_windows(*MZ_RANGE, 100))
    run = DiaRun.from_blocks("run", simulate(0, wide).blocks())
    windowed = WindowedRun(run, isolation_windows(run), RunCalibration.none(30))
    search_with = windowed, Assays.from_library(with_decoys(), 12), load_settings([]).dia
    monkeypatch.setattr(spectrum_matches, "_PEAKS_FOR_A_MATCH", 10**9)
    monkeypatch.setattr(spectrum_matches, "_CELLS", 500)
    kept = spectrum_matches.best_matches(*search_with, by_macc=False)
    monkeypatch.setattr(spectrum_matches, "_ALWAYS_KEPT", 10**9)
    every = spectrum_matches.best_matches(*search_with, by_macc=False)
    assert len(every) > 10 * len(kept) and every["decoy"].any()
    best = every.groupby(["window", "apex"]).head(10).reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, best)


def test_the_pool_of_one_scan_is_no_larger_than_its_peaks():
    peaks = np.float32([np.linspace(200, 2000, 1000), np.ones(1000)]).T
    pool = make_pool(peaks, np.array([0, 1000]), 3)
    assert pool.bins.nbytes <= 1.01 * pool.peaks.nbytes


@pytest.mark.parametrize("seed", range(3))
def test_competition_over_multiplexed_scans_equals_comparing_all_pairs(seed):
    random, count = np.random.default_rng(seed), 200
    apex, low = random.integers(0, 30, count), random.choice([500, 505, 510, np.nan], (count, 2))
    # So close that peaks fall on both sides of the tolerance, and of the table's bins.
    mz = np.float32(random.uniform(600, 600.6, (count, 4)))
    claims = Claims(
        apex=apex,
        first=apex - random.integers(0, 6, count),
        last=apex + random.integers(0, 6, count),
        precursor_mz=random.uniform(498, 513, mz.shape),
        mz=mz,
        window_low=low,
        window_high=low + 2,
        faims=np.zeros(count),
        mobility=np.full(count, np.nan),
        matched_mz=mz[:, :3] * (random.random((count, 3)) < 0.9),
    )
    won, taken = [], np.zeros((count, 3), bool)
    for row, own in enumerate(map(Claims._make, zip(*claims, strict=True))):
        for other in won:
            if claims.first[other] <= own.apex <= claims.last[other]:
                source = claims.precursor_mz[other, :, None]
                inside = ((own.window_low - 1.1 <= source) & (source <= own.window_high)).any(1)
                ions = np.float64(mz[other, inside])
                taken[row] |= (np.abs(own.matched_mz[:, None] - ions) < 30e-6 * ions).any(axis=1)
        won += [row] * bool(2 * taken[row].sum() < (own.matched_mz > 0).sum())
    wins, claimed = compete(claims, 30, 0)
    assert 20 < len(won) < count - 20
    assert np.flatnonzero(wins).tolist() == won and (claimed == taken).all()


def test_the_voltage_of_a_charge_and_mz_is_learned():
    random = np.random.default_rng(0)
    mz, charge = random.uniform(400, 1000, 605), np.repeat([2, 3, 5], [300, 300, 5])
    best = -85 + 0.05 * mz - 12 * (charge > 2)
    model = VoltageModel.fit((best + random.normal(0, 4, 605)).round(-1), mz, charge)
    assert model.expected(mz, charge) == pytest.approx(best, abs=2)
    costs = model.costs(np.array([-50, -60, -80]), np.full(3, 700), np.full(3, 2))
    assert costs[0] < 0.1 < costs[1] < costs[2]
    assert VoltageModel.fit(np.zeros(605), mz, charge) is None


def test_heavy_forms_carry_the_labels_of_their_own_residues():
    light = Assays.from_library(targets(), 12)
    heavy, expected = heavy_forms(light), Assays.from_library(heavy_library(targets()), 12)
    np.testing.assert_allclose(heavy.mz, expected.mz, rtol=2e-7)
    names = light.precursors["peptide"].str
    shift = (8.0142 * names.count("K") + 10.0083 * names.count("R")) / light.precursor_charge
    np.testing.assert_allclose(heavy.precursor_mz, light.precursor_mz + shift, atol=1e-3)
