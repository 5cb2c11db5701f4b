import numpy as np
import pandas as pd
import pytest

from pepcast.data import ragged
from pepcast.data.chemistry.isotopes import TABLE_STEP, averagine_envelopes, averagine_table
from pepcast.data.chemistry.masses import ISOTOPE_SPACING, mass_to_mz
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.acquisition import Acquisition, Noise, diapasef
from pepcast.data.simulate.proteome import random_proteins
from pepcast.data.simulate.run import SimulatedRun
from pepcast.runtime.settings import load_settings
from pepcast.search.ms1.features.detect import find_features
from pepcast.search.ms1.features.envelopes import MAX_ISOTOPES, _claim, _measure, _next_isotope
from pepcast.search.ms1.features.traces import (
    MAX_GAP,
    MOBILITY_TOLERANCE,
    Traces,
    _smooth,
    link_centroids,
    mark_peak_starts,
    measure_tolerance,
)
from tests.search.ms1.samples import sample_of

SETTINGS = load_settings().features


def ideal_run(ions, minutes=2.0, voltages=(0.0,)):
    """Each ion is (mass, charge, apex, height, voltage); peaks under 1,000 are not recorded."""
    rt = np.arange(0, minutes, 0.02 / len(voltages))
    faims = np.resize(voltages, len(rt))
    scans = [{} for _ in rt]
    for mass, charge, apex, height, voltage in ions:
        for isotope, share in enumerate(averagine_envelopes([mass], 12)[0]):
            mz = float(mass_to_mz(mass + isotope * ISOTOPE_SPACING, charge))
            heights = height * share * np.exp(-0.5 * ((rt - apex) / 0.06) ** 2) * (faims == voltage)
            for scan in np.flatnonzero(heights > 1000):
                scans[scan][mz] = scans[scan].get(mz, 0) + heights[scan]
    peaks = np.array([peak for scan in scans for peak in sorted(scan.items())]).reshape(-1, 2)
    offsets = ragged.offsets_from_lengths([len(scan) for scan in scans])
    table = pd.DataFrame({"rt": rt, "faims": faims})
    return Spectra(table, peaks[:, 0].copy(), peaks[:, 1].astype(np.float32), offsets)


def plain_links(scans, tolerance):
    """A peak is (m/z, height, mobility)."""
    traces, owners = [], []

    def distance(trace, mz, mobility):
        _, trace_mz, heights, mobilities = np.transpose(trace)
        drift = (np.average(mobilities, weights=heights) - mobility) / MOBILITY_TOLERANCE
        return np.hypot(np.average(trace_mz, weights=heights) - mz, drift * mz * tolerance)

    for number, peaks in enumerate(scans):
        owner = {}
        for earlier in range(number - 1, number - 2 - MAX_GAP, -1):
            bids = {}
            for peak in set(range(len(peaks))) - set(owner):
                mz, _, mobility = peaks[peak]
                near = [
                    (distance(trace, mz, mobility), index)
                    for index, trace in enumerate(traces)
                    if trace[-1][0] == earlier
                ]
                if near and min(near)[0] <= mz * tolerance:
                    bids.setdefault(min(near)[1], []).append((min(near)[0], peak))
            owner |= {min(offers)[1]: index for index, offers in bids.items()}
        for peak, values in enumerate(peaks):
            if peak not in owner:
                owner[peak] = len(traces)
                traces.append([])
            traces[owner[peak]].append((number, *values))
            owners.append(owner[peak])
    return owners, traces


@pytest.mark.parametrize("spread", [0, 0.03])
@pytest.mark.parametrize("seed", range(5))
def test_linking_agrees_with_a_plain_version(seed, spread):
    random = np.random.default_rng(seed)
    scans = [
        [
            (mz, float(random.integers(1, 99)), 1 + spread * random.random())
            for mz in np.sort(random.uniform(500, 500.05, size))
        ]
        for size in random.integers(0, 8, 14)
    ]
    mz, height, mobility = np.array([peak for scan in scans for peak in scan]).T.copy()
    offsets = ragged.offsets_from_lengths([len(scan) for scan in scans])
    height, mobility = height.astype(np.float32), mobility[: None if spread else 0].astype("f4")
    owner, first, length = link_centroids(mz, height, mobility, offsets, 8e-6)
    owners, traces = plain_links(scans, 8e-6)
    assert owner.tolist() == owners
    assert first.tolist() == [trace[0][0] for trace in traces]
    assert length.tolist() == [trace[-1][0] - trace[0][0] + 1 for trace in traces]


def test_smoothing_is_a_convolution_that_skips_gaps():
    heights = np.array([3, 5, 0, 9, 8, 0, 2, 7, 7], np.float32)
    expected = [
        np.convolve(trace, [1, 2, 1])[1:-1] / np.convolve(trace > 0, [1, 2, 1])[1:-1]
        for trace in (heights[:7], heights[7:])
    ]
    smooth = _smooth(heights, np.array([0, 7, 9]), 2.0)
    assert smooth == pytest.approx(np.concatenate(expected), rel=0.01)


