import numpy as np
import pytest

from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.runs.merge_points import (
    MOBILITY_RADIUS,
    MZ_RADIUS_PPM,
    merge_points,
    peak_of_each,
)
from pepcast.data.runs.mzml import iter_mzml
from pepcast.data.runs.read import read_run
from pepcast.runtime.errors import InputError
from tests.data.runs.samples import array, cv, mzml, precursor, spectrum
from tests.shared_data import real


def summits_by_brute_force(mz, intensity, mobility):
    dx = np.subtract.outer(np.log(mz), np.log(mz)) * 1e6 / MZ_RADIUS_PPM
    dy = np.subtract.outer(mobility, mobility) / MOBILITY_RADIUS
    near = (np.abs(dx) < 1) & (np.abs(dy) < 1)
    density = (near * (1 - dx**2) * (1 - dy**2)) @ intensity
    summit = np.where(near, density, 0).argmax(axis=1)
    while (summit[summit] != summit).any():
        summit = summit[summit]
    return summit


@pytest.mark.parametrize("seed", range(5))
def test_points_join_the_summits_that_brute_force_finds(seed):
    random = np.random.default_rng(seed)
    mz, intensity = 700 * (1 + random.uniform(0, 3e-4, 400)), random.lognormal(4, 1, 400)
    mobility = 0.8 + 0.0011 * random.integers(0, 200, 400)
    ours, plain = (
        peak_of_each(mz, intensity, mobility),
        summits_by_brute_force(mz, intensity, mobility),
    )
    assert 10 < ours.max() < 200
    assert np.array_equal(np.equal.outer(ours, ours), np.equal.outer(plain, plain))


def test_two_ions_of_one_mz_stay_apart_and_equal_points_merge():
    steps = np.arange(0.85, 1.05, 0.0011)
    heights = sum(1000 * np.exp(-0.5 * ((steps - centre) / 0.008) ** 2) for centre in (0.93, 0.97))
    mz, intensity, mobility = merge_points(np.full(len(steps), 500.0), heights + 1e-9, steps)
    strong = intensity > 1
    assert np.allclose(np.sort(mobility[strong]), [0.93, 0.97], atol=5e-4) and np.allclose(mz, 500)
    assert merge_points(np.full(4, 500.0), np.ones(4), np.ones(4))[1].tolist() == [4]
    assert len(merge_points(*np.empty((3, 0)))[0]) == 0


def test_merged_peaks_of_real_frames_keep_the_intensity_and_form_envelopes():
    run = read_run(real("vendor/diaPASEF.d"))
    points = list(iter_mzml(real("vendor/diaPASEF.mzML.gz"), (1, 2)))
    totals = np.add.reduceat(run.intensity.astype(float), run.offsets[:-1])
    assert np.allclose(totals, [scan.intensity.sum() for scan in points], rtol=2e-4)
    frame = run.take([0])
    assert len(frame.mz) < 0.6 * len(points[0].mz)
    top = np.argsort(frame.intensity)[-200:]
    others = frame.intensity > frame.intensity[top].min() / 5

    def share_with_isotope(spacing):
        steps = spacing / np.array([-4, -3, -2, -1, 1, 2, 3, 4])
        wanted = frame.mz[top, None, None] + steps[:, None]
        close = np.abs(frame.mobility[top, None, None] - frame.mobility[others]) < 0.01
        return ((np.abs(frame.mz[others] / wanted - 1) < 15e-6) & close).any(axis=(1, 2)).mean()

    assert share_with_isotope(ISOTOPE_SPACING) > 0.85 and share_with_isotope(0.87) < 0.1


def test_both_of_msconverts_forms_give_the_same_run(tmp_path):
    """The form with a spectrum for each step is made from the real one that combines them."""
    steps = []
    for scan in list(iter_mzml(real("vendor/diaPASEF.mzML.gz"), (2,)))[:2]:
        header = scan.header
        for value in np.union1d(scan.mobility, header.mobility_high)[::-1]:
            inside = scan.mobility == value
            time = cv(1000016, header.rt, 'unitAccession="UO:0000031"')
            parts = {
                "scan": time + cv(1002815, value),
                "precursor": precursor(header.precursor_mz, 13, 13),
            }
            steps.append(spectrum(1, scan.mz[inside], scan.intensity[inside], **parts))
    (tmp_path / "steps.mzML").write_text(mzml(*steps))
    ours = read_run(tmp_path / "steps.mzML")
    combined = read_run(real("vendor/diaPASEF.mzML.gz"), (2,)).take([0, 1])
    for name in ("mz", "intensity", "mobility", "offsets"):
        assert np.array_equal(getattr(ours, name), getattr(combined, name))
    for name in ("rt", "window_low", "mobility_high"):
        assert np.allclose(ours.scans[name], combined.scans[name])
    assert np.allclose(ours.scans["mobility_low"], combined.scans["mobility_low"], atol=0.002)


def test_both_conversions_of_diagonal_pasef_are_refused(tmp_path):
    time = cv(1000016, 1, 'unitAccession="UO:0000031"')
    steps = [
        spectrum(scan=time + cv(1002815, 1.3 - n / 1000), precursor=precursor(1000 - n))
        for n in range(300)
    ]
    arrays = (array(kind, [1, 2, 3]) for kind in (1000514, 1000515, 1003006, 1003157, 1003158))
    for spectra in (steps, [spectrum(arrays="".join(arrays))]):
        (tmp_path / "run").write_text(mzml(*spectra))
        with pytest.raises(InputError, match="window moves within a frame"):
            read_run(tmp_path / "run")


def with_mobility(mobility, kind=1003006):
    return spectrum(
        arrays=array(1000514, [9, 5, 7]) + array(1000515, [1, 2, 0]) + array(kind, mobility)
    )


def test_a_range_that_is_not_stated_is_unknown_and_empty_scans_need_no_array(tmp_path):
    empty = spectrum(2, [], [])
    (tmp_path / "run").write_text(mzml(empty, with_mobility([0.9, 1.1, 1.0]), empty))
    run = read_run(tmp_path / "run")
    assert run.offsets.tolist() == [0, 0, 2, 2] and run.mz.tolist() == [5, 9]
    assert np.allclose(run.mobility, [1.1, 0.9]) and run.scans["mobility_low"].isna().all()


def test_a_run_with_mobility_in_some_scans_only_is_refused(tmp_path):
    (tmp_path / "run").write_text(mzml(with_mobility([1, 1, 1]), spectrum(2)))
    with pytest.raises(InputError, match="only some of its scans have ion mobility"):
        read_run(tmp_path / "run")
