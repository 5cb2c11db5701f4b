"""Merging the raw points of real timsTOF frames, their peak shapes, and the cost of reading.

python -m benchmarks.timstof [MINUTES]     of a simulated .d at the real density; 0.5 by default
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, hardware
from pepcast.data.chemistry.isotopes import averagine_envelopes
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.runs.merge_points import peak_of_each
from pepcast.data.runs.read import iter_run, read_run
from pepcast.data.runs.scan import Scan
from pepcast.data.runs.spectra import Spectra
from pepcast.data.runs.vendor.bruker import iter_bruker
from pepcast.data.simulate.acquisition import Noise, diapasef
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample

FRAMES = DATA / "vendor/diaPASEF.d"
STRONGEST = 300
# No isotopes are this far apart, so it shows what chance gives.
WRONG_SPACING = 0.87


def shapes(frame: Scan) -> None:
    assert frame.mobility is not None
    peak = peak_of_each(frame.mz, frame.intensity, frame.mobility)
    logs = pd.DataFrame({"ppm": np.log(frame.mz) * 1e6, "percent": np.log(frame.mobility) * 100})
    size = np.bincount(peak)[peak]
    single = frame.intensity[size == 1]
    print(f"  single ions: {len(single) / (peak.max() + 1):.0%} of the peaks, ", end="")
    print(f"{single.mean():.0f} counts with an SD of {single.std():.0f}")
    weights = pd.Series(frame.intensity / np.bincount(peak, frame.intensity)[peak])
    errors = (logs - logs.mul(weights, axis=0).groupby(peak).transform("sum")).abs()
    # Stronger peaks saturate the detector, and gather the background of a wide range.
    usual = (size > 10) & (size <= 40)
    ppm = 1.4826 * errors["ppm"][usual].median()
    percent = 1.4826 * np.quantile(
        errors["percent"][usual], 0.5, weights=frame.intensity[usual], method="inverted_cdf"
    )
    print(f"  peaks of 11 to 40 points: a point's SD is {ppm:.0f} ppm; {percent:.2f}% of 1/K0 wide")


def envelopes(frame: Spectra, spacing: float) -> tuple[float, float]:
    """The share of the strongest peaks that lie in a row of three, and their median cosine to
    averagine at the best charge and monoisotopic peak.
    """
    assert frame.mobility is not None
    cosines = []
    for peak in np.argsort(frame.intensity)[-STRONGEST:]:
        near = np.abs(frame.mobility - frame.mobility[peak]) < 0.01
        near &= frame.intensity > frame.intensity[peak] / 20
        mz, heights, best = frame.mz[near], frame.intensity[near], np.nan
        for charge in range(1, 5):
            wanted = frame.mz[peak] + np.arange(-2, 4) * spacing / charge
            row = (np.abs(mz / wanted[:, None] - 1) < 15e-6) @ heights
            expected = averagine_envelopes([frame.mz[peak] * charge], 4)[0]
            for found in (row[first : first + 4] for first in range(3)):
                if found[:3].all():
                    cosine = found @ expected / np.linalg.norm(found) / np.linalg.norm(expected)
                    best = np.fmax(best, cosine)
        cosines.append(best)
    return float(np.isfinite(cosines).mean()), float(pd.Series(cosines).median())


def real_frames() -> None:
    points, peaks = list(iter_bruker(FRAMES, (1, 2))), read_run(FRAMES)
    kept = peaks.intensity.sum(dtype=float) / sum(
        scan.intensity.sum(dtype=float) for scan in points
    )
    count = sum(len(scan.mz) for scan in points)
    print(f"real frames: {count:,} points, {len(peaks.mz):,} peaks, {kept:.4%} of the intensity")
    shapes(points[0])
    for spacing in (ISOTOPE_SPACING, WRONG_SPACING):
        share, cosine = envelopes(peaks.take([0]), spacing)
        print(f"  spacing {spacing:.2f}: {share:.1%} in envelopes, median cosine {cosine:.3f}")


def reading(minutes: float) -> None:
    sample = make_sample(random_library(random_proteins(round(200 * minutes))))
    with tempfile.TemporaryDirectory() as folder:
        run = SimulatedRun(sample, diapasef(minutes), Noise(noise_peaks=8_000))
        path = run.write(Path(folder) / "run.d")
        points = sum(len(scan.mz) for scan in iter_bruker(path, (1, 2)))
        start = time.process_time()
        peaks = sum(len(block.mz) for block in iter_run(path))
        seconds = time.process_time() - start
    cycles = run.acquisition.cycles
    print(
        f"simulated .d: {points // cycles:,} points and {peaks // cycles:,} peaks a cycle; "
        f"{seconds / minutes:.1f} CPU s a minute, {points / seconds / 1e6:.1f}M points a second"
    )


if __name__ == "__main__":
    print(hardware())
    real_frames()
    reading(float(sys.argv[1]) if sys.argv[1:] else 0.5)
