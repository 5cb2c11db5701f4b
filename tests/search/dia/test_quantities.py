from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pepcast.data.simulate.acquisition import Noise, fixed_windows
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.search.dia.run.quantities import bounds_factor
from tests.search.dia.simulated import GRADIENT, MZ_RANGE, search, simulate, targets, with_decoys


@cache
def with_broad_peaks():
    """Every fifth peak is two and a half times as broad as the rest."""
    sample = make_sample(targets(), abundance=np.where(np.arange(len(targets())) % 3, 0, 3e6))
    table = sample.ions.precursors
    table = table.assign(
        width=np.where(table.index % 5, 1, 2.5), elution=table["elution"].clip(0.2, 0.8)
    )
    run = SimulatedRun(replace(sample, ions=replace(sample.ions, precursors=table)), GRADIENT)
    return run, *search(run, with_decoys())


def test_a_broad_peak_is_not_cut():
    _, _, found = with_broad_peaks()
    broad = found["width"] > 0.2
    recovered = found["intensity"] / (found["abundance"] * found["width"])
    extent = found["rt_end"] - found["rt_start"]
    assert broad.sum() > 40
    assert extent[broad].median() > 1.8 * extent[~broad].median()
    assert recovered[broad].median() / recovered[~broad].median() == pytest.approx(1, abs=0.1)


def test_areas_follow_the_bounds_that_the_experiment_gives():
    _, result, found = with_broad_peaks()
    hits = result.evidence.hits
    chosen = hits["row"].isin(found["row"]).to_numpy()
    hits, cumulative = hits[chosen], result.evidence.measured.cumulative[chosen]
    before, after = (
        (hits["rt"] - hits["rt_start"]).to_numpy(),
        (hits["rt_end"] - hits["rt"]).to_numpy(),
    )
    assert bounds_factor(hits, cumulative, before, after) == pytest.approx(1, abs=0.002)
    assert np.median(bounds_factor(hits, cumulative, 2 * before, 2 * after)) == pytest.approx(
        1, abs=0.04
    )
    # A Gaussian has 76% of its area within its width at half height.
    half = found["width"].to_numpy() / 2
    assert np.median(bounds_factor(hits, cumulative, half, half)) == pytest.approx(0.74, abs=0.06)
    assert (bounds_factor(hits, cumulative, before * np.nan, after) == 1).all()


def test_the_figures_of_a_run_and_the_evidence_of_every_hit():
    run, result, found = with_broad_peaks()
    summary, evidence = result.summary, result.tables["evidence"]
    assert summary["mass_offset_ppm"] == pytest.approx(Noise().mass_offset_ppm, abs=1)
    assert summary["peak_width_seconds"] == pytest.approx(GRADIENT.peak_seconds, rel=0.2)
    assert 6 <= summary["points_per_peak"] <= 11
    assert result.tables["timeline"]["hits"].sum() == len(found)
    assert summary["signal"] == pytest.approx(run.spectra().intensity.sum(dtype=float), rel=1e-4)
    assert evidence["peptide"].tolist() == found["peptide"].tolist()
    for hit in evidence.head(50).itertuples():
        assert hit.times[0] < hit.rt_start < hit.rt_end < hit.times[-1]
        assert len(hit.intensity) == len(hit.traces) * len(hit.times) and "MS1" in hit.traces
        assert len(hit.labels) == len(hit.mz) == len(hit.observed) and hit.predicted[0] == 1


def test_staggered_windows_are_drawn_without_a_sawtooth():
    windows = fixed_windows(475, 725, 50) + fixed_windows(*MZ_RANGE, 50)
    run = simulate(0, replace(GRADIENT, windows=windows, peak_seconds=9))
    spectra = run.spectra()
    # One set of windows passes a third of what the other does.
    dim = np.repeat(spectra.scans["window_low"] % 50 == 25, np.diff(spectra.offsets)).to_numpy()
    blocks = [replace(spectra, intensity=np.where(dim, spectra.intensity / 3, spectra.intensity))]
    evidence = search(run, with_decoys(), blocks=blocks)[0].tables["evidence"].head(100)
    turns = []
    for hit in evidence.itertuples():
        trace = np.array(hit.intensity[: len(hit.times)])
        turns.append((np.diff(np.sign(np.diff(trace[trace > trace.max() / 10]))) != 0).sum())
    assert len(turns) == 100 and np.median(turns) == 1
