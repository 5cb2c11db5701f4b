import numpy as np
import pandas as pd
import pytest

from pepcast.data import ragged
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import disjoint_windows, isolation_windows
from pepcast.search.dia.scoring.elution import without_interference
from pepcast.search.dia.scoring.peaks import compete, extract_traces
from pepcast.search.dia.scoring.pooling import macc, match_spectra, pick_apexes, pool_scans


def run_of(spectra, **columns):
    mz, intensity = (np.float32([p[k] for s in spectra for p in sorted(s)]) for k in (0, 1))
    scans = pd.DataFrame(
        {"ms_level": 2, "rt": np.arange(len(spectra)) / 60, "faims": 0.0} | columns
    )
    return DiaRun("run", scans, mz, intensity, ragged.offsets_from_lengths(list(map(len, spectra))))


def crowded(seed):
    """So dense that a fragment often has several peaks in tolerance; one scan is empty."""
    random = np.random.default_rng(seed)
    spectra = [random.uniform([500, 1], [501, 99], (n, 2)).tolist() for n in (40, 0, 1, 25, 60)]
    mz = random.uniform(499.9, 501.1, (12, 5)).astype(np.float32)
    mz[0, 3:] = 0
    return run_of(spectra), mz, np.float32(random.uniform(0.1, 1, mz.shape) * (mz > 0))


def plain_nearest(run, scan, mz, ppm):
    peaks = range(run.offsets[scan], run.offsets[scan + 1]) if scan >= 0 else []
    distances = {peak: abs(float(run.mz[peak]) - float(mz)) for peak in peaks}
    near = [peak for peak in peaks if distances[peak] <= float(mz) * ppm * 1e-6]
    return min(near, key=distances.get, default=None)


@pytest.mark.parametrize("seed", range(4))
def test_the_pooled_matcher_equals_scan_by_scan_matching(seed):
    run, mz, weight = crowded(seed)
    matches, cosine = match_spectra(pool_scans(run, np.arange(5)), mz, weight, 30.0)
    assert matches.max() >= 4
    for row, scan in np.ndindex(matches.shape):
        peaks = [plain_nearest(run, scan, value, 30) for value in mz[row]]
        library = weight[row][[peak is not None for peak in peaks]]
        query = np.sqrt(run.intensity[[peak for peak in peaks if peak is not None]])
        expected = library @ query / max(np.linalg.norm(library) * np.linalg.norm(query), 1e-9)
        assert (matches[row, scan], cosine[row, scan]) == pytest.approx(
            (len(query), expected), 1e-5
        )


def test_macc_is_the_fifth_root_of_the_matches_times_the_cosine():
    assert macc(np.array([32]), np.array([0.9])) == pytest.approx(1.8)


@pytest.mark.parametrize("seed", range(4))
def test_traces_hold_the_nearest_peaks(seed):
    run, mz, _ = crowded(seed)
    scans = np.random.default_rng(seed).integers(-1, 5, (len(mz), 4))
    intensity, ppm = extract_traces(run, scans, mz, 30)
    for row, ion, point in np.ndindex(intensity.shape):
        peak = plain_nearest(run, scans[row, point], mz[row, ion], 30)
        error = 0 if peak is None else (float(run.mz[peak]) / float(mz[row, ion]) - 1) * 1e6
        assert intensity[row, ion, point] == (0 if peak is None else run.intensity[peak])
        assert ppm[row, ion, point] == pytest.approx(error, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_competition_equals_claiming_sets_of_peaks(seed):
    run, mz, _ = crowded(seed)
    scans = np.random.default_rng(seed).integers([-1, 0, -1], 5, (len(mz), 3))
    claimed, expected = set(), []
    for row, ions in zip(scans, mz, strict=True):
        peaks = [[plain_nearest(run, scan, value, 90) for value in ions] for scan in row]
        apex = [peak for peak in peaks[1] if peak is not None]
        expected.append(sum(peak in claimed for peak in apex) < len(apex) / 2)
        claimed |= {peak for scan in peaks for peak in scan if expected[-1]}
    assert compete(run, scans, mz, 90, np.zeros(len(run.mz), bool)).tolist() == expected


def test_apexes_are_the_tops_of_the_elution_peaks_within_the_span():
    mz, weight = np.float32([[400, 500, 600]]), np.float32([[0.8, 0.48, 0.36]])
    heights = sum(1e4 * np.exp(-((np.arange(40) - top) ** 2) / 8) for top in (10, 30))
    run = run_of(
        [list(zip(mz[0], h * weight[0] ** 2, strict=True)) * (h > 99) for h in heights.tolist()]
    )
    pool = pool_scans(run, np.arange(40))

    def picked(*span):
        apexes, widths = pick_apexes(pool, mz, weight, weight, np.array([span]), 10.0, 3, 6)
        return sorted(zip(apexes[apexes >= 0], widths[apexes >= 0], strict=True))

    # A Gaussian with SD 2 is above a quarter of its height within 3.3 scans of its top.
    assert picked(0, 40) == [(10, 7), (30, 7)]
    assert picked(20, 40) == [(30, 7)]
    assert picked(18, 22) == []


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