def test_the_next_isotope_agrees_with_a_plain_version():
    random = np.random.default_rng(0)
    mz = np.sort(np.repeat([500, 500.5], 30) + random.uniform(0, 0.02, 60))
    first, length = random.integers(0, 8, 60), random.integers(2, 9, 60)
    offsets, taken = ragged.offsets_from_lengths(length), random.random(60) < 0.2
    heights = random.lognormal(0, 0.7, offsets[-1]).astype(np.float32)
    dense = np.zeros((60, 16))
    dense[ragged.row_of_each(offsets), ragged.gather_spans(first, length)[0]] = heights
    traces = Traces(mz, first, length, offsets[:-1], heights, random.uniform(1, 1.02, 60))
    for trace, own in enumerate(dense[:30]):
        shared = (dense > 0) & (own > 0)
        cosine = dense @ own / np.linalg.norm(dense, axis=1) / np.linalg.norm(own)
        error = np.log((dense @ own + 1e-9) / (shared @ own**2 + 1e-9) / 0.6) / np.log(3)
        distance = (mz / (mz[trace] + 0.5) - 1) / 1e-5
        fit = cosine * (1 - error**2).clip(0) * (1 - distance**2 / 2)
        drift = (traces.mobility - traces.mobility[trace]) / MOBILITY_TOLERANCE
        fit *= (1 - drift**2 / 2) * (abs(drift) <= 1)
        fit *= (abs(distance) <= 1) & (cosine >= 0.6) & (shared.sum(axis=1) >= 2) & ~taken
        expected = (fit.argmax(), fit.max()) if fit.any() else (-1, 0)
        assert _next_isotope(traces, taken, trace, 0.5, 0.6, 1e-5) == pytest.approx(expected, 1e-5)


SHARES = np.maximum(averagine_table(MAX_ISOTOPES), np.float32(1e-9))


def expected_shares(mass):
    return SHARES[round(mass / TABLE_STEP)]


def tangled_traces(seed):
    """Traces a sixth of an isotope step apart, so that charges 1 to 3 compete for them."""
    random = np.random.default_rng(seed)
    mz = np.sort(
        900 + ISOTOPE_SPACING / 6 * random.integers(0, 24, 90) + random.normal(0, 2e-3, 90)
    )
    first, length = random.integers(0, 4, 90), random.integers(4, 9, 90)
    offsets = ragged.offsets_from_lengths(length)
    heights = random.lognormal(0, 0.5, offsets[-1]).astype(np.float32)
    return Traces(mz, first, length, offsets[:-1], heights, np.zeros(90))


def plain_claims(traces, seeds, thresholds):
    taken, scores, claims = np.zeros(len(traces.mz), bool), [], []

    def envelope(seed, charge):
        chain, score, shares = [seed], 0, expected_shares(traces.mz[seed] * charge)
        for ratio in shares[1:] / shares[:-1]:
            trace, fit = _next_isotope(
                traces, taken, chain[-1], ISOTOPE_SPACING / charge, ratio, 1e-5
            )
            if trace < 0:
                break
            chain, score = [*chain, trace], score + fit
        return score, charge, chain

    for seed, threshold in zip(seeds, thresholds, strict=True):
        score, charge, chain = max(envelope(seed, charge) for charge in (1, 2, 3))
        scores.append(0 if taken[seed] else score)
        if scores[-1] >= threshold:
            taken[chain] = True
            claims.append((charge, chain))
    return scores, claims


@pytest.mark.parametrize("seed", range(3))
def test_claiming_and_measuring_envelopes_agree_with_plain_versions(seed):
    traces, random = tangled_traces(seed), np.random.default_rng(seed)
    seeds, thresholds = random.permutation(90), random.uniform(0.1, 1.2, 90)
    scores, charges, members = _claim(
        traces, seeds, thresholds, np.zeros(90, bool), 1, 3, 1e-5, SHARES
    )
    expected, claims = plain_claims(traces, seeds, thresholds)
    assert scores == pytest.approx(expected, rel=1e-5) and len(claims) > 10
    assert [(z, row[row >= 0].tolist()) for z, row in zip(charges, members, strict=True)] == claims

    dense = np.zeros((90, 12))
    rows = np.repeat(np.arange(90), traces.length)
    dense[rows, ragged.gather_spans(traces.first, traces.length)[0]] = traces.heights
    measured = np.column_stack(_measure(traces, members, charges, SHARES))
    for (charge, chain), found in zip(claims, measured, strict=True):
        shares = expected_shares(traces.mz[chain[0]] * charge)[: len(chain)]
        tallest = dense[chain[shares.argmax()]]
        at_apex, scans = dense[chain, tallest.argmax()], np.flatnonzero(tallest)
        height = at_apex.sum() / shares[at_apex > 0].sum()
        assert found == pytest.approx([tallest.argmax(), scans[0], scans[-1], height], rel=1e-5)


def test_only_deep_valleys_split_a_trace():
    heights = np.array([1, 10, 9, 10, 4, 2, 3, 8, 7, 5, 5, 1, 9], np.float32)
    starts = mark_peak_starts(heights, np.array([0, 10, 13]), 1.4)
    assert np.flatnonzero(starts).tolist() == [0, 5, 10, 11]


