from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pepcast
from pepcast.conf.quant import FrameSettings
from pepcast.data.curves import Curve
from pepcast.data.runs.spectra import Spectra
from pepcast.data.runs.surveys import ms1_blocks
from pepcast.quant.ican.alignment import UNCHANGED, align, landmarks_of
from pepcast.quant.ican.extraction import plan_frames
from pepcast.quant.ican.frames import ion_currents, make_frames
from tests.shared_data import real


def landmarks(count, seed):
    random = np.random.default_rng(seed)
    mass = random.integers(800, 2400, count) * 1.0005 + random.normal(0, 0.03, count)
    rt = mass / 40 + random.normal(0, 8, count)
    return pd.DataFrame({"mz": mass / 2, "charge": 2, "rt": rt, "width": 0.4})


def drifted(marks):
    rt = 5 + 0.9 * marks["rt"] + 2 * np.sin(marks["rt"] / 8)
    noise = np.random.default_rng(9).normal(0, [0.03, 1e-6], (len(marks), 2))
    return marks.assign(rt=rt + noise[:, 0], mz=marks["mz"] * (1 + 6e-6 + noise[:, 1]))


@pytest.mark.parametrize(("strangers", "ranked"), [(1500, True), (10_000, False)])
def test_a_bent_drift_is_undone_among_strangers(strangers, ranked):
    reference = landmarks(1500, 0)
    run = pd.concat([drifted(reference), landmarks(strangers, 1)]).sample(frac=1, random_state=0)
    curve = align(run, reference, ranked=ranked).curve
    assert np.quantile(np.abs(curve(drifted(reference)["rt"]) - reference["rt"]), 0.95) < 0.1


@pytest.mark.parametrize("count", [3, 300, 10_000])
def test_unrelated_runs_are_not_aligned_though_mass_predicts_time(count):
    assert align(landmarks(count, 1), landmarks(1500, 0), ranked=False) is None


def test_two_real_runs_are_aligned():
    first, second = (
        landmarks_of(pepcast.detect_features(real(f"ms1/antibody_{n}.mzML.gz"))) for n in (1, 2)
    )
    curve, held_out = align(second[::2], first).curve, align(second[1::2], first).pairs
    before, after = (
        (held_out["reference_rt"] - rt).abs().median()
        for rt in (held_out["rt"], curve(held_out["rt"]))
    )
    assert len(held_out) > 50
    assert after < before / 2


def test_frames_gather_a_peak_and_drop_where_peptides_meet():
    rows = [
        ("AK", 500.0, 10.0), ("AK", 500.0, 10.4), ("AK", 500.0, 30.0),
        ("CK", 500.002, 31.0), ("DK", 500.003, 10.0), ("EK", 500.0, 12.0),
    ]  # fmt: skip
    psms = pd.DataFrame(rows, columns=["peptide", "mz", "rt"])
    frames = make_frames(psms.assign(charge=2, proteins="P", genes=""), 10, 2.5)
    assert frames[["peptide", "rt"]].to_numpy().tolist() == [["AK", 10.2], ["EK", 12], ["DK", 10]]


def test_peptides_that_differ_in_mobility_keep_their_frames():
    psms = pd.DataFrame({"peptide": ["AK", "CK", "DK"], "ion_mobility": [0.9, 1.0, 1.01]})
    frames = make_frames(psms.assign(mz=500.0, rt=10.0, charge=2, proteins="P", genes=""), 10, 1)
    assert frames[["peptide", "ion_mobility"]].to_numpy().tolist() == [["AK", 0.9]]


def test_only_a_whole_peak_has_an_area():
    rt = np.arange(100) / 100
    peaks = [1e3 * np.exp(-(((rt - apex) / 0.03) ** 2) / 2) for apex in (0.5, 0.5, -0.03)]
    heights = np.column_stack(peaks).astype(np.float32)
    mz, scans = np.arange(500.0, 503), pd.DataFrame({"rt": rt, "faims": 0})
    run = Spectra(scans, np.tile(mz, 100), heights.ravel(), np.arange(101) * 3)
    frames = mz, np.array([0.52, 0.36, 0.03]), 10, 0.2, np.full(3, np.nan)
    areas = ion_currents([run], UNCHANGED, *frames, peaks_only=True)
    np.testing.assert_allclose(areas, [60 * 1e3 * 0.03 * np.sqrt(2 * np.pi), np.nan, np.nan], 0.01)


def test_a_real_run_given_twice_has_the_ratio_of_its_peaks():
    features = pepcast.detect_features(path := real("ms1/antibody_1.mzML.gz"))
    marks, blocks = landmarks_of(features), list(ms1_blocks(path))
    psms = marks[:200].assign(
        peptide=list(map(str, range(200))), proteins="P", genes="", run="a", own_run="a"
    )
    plan = plan_frames({"a": marks, "b": marks}, psms, FrameSettings(None, None))
    tripled = [replace(block, intensity=3 * block.intensity) for block in blocks]
    once, again = plan.integrate("a", blocks), plan.integrate("b", tripled)
    assert np.isfinite(once).mean() > 0.7
    np.testing.assert_allclose(again, 3 * once, rtol=1e-3)


def test_ion_currents_agree_with_brute_force_however_the_run_is_cut():
    random = np.random.default_rng(0)
    scans = pd.DataFrame(
        {"rt": np.cumsum(random.uniform(0.01, 0.03, 60)), "faims": [-45, -65] * 30}
    )
    mz = np.sort(random.uniform(500, 500.1, (60, 20)), axis=1)
    heights = random.uniform(1, 9, mz.shape).astype(np.float32)
    mobility = random.uniform(1, 1.05, mz.shape).astype(np.float32)
    wanted = np.where(random.random(40) < 0.5, random.uniform(1, 1.05, 40), np.nan)
    run = Spectra(scans, mz.ravel(), heights.ravel(), np.arange(61) * 20, mobility.ravel())
    centres, times = random.uniform(499.98, 500.12, 40), random.uniform(1, 3.5, 40)
    curve = Curve(np.array([0.0, 1.0]), np.array([1.0, 3.0]))

    seconds = 60 * scans["rt"].diff(2).fillna(0).to_numpy()
    in_time = np.abs(curve(scans["rt"]) - times[:, None]) <= 0.2
    in_mz = np.abs(mz / centres[:, None, None] - 1) <= 5e-6
    in_mz &= ~(np.abs(mobility - wanted[:, None, None]) > 0.015)
    expected = (in_mz * heights * (in_time * seconds)[:, :, None]).sum(axis=(1, 2))
    assert 0 < (expected == 0).sum() < 20
    blocks = [run.take(rows) for rows in np.split(np.arange(60), [7, 8, 31])]
    found = ion_currents(blocks, curve, centres, times, 10, 0.4, wanted)
    np.testing.assert_allclose(found, np.where(expected > 0, expected, np.nan), rtol=1e-6)
