import numpy as np
import pandas as pd
import pytest

from pepcast.data import ragged
from pepcast.data.runs.spectra import Spectra
from pepcast.search.dia.run import peak_store
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import disjoint_windows, isolation_windows
from pepcast.search.dia.scoring.competition import Claims, winners
from pepcast.search.dia.scoring.elution import peak_bounds, without_interference
from pepcast.search.dia.scoring.matching import macc, match_spectra, pick_apexes
from pepcast.search.dia.scoring.pool import commonest_mobility, extract_traces, make_pool


def pool_of(spectra, ppm, columns=2):
    """Each spectrum is a list of (m/z, intensity), or of (m/z, intensity, mobility)."""
    peaks = np.float32([peak for spectrum in spectra for peak in sorted(spectrum)])
    offsets = ragged.offsets_from_lengths(list(map(len, spectra)))
    return make_pool(peaks.reshape(-1, columns), offsets, ppm)


def run_of(spectra, **columns):
    mz, intensity = (np.array([p[k] for s in spectra for p in sorted(s)]) for k in (0, 1))
    usual = {"id": "", "ms_level": 2, "rt": np.arange(len(spectra)) / 60, "faims": 0.0}
    offsets = ragged.offsets_from_lengths(list(map(len, spectra)))
    block = Spectra(pd.DataFrame(usual | columns), mz, np.float32(intensity), offsets)
    return DiaRun.from_blocks("run", [block.take([0]), block.take(range(1, len(block)))])


def crowded(seed, columns=2):
    """So dense that a fragment often has several peaks in tolerance; one scan is empty.

    The m/z pass 512, where the pool's bins change their width.
    """
    random = np.random.default_rng(seed)
    low, high = [511.5, 1, 0.8][:columns], [512.5, 99, 1.0][:columns]
    sizes = (40, 0, 1, 25, 60)
    spectra = [np.float32(random.uniform(low, high, (n, columns))).tolist() for n in sizes]
    mz = random.uniform(511.4, 512.6, (12, 5)).astype(np.float32)
    mz[0, 3:] = 0
    return spectra, mz, np.float32(random.uniform(0.1, 1, mz.shape) * (mz > 0))


def plain_near(spectra, scan, mz, ppm):
    """The peaks within tolerance, nearest first."""
    peaks = spectra[scan] if 0 <= scan < len(spectra) else []
    near = [peak for peak in peaks if abs(peak[0] - float(mz)) <= float(mz) * ppm * 1e-6]
    return sorted(near, key=lambda peak: abs(peak[0] - float(mz)))


@pytest.mark.parametrize("seed", range(4))
def test_the_pooled_matcher_equals_scan_by_scan_matching(seed):
    spectra, mz, weight = crowded(seed)
    matches, cosine, *others = match_spectra(pool_of(spectra, 30), mz, weight, 2 * weight)
    assert matches.max() >= 4
    for row, scan in np.ndindex(matches.shape):
        peaks = [plain_near(spectra, scan, value, 30) for value in mz[row]]
        library = weight[row][[bool(near) for near in peaks]]
        query = np.sqrt([near[0][1] for near in peaks if near])
        expected = library @ query / max(np.linalg.norm(library) * np.linalg.norm(query), 1e-9)
        assert (matches[row, scan], cosine[row, scan]) == pytest.approx(
            (len(query), expected), 1e-5
        )
        errors = [abs(p[0][0] / m - 1) for p, m in zip(peaks, mz[row].tolist(), strict=True) if p]
        rarity = 2 * library @ (1 - 0.75 * np.array(errors) / 30e-6)
        expected = [library @ query / max(np.linalg.norm(query), 1e-9), rarity, library @ query]
        assert [table[row, scan] for table in others] == pytest.approx(expected, 1e-5)


def test_macc_is_the_fifth_root_of_the_matches_times_the_cosine():
    assert macc(np.array([32]), np.array([0.9])) == pytest.approx(1.8)


