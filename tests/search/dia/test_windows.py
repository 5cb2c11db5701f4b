"""Windows whose edges wander, and one-off windows."""

from dataclasses import replace

import numpy as np
import pytest

from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.acquisition import Noise, fixed_windows
from pepcast.runtime import ledger
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import isolation_windows
from tests.search.dia.simulated import GRADIENT, search, simulate, with_decoys

EDGES = ["window_low", "window_high"]


def wandering(spectra, sd):
    scans = spectra.scans.copy()
    scans[EDGES] += np.random.default_rng(0).normal(0, sd, (len(scans), 2))
    return replace(spectra, scans=scans)


def with_extra_scans(spectra, count, repeats=1):
    """Copies of MS2 scans, under windows that are each taken `repeats` times in the run."""
    random, tandem = np.random.default_rng(0), np.flatnonzero(spectra.scans["ms_level"] == 2)
    extra = spectra.take(tandem[np.linspace(0, len(tandem) - 1, count * repeats).astype(int)])
    low, high = spectra.scans["window_low"].min(), spectra.scans["window_high"].max()
    lows, widths = (
        np.tile(random.uniform(*span, count), repeats) for span in ((low, high), (1, 90))
    )
    scans = extra.scans.assign(
        window_low=lows, window_high=lows + widths, rt=extra.scans["rt"] + 1e-4
    )
    return Spectra.concat([spectra, replace(extra, scans=scans)])


def windows_of(spectra):
    return isolation_windows(DiaRun.from_blocks("run", [spectra]))


def empty_run(windows, cycles):
    method = replace(GRADIENT, minutes=cycles / 30, windows=tuple(windows))
    return simulate(0, method, Noise(noise_peaks=1), present=0, unknowns=0).spectra()


@pytest.fixture(scope="module")
def clean():
    run = simulate()
    return run, run.spectra(), search(run, with_decoys())[1]


@pytest.mark.parametrize(
    "change",
    [
        lambda spectra: wandering(spectra, 0.002),
        lambda spectra: wandering(spectra, 0.2),
        lambda spectra: with_extra_scans(spectra, 60),
        lambda spectra: with_extra_scans(spectra, 3, repeats=6),
        lambda spectra: with_extra_scans(wandering(spectra, 0.02), 20),
    ],
    ids=["third decimal", "first decimal", "one-off", "seldom", "both"],
)
def test_an_lc_run_gives_the_hits_of_the_clean_run(clean, change):
    run, spectra, expected = clean
    result, found = search(run, with_decoys(), blocks=[change(spectra)])
    assert not result.evidence.infused and "chromatograms" in result.summary["scoring"]
    assert len(set(found["row"]) ^ set(expected["row"])) <= 0.01 * len(expected)
    both = found.merge(expected, on="row")
    assert np.isclose(both["intensity_x"], both["intensity_y"], rtol=0.01).mean() > 0.98


def test_the_scans_of_one_off_windows_are_counted(clean):
    with ledger.recording() as record:
        search(clean[0], with_decoys(), blocks=[with_extra_scans(clean[1], 7)])
    assert record.skipped_counts() == {("run", "MS2 scan of a one-off isolation window"): 7}


@pytest.mark.parametrize("cycles", [1, 12])
@pytest.mark.parametrize(
    "windows",
    [
        fixed_windows(500, 520, 2, overlap=1.5),
        fixed_windows(500, 530, 20, overlap=19.9),
        fixed_windows(500, 540, 4) + fixed_windows(502, 542, 4),
        [(low + step, low + step + 2) for low in range(500, 540, 4) for step in (0, 0.25)],
    ],
    ids=["narrow steps", "scanning", "staggered", "near twins"],
)
def test_distinct_windows_stay_distinct(windows, cycles):
    spectra = empty_run(windows, cycles)
    exact = windows_of(spectra)
    np.testing.assert_allclose([window[:2] for window in exact], sorted(windows), atol=1e-3)
    moved = windows_of(wandering(spectra, 0.005))
    assert [window.scans.tolist() for window in moved] == [w.scans.tolist() for w in exact]
