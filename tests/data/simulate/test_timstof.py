import numpy as np
import pandas as pd
import pytest

from pepcast.data import ragged
from pepcast.data.runs.read import read_run
from pepcast.data.simulate.acquisition import Noise, diapasef
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.timstof import without_mobility
from pepcast.data.simulate.toy import with_toy_mobility


@pytest.fixture(scope="module")
def run():
    library = with_toy_mobility(random_library(random_proteins(15)))
    return SimulatedRun(make_sample(library), diapasef(0.5), Noise(noise_peaks=20))


def apex_errors(truth, spectra):
    """The errors in ppm and 1/K0 of the tallest MS1 peak near each strong precursor."""
    surveys = spectra.take(spectra.scans["ms_level"] == 1)
    errors = []
    for ion in truth.query("abundance > 5e5 and 0.05 < rt < 0.45 and mz > 350").itertuples():
        frame = surveys.take([np.abs(surveys.scans["rt"] - ion.rt).argmin()])
        ppm = (frame.mz / ion.mz - 1) * 1e6
        peak = np.argmax(frame.intensity * (np.abs(ppm) < 25))
        errors.append((ppm[peak], frame.mobility[peak] - ion.ion_mobility))
    assert len(errors) > 30
    return np.array(errors).T


def test_peaks_lie_at_their_precursors_mobility_within_the_windows(run):
    spectra = run.spectra()
    ppm, mobility = apex_errors(run.truth, spectra)
    assert abs(np.median(ppm) - 3) < 1.5 and np.quantile(np.abs(mobility), 0.9) < 0.004
    scans = spectra.scans.iloc[ragged.row_of_each(spectra.offsets)]
    assert (spectra.mobility > scans["mobility_low"] - 1e-6).all()
    assert (spectra.mobility < scans["mobility_high"] + 1e-6).all()
    assert spectra.scans["rt"][:33].nunique() == 17
    flat = without_mobility(spectra)
    assert flat.mobility is None and len(flat.mz) < len(spectra.mz)
    assert np.isclose(flat.intensity.sum(), spectra.intensity.sum(), rtol=1e-4)


@pytest.mark.parametrize("name", ["run.d", "run.mzML"])
def test_the_written_run_is_read_back(run, tmp_path, name):
    read, made = read_run(run.write(tmp_path / name)), run.spectra()
    ranges = ["mobility_low", "mobility_high"]
    assert np.allclose(read.scans[ranges], made.scans[ranges], atol=0.002)
    same = made.scans.columns.drop(["id", *ranges])
    pd.testing.assert_frame_equal(read.scans[same], made.scans[same])
    assert np.isclose(read.intensity.sum(), made.intensity.sum(), rtol=0.02)
    ppm, mobility = apex_errors(run.truth, read)
    assert abs(np.median(ppm) - 3) < 1.5 and np.quantile(np.abs(mobility), 0.9) < 0.004
