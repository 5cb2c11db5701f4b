"""MS1 scans that alternate between m/z ranges, cut from a real run."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from pepcast.data import ragged
from pepcast.data.runs.mz_ranges import with_whole_ms1
from pepcast.data.runs.read import read_run
from pepcast.data.runs.scan import spell_ranges
from pepcast.data.runs.spectra import Spectra
from pepcast.data.runs.surveys import ms1_blocks
from pepcast.data.simulate.acquisition import Acquisition
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.quant.ican.alignment import UNCHANGED
from pepcast.quant.ican.frames import ion_currents
from pepcast.workflows.ms1.features import detect_features
from tests.data.runs.samples import cv, mzml, spectrum
from tests.shared_data import real

FULL = [(300, 2100)]
EDGES = np.geomspace(300.3, 2100, 37)
BOXES = [[(a - 0.5, b + 0.5) for a, b in zip(EDGES[n::3], EDGES[n + 1 :: 3], strict=False)]
         for n in range(3)]  # fmt: skip
SCHEMES = {
    "BoxCar": BOXES,
    "BoxCar after a full scan": [FULL, *BOXES],
    "segments": [[(300, 520.3)], [(520.3, 640)], [(640, 800)], [(800, 2100)]],
    "overlapping segments": [[(300, 700)], [(600, 2100)]],
    "a narrow scan after a full one": [FULL, [(500, 600)]],
}


@cache
def whole_run():
    return read_run(real("ms1/a549.mzML.gz"), (1,))


def cut(run, scheme, stated=True, voltages=(0.0,)):
    """Each scan becomes a cycle, at each voltage."""
    slots = [(ranges, voltage) for ranges in scheme for voltage in voltages]
    copies = run.take(np.arange(len(run)).repeat(len(slots)))
    slot = ragged.row_of_each(copies.offsets) % len(slots)
    kept = np.zeros(len(slot), bool)
    for number, (ranges, _) in enumerate(slots):
        kept |= (slot == number) & (np.searchsorted(np.ravel(ranges), copies.mz) % 2 == 1)
    scans = copies.scans.assign(
        rt=copies.scans["rt"] + np.resize(np.linspace(-1e-3, 1e-3, len(slots)), len(copies)),
        faims=np.resize([voltage for _, voltage in slots], len(copies)),
        mz_ranges=np.resize([spell_ranges(r if stated else FULL) for r, _ in slots], len(copies)),
    )
    offsets = ragged.offsets_from_lengths(kept)[copies.offsets]
    return Spectra(scans, copies.mz[kept], copies.intensity[kept], offsets)


def joined(run, blocks=7):
    parts = map(run.take, np.array_split(np.arange(len(run)), blocks))
    return Spectra.concat(list(with_whole_ms1(parts)))


@pytest.mark.parametrize("voltages", [(0.0,), (-45.0, -65.0)])
@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_cycle_gives_each_peak_once(scheme, stated, voltages):
    run = whole_run()
    found = joined(cut(run, SCHEMES[scheme], stated, voltages))
    assert found.scans["rt"].is_monotonic_increasing
    for voltage in voltages:
        own = found.take(found.scans["faims"] == voltage)
        assert np.allclose(own.scans["rt"], run.scans["rt"], atol=1e-3)
        assert np.array_equal(own.mz, run.mz) and np.array_equal(own.intensity, run.intensity)


@cache
def long_run():
    sample = make_sample(random_library(random_proteins(40), mz_range=(350, 1500)))
    return SimulatedRun(sample, Acquisition(8, cycle_seconds=1)).spectra()


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_long_and_sparse_run_gives_each_peak_once(scheme, stated):
    run = long_run()
    found = joined(cut(run, SCHEMES[scheme], stated), 11)
    assert np.allclose(found.scans["rt"], run.scans["rt"])
    # Unstated ranges may misplace a stray peak at an edge.
    assert len(np.setxor1d(found.mz, run.mz)) <= (0 if stated else 1e-3 * len(run.mz))
    assert len(found.mz) <= len(run.mz)


@pytest.mark.parametrize("stated", [True, False])
def test_a_full_scan_between_the_boxes_fills_what_they_leave(stated):
    run = whole_run()
    found = joined(cut(run, [each for boxes in BOXES for each in (FULL, boxes)], stated))
    assert np.array_equal(found.mz, run.take(np.arange(len(run)).repeat(3)).mz)


def test_a_box_is_preferred_to_the_full_scan_but_for_its_edges():
    run = cut(whole_run(), [FULL, [(500, 600)]])
    is_box = ragged.row_of_each(run.offsets) % 2
    found = joined(Spectra(run.scans, run.mz, np.float32(1 + is_box), run.offsets))
    clear = np.abs(np.abs(found.mz - 550) - 49.5) > 1e-3
    assert np.array_equal((found.intensity == 2)[clear], (np.abs(found.mz - 550) < 49.5)[clear])


@pytest.mark.parametrize(
    "name", ["ms1/a549.mzML.gz", "ms1/antibody_1.mzML.gz", "ms1/silac.mzML.gz", "vendor/prm.raw"]
)
def test_an_ordinary_run_is_unchanged_whatever_ranges_it_states(name):
    run = read_run(real(name), (1,))
    lowest, highest = (ragged.reduce_rows(f, run.mz, run.offsets) for f in (np.minimum, np.maximum))
    outermost = [spell_ranges([pair]) for pair in zip(lowest.round(), highest.round(), strict=True)]
    for stated in (run.scans["mz_ranges"], None, outermost):
        scans = run.scans.assign(mz_ranges=stated)
        found = joined(Spectra(scans, run.mz, run.intensity, run.offsets), 2)
        assert np.array_equal(found.offsets, run.offsets) and np.array_equal(found.mz, run.mz)


def test_a_real_dia_run_with_narrow_and_full_scans_keeps_its_fragment_scans():
    run = read_run(real("dia/hela_narrow.mzML.gz"))
    found = joined(run)
    ours, read = (each.take(each.scans["ms_level"] == 2) for each in (found, run))
    pd.testing.assert_frame_equal(ours.scans, read.scans)
    assert np.array_equal(ours.mz, read.mz)
    assert (len(run) - len(read), len(found) - len(ours)) == (23, 12)


@pytest.mark.parametrize("where", ["filter", "scan windows"])
def test_a_boxcar_file_gives_the_features_and_areas_of_full_scans(tmp_path, where):
    run, spectra = cut(whole_run(), [FULL, *BOXES]), []
    for scan in run.scans.itertuples():
        ranges = cv(1000512, f"FTMS + p NSI SIM msx ms [{scan.mz_ranges.replace(' ', ', ')}]")
        if where == "scan windows":
            limits = (each.split("-") for each in scan.mz_ranges.split())
            ranges = "".join(
                f"<scanWindow>{cv(1000501, a)}{cv(1000500, b)}</scanWindow>" for a, b in limits
            )
        peaks, time = run.take([scan.Index]), cv(1000016, scan.rt, 'unitName="minute"')
        parts = {"top": cv(1000511, 1) + cv(1000127), "scan": time + ranges, "precursor": ""}
        spectra.append(spectrum(scan.Index, peaks.mz, peaks.intensity, **parts))
    for name, chosen in {"boxcar": spectra, "full": spectra[::4]}.items():
        (tmp_path / name).write_text(mzml(*chosen))
    assert (
        read_run(tmp_path / "boxcar")
        .scans["mz_ranges"]
        .equals(run.scans["mz_ranges"].astype("str"))
    )
    boxcar, full = (detect_features(tmp_path / name) for name in ("boxcar", "full"))
    assert len(full) > 100
    pd.testing.assert_frame_equal(boxcar, full, atol=2e-3, rtol=0)
    frames = full["mz"].to_numpy(), full["rt"].to_numpy(), 10, 9, np.full(len(full), np.nan)
    areas = (ion_currents(ms1_blocks(tmp_path / n), UNCHANGED, *frames) for n in ("boxcar", "full"))
    assert np.allclose(*areas, equal_nan=True)