@pytest.mark.parametrize("charge", range(1, 7))
def test_an_envelope_gives_its_monoisotopic_mass_charge_apex_and_height(charge):
    # From charge 3 on, the monoisotopic peak is not the tallest.
    mass = 900.4 * charge
    [found] = find_features([ideal_run([(mass, charge, 1.0, 1e6, 0)])], SETTINGS).itertuples()
    assert (found.charge, found.rt) == (charge, pytest.approx(1.0))
    assert found.mass == pytest.approx(mass, abs=1e-4)
    assert found.intensity == pytest.approx(1e6, rel=0.2)


def test_isomers_that_share_a_trace_are_two_features():
    run = ideal_run([(1500.7, 2, 0.8, 1e6, 0), (1500.7, 2, 1.1, 5e5, 0)])
    assert find_features([run], SETTINGS)["rt"].tolist() == pytest.approx([0.8, 1.1])


def test_interleaved_envelopes_are_told_apart():
    run = ideal_run([(1500.7, 2, 1.0, 1e6, 0), (2251.35, 3, 1.02, 5e5, 0)])
    assert find_features([run], SETTINGS)["mass"].tolist() == pytest.approx([1500.7, 2251.35])


def test_each_faims_voltage_has_its_own_features():
    ions = [(1500.7, 2, 1.0, 1e6, -50), (1500.7, 2, 1.0, 2e5, -80)]
    found = find_features([ideal_run(ions, voltages=(-50, -65, -80))], SETTINGS)
    heights = found.set_index("faims")["intensity"].to_dict()
    assert heights == pytest.approx({-50: 1e6, -80: 2e5}, rel=0.2)


def test_a_long_run_gives_each_feature_once_however_it_is_cut():
    apexes = [1.0, 9.98, 10.0, 10.02, 20.0, 23.0]
    run = ideal_run([(1000.5 + 77 * n, 2, apex, 1e6, 0) for n, apex in enumerate(apexes)], 24)
    whole = find_features([run], SETTINGS)
    assert whole["rt"].tolist() == pytest.approx(apexes)
    blocks = [run.take(rows) for rows in np.array_split(np.arange(len(run)), 17)]
    pd.testing.assert_frame_equal(find_features(blocks, SETTINGS), whole)


def test_empty_scans_have_no_features():
    assert find_features([ideal_run([])], SETTINGS).empty


def test_the_tolerance_follows_the_scatter_of_the_run():
    run = ideal_run([(1000.5 + 77 * n, 2, n / 10, 1e6, 0) for n in range(20)])
    scatter = np.random.default_rng(0).normal(0, 4e-6, len(run.mz))
    rough = Spectra(run.scans, run.mz * (1 + scatter), run.intensity, run.offsets)
    assert measure_tolerance(run) == 6
    assert 12 < measure_tolerance(rough) < 22


def test_a_simulated_run_is_found_with_few_false_features():
    run = SimulatedRun(sample_of(random_proteins(40), 0), Acquisition(4, cycle_seconds=1))
    found, truth = find_features(run.blocks(), SETTINGS), run.truth

    def difference(column):
        return np.abs(truth[column].to_numpy()[:, None] - found[column].to_numpy())

    same = (difference("mz") < 0.01) & (difference("charge") == 0) & (difference("rt") < 0.1)
    assert same[(truth["scans"] >= 3) & (truth["isotopes"] >= 2)].any(axis=1).mean() > 0.88
    assert same.any(axis=0).mean() > 0.93


def test_ions_that_differ_only_in_mobility_are_two_features():
    one = ideal_run([(1500.7, 2, 1.0, 1e6, 0)])
    mobility = np.tile(np.float32([0.95, 1.02]), len(one.mz))
    intensity = (one.intensity[:, None] * np.float32([1, 0.5])).ravel()
    run = Spectra(one.scans, one.mz.repeat(2), intensity, one.offsets * 2, mobility)
    found = find_features([run], SETTINGS).sort_values("ion_mobility")
    assert found["ion_mobility"].tolist() == pytest.approx([0.95, 1.02])
    assert found["intensity"].tolist() == pytest.approx([1e6, 5e5], rel=0.2)
    assert "ion_mobility" not in find_features([one], SETTINGS)


def test_a_simulated_timstof_run_is_found_among_stray_ions():
    method, noise = diapasef(1.5, (0, 0)), Noise(noise_peaks=1000)
    run = SimulatedRun(sample_of(random_proteins(40), 0), method, noise)
    found, truth = find_features(run.blocks(), SETTINGS), run.truth
    same = np.ones((len(truth), len(found)), bool)
    for column, tolerance in {"mz": 0.02, "charge": 0, "rt": 0.1, "ion_mobility": 0.01}.items():
        same &= np.abs(truth[column].to_numpy()[:, None] - found[column].to_numpy()) <= tolerance
    assert same[(truth["scans"] >= 4) & (truth["isotopes"] >= 2)].any(axis=1).mean() > 0.88
    assert same.any(axis=0).mean() > 0.93