@pytest.mark.parametrize("ppm", [3, 30, 1000])
def test_traces_hold_the_nearest_peaks(ppm):
    spectra, mz, _ = crowded(ppm)
    first = np.random.default_rng(ppm).integers(-2, 4, len(mz))
    intensity, errors, _ = extract_traces(pool_of(spectra, ppm), mz, first, 4)
    assert intensity.any()
    for row, ion, point in np.ndindex(intensity.shape):
        near = plain_near(spectra, first[row] + point, mz[row, ion], ppm)
        error = (near[0][0] / float(mz[row, ion]) - 1) * 1e6 if near else 0
        assert intensity[row, ion, point] == (near[0][1] if near else 0)
        assert errors[row, ion, point] == pytest.approx(error, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_with_mobility_traces_sum_the_peaks_in_a_range(seed):
    spectra, mz, _ = crowded(seed, columns=3)
    ranges = np.float32(
        np.random.default_rng(seed).uniform(0.75, 0.9, (len(mz), 1)) + np.r_[0, 0.12]
    )
    ranges[1] = np.nan
    traces = extract_traces(pool_of(spectra, 100, 3), mz, np.zeros(len(mz), int), 5, ranges)
    assert traces.intensity.max() > 99
    for row, ion, scan in np.ndindex(traces.intensity.shape):
        near = np.reshape(plain_near(spectra, scan, mz[row, ion], 100), (-1, 3))
        near = near[~((near[:, 2] < ranges[row, 0]) | (near[:, 2] > ranges[row, 1]))]
        expected = [0, 0, 0]
        if len(near):
            centre, _, mobility = np.average(near, 0, near[:, 1])
            expected = [near[:, 1].sum(), (centre / float(mz[row, ion]) - 1) * 1e6, mobility]
        assert [table[row, ion, scan] for table in traces] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_commonest_mobility_is_the_densest_of_the_peaks(seed):
    spectra, mz, votes = crowded(seed, columns=3)
    mz[1] = 0
    first, ranges = np.arange(len(mz)) % 3, np.float32([[0.82, 0.97]] * len(mz))
    found = commonest_mobility(pool_of(spectra, 60, 3), mz, votes, first, 3, ranges, 0.02)
    for row in range(len(mz)):
        ballots = [
            (mobility, vote * height**0.25)
            for value, vote in zip(mz[row], votes[row], strict=True)
            for scan in range(first[row], first[row] + 3)
            for _, height, mobility in plain_near(spectra, scan, value, 60)
            if 0.82 <= mobility <= 0.97
        ]
        if not ballots:
            assert np.isnan(found[row])
            continue
        at, weight = np.transpose(ballots)
        support = weight * (1 - np.abs(at - at[:, None]) / (0.02 * at[:, None])).clip(0)
        assert found[row] == pytest.approx(np.average(at, None, support[support.sum(1).argmax()]))


@pytest.mark.parametrize("seed", range(4))
def test_competition_equals_claiming_sets_of_peaks(seed):
    random, count = np.random.default_rng(seed), 150
    apex, low = random.integers(0, 12, count), random.choice([500.0, 520.0], count)
    mz = np.float32([random.permutation(12)[:4] * 50 + 300 for _ in range(count)])
    claims = Claims(
        apex=apex,
        first=apex - 2,
        last=apex + 2,
        precursor_mz=low + 10,
        mz=mz,
        window_low=low,
        window_high=low + 20,
        faims=random.choice([-45.0, -60.0], count),
        mobility=random.choice([0.8, 1.0], count) if seed % 2 else np.full(count, np.nan),
        matched_mz=mz * (random.random(mz.shape) < 0.8),
    )
    claimed, expected = set(), []
    for claim in map(Claims._make, zip(*claims, strict=True)):
        where = claim.window_low, claim.faims, str(claim.mobility)
        peaks = [(where, claim.apex, value) for value in claim.matched_mz if value]
        expected.append(sum(peak in claimed for peak in peaks) < len(peaks) / 2)
        if expected[-1]:
            scans = range(claim.first, claim.last + 1)
            claimed |= {(where, scan, value) for scan in scans for value in claim.mz}
    assert 20 < sum(expected) < count - 20
    assert winners(claims, 10, 0.04).tolist() == expected


def gaussians(*tops, sd=2.0, points=40):
    return sum(np.exp(-np.square((np.arange(points) - top) / sd) / 2) for top in tops)


def picked(heights, span, half_width):
    mz, weight = np.float32([[400, 500, 600]]), np.float32([[0.8, 0.48, 0.36]])
    spectra = [
        list(zip(mz[0], h * weight[0] ** 2, strict=True)) * (h > 99) for h in heights.tolist()
    ]
    apexes = pick_apexes(pool_of(spectra, 10), mz, weight, weight, [span], None, 3, half_width)
    return sorted(zip(apexes.scan, apexes.width, strict=True))


def test_apexes_are_the_tops_of_the_elution_peaks_within_the_span():
    heights = 1e4 * gaussians(10, 30)
    # A Gaussian with SD 2 is above a quarter of its height within 3.3 scans of its top.
    assert picked(heights, (0, 40), 6) == [(10, 7), (30, 7)]
    assert picked(heights, (20, 40), 6) == [(30, 7)]
    assert picked(heights, (18, 22), 6) == []


def test_the_slopes_of_a_broad_peak_are_no_further_peaks():
    assert [scan for scan, _ in picked(1e7 * gaussians(20, sd=3), (0, 40), 3)] == [20]


def test_bounds_follow_the_width_of_a_peak_and_stop_at_its_neighbour():
    curves = [gaussians(15, sd=1.5), gaussians(15, sd=4), gaussians(15, 25)]
    profiles = np.float32(curves)[:, :31]
    narrow, broad, doubled = map(np.flatnonzero, peak_bounds(profiles, np.ones((3, 31), bool)))
    assert (narrow[0], narrow[-1]) == (11, 19)
    assert (broad[0], broad[-1]) == (5, 25)
    assert doubled[-1] == 20


def test_a_spike_on_a_fragment_hardly_adds_to_its_area():
    clean = np.float32([[[1, 4, 8, 10, 8, 4, 1]]])
    profile = clean[0] / np.linalg.norm(clean)
    np.testing.assert_allclose(without_interference(clean, profile), clean)
    spiked = clean + np.float32([0, 0, 0, 0, 0, 90, 200])
    assert without_interference(spiked, profile).sum() < 1.1 * clean.sum()


def pieces_of(cycle):
    low, high = np.array(cycle * 6, float).T
    run = run_of([[]] * len(low), window_low=low, window_high=high)
    return [(w.low, w.high, len(w.scans)) for w in disjoint_windows(run, isolation_windows(run))]


def test_windows_that_overlap_at_their_rims_share_the_overlap():
    cycle = [(low, low + 11) for low in range(400, 480, 10)]
    assert pieces_of(cycle)[:2] == [(400, 410.5, 6), (410.5, 420.5, 6)]


def test_staggered_windows_are_interleaved():
    cycle = [(400, 410), (410, 420), (420, 430), (405, 415), (415, 425), (425, 435)]
    assert pieces_of(cycle)[:3] == [(400, 405, 6), (405, 410, 12), (410, 415, 12)]


def test_one_range_of_mz_at_two_mobilities_is_two_windows():
    # Some sparse scans state less than their window's range.
    low, high = np.array([(0.6, 0.9), (0.9, 1.2), (0.63, 0.88), (0.95, 1.2)] * 3).T
    run = run_of(
        [[]] * 12, window_low=400.0, window_high=425.0, mobility_low=low, mobility_high=high
    )
    pieces = disjoint_windows(run, isolation_windows(run))
    assert [(w.mobility, len(w.scans)) for w in pieces] == [((0.6, 0.9), 6), ((0.9, 1.2), 6)]


@pytest.mark.parametrize("in_memory", [2**20, 64], ids=["in memory", "on disk"])
def test_a_run_gives_back_the_scans_and_the_stretch_of_ms1_that_are_asked_for(
    monkeypatch, in_memory
):
    monkeypatch.setattr(peak_store, "_MOST_BYTES_IN_MEMORY", in_memory)
    spectra = [[(mz + scan, scan + 1.0) for mz in range(300, 3000, 10)] for scan in range(4)]
    run = run_of(spectra, ms_level=[1, 2, 1, 2], window_low=400.0, window_high=425.0)
    peaks, offsets = run.read(np.array([3, 1]))
    assert peaks.tolist() == [list(peak) for peak in spectra[3] + spectra[1]]
    assert offsets.tolist() == [0, 270, 540]
    assert run.read_surveys(np.array([0, 2]), 400, 421)[0][:, 0].tolist() == [
        400,
        410,
        420,
        402,
        412,
        422,
    ]
    assert run.read_surveys(np.array([0]), 2985, 2995)[0][-1, 0] == 2990
