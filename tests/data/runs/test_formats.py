import gzip
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepcast.data.runs import read
from pepcast.data.runs.numpress import decode_numpress
from pepcast.data.runs.read import is_run, iter_run, read_run, run_instrument
from pepcast.data.runs.spectra import Spectra
from pepcast.runtime import ledger
from tests.data.runs.samples import INTENSITY, MGF, MZ, MZXML, array, cv, mzml, precursor, spectrum
from tests.shared_data import real


@pytest.fixture
def run_of(tmp_path):
    def run_of(content, levels=(1, 2)):
        path = tmp_path / "named_as_anything.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        assert is_run(path)
        return read_run(path, levels)

    return run_of


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.scans, other.scans)
    for name in ("mz", "intensity", "offsets"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), strict=True)


def test_mzml_scan(run_of):
    ion = cv(1000744, 500.25) + cv(1000041, 3)
    run = run_of(mzml(spectrum(41, precursor=precursor(ion=ion))))
    assert run.mobility is None
    assert run.scans.iloc[0].dropna().to_dict() == {
        "id": "controllerType=0 scan=41", "scan": 41, "ms_level": 2, "rt": 1.5,
        "window_low": 498, "window_high": 503, "precursor_mz": 500.25, "precursor_charge": 3,
        "collision_energy": 27, "faims": 0,
    }  # fmt: skip
    assert (run.mz.tolist(), run.intensity.tolist()) == (MZ, INTENSITY)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (precursor(), [498, 503, 500]),
        (precursor(None, ion=cv(1000744, 400)), [398, 403, 400]),
        (precursor(500, None, None), [np.nan, np.nan, 500]),
        (precursor(500, 0, 0), [np.nan, np.nan, 500]),
        (precursor(500, -2, 2), [498, 502, 500]),
        ("", [np.nan] * 3),
    ],
)
def test_mzml_windows_with_parts_missing(run_of, written, expected):
    scans = run_of(mzml(spectrum(precursor=written))).scans
    np.testing.assert_array_equal(scans[["window_low", "window_high", "precursor_mz"]], [expected])


def test_mzml_times_and_faims(run_of):
    scans = run_of(
        mzml(
            spectrum(scan=cv(1000016, 90, 'unitAccession="UO:0000031"') + cv(1001581, -45)),
            spectrum(top=cv(1000511, 2) + cv(1001581, -55)),
            spectrum(scan=cv(1000512, "FTMS + p NSI cv=-65.00 Full ms2")),
        )
    ).scans
    np.testing.assert_array_equal(scans["rt"], [90, 1.5, np.nan])
    assert scans["faims"].tolist() == [-45, -55, -65]


def test_mzml_groups_of_parameters(run_of):
    groups = (
        f'<referenceableParamGroup id="ms1">{cv(1000511, 1)}</referenceableParamGroup>'
        f'<referenceableParamGroup id="zlib">{cv(1000574)}</referenceableParamGroup>'
    )
    refer = '<referenceableParamGroupRef ref="{}"/>'.format
    arrays = array(1000514, MZ, packed=True, coding=refer("zlib")) + array(
        1000515, INTENSITY, "<i4"
    )
    run = run_of(mzml(spectrum(top=refer("ms1"), arrays=arrays), head=groups))
    assert (run.scans["ms_level"][0], run.mz.tolist(), run.intensity.tolist()) == (1, MZ, INTENSITY)


def test_peaks_come_sorted_and_only_with_signal(run_of):
    unsorted = spectrum(2, [300, 100, 200, np.nan, 400], [3, 1, 0, 5, np.inf])
    run = run_of(mzml(spectrum(1, [], []), unsorted, spectrum(3, arrays="", count=0), spectrum(4)))
    assert run.offsets.tolist() == [0, 0, 2, 2, 5]
    assert (run.mz[:2].tolist(), run.intensity[:2].tolist()) == ([100, 300], [1, 3])


def test_levels_and_blocks(run_of, tmp_path, monkeypatch):
    levels = [spectrum(n, top=cv(1000511, n % 3 + 1)) for n in range(300)]
    text = mzml(*levels, spectrum(top=cv(1000804)))
    assert len(run_of(text, (1,))) == 100
    assert_same(run_of(text, (4,)), run_of(text).take([]))
    monkeypatch.setattr(read, "BLOCK_SCANS", 60)
    blocks = list(iter_run(next(tmp_path.iterdir())))
    assert list(map(len, blocks)) == [60, 60, 60, 20]
    assert_same(Spectra.concat(blocks), run_of(text))


@pytest.mark.parametrize(
    ("targets", "lows"),
    [((500, 700, 504), [498, 698, 502]), ((500, 700), [498, 698]), ((500, 504), [498, 502])],
)
def test_a_multiplexed_scan_counts_for_each_window(run_of, targets, lows):
    run = run_of(mzml(spectrum(precursor="".join(map(precursor, targets)))))
    assert run.scans["window_low"].tolist() == lows
    assert run.mz.tolist() == MZ * len(lows)


def test_mzxml_with_nested_scans(run_of):
    run = run_of(MZXML)
    np.testing.assert_array_equal(
        run.scans[["scan", "ms_level", "rt", "window_low", "window_high", "faims"]],
        [
            [7, 1, 1.5, np.nan, np.nan, -40],
            [8, 2, 1.55, 498, 502, -60],
            [9, 2, np.nan, np.nan, np.nan, -80],
        ],
    )
    assert (run.mz.tolist(), run.intensity.tolist()) == (MZ * 2, INTENSITY * 2)
    assert run.offsets.tolist() == [0, 3, 6, 6]


def test_mgf(run_of):
    run = run_of(MGF)
    np.testing.assert_array_equal(
        run.scans[["scan", "rt", "precursor_mz", "precursor_charge"]],
        [[12, 1.5, 500.25, 3], [20, 2, 600.5, 2], [3, np.nan, np.nan, 0]],
    )
    assert (run.mz.tolist(), run.intensity.tolist()) == (MZ, INTENSITY)
    assert len(run_of(MGF, (1,))) == 0


@pytest.mark.parametrize("text", [mzml(spectrum()), MZXML, MGF], ids=["mzML", "mzXML", "MGF"])
def test_a_run_reads_alike_however_it_was_saved(run_of, text):
    for saved in (
        gzip.compress(text.encode(), mtime=0),
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
        "\n" + text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        text.rstrip(),
        text.replace("<run>", '<run id="é">').encode("cp1252"),
    ):
        assert_same(run_of(saved), run_of(text))


@pytest.mark.parametrize("label", [cv(1000128), ""])
def test_profile_spectra_are_centroided(run_of, label):
    centres, heights = np.array([500.2513, 500.3004, 500.7529]), np.array([1e5, 2e4, 5e4])
    grid = np.arange(500, 501, 0.002)
    signal = (heights * np.exp(-0.5 * ((grid[:, None] - centres) / 0.003) ** 2)).sum(axis=1)
    # As converters do, leave out the stretches with no signal.
    stored = signal > 1
    with ledger.recording() as record:
        run = run_of(mzml(spectrum(1, grid[stored], signal[stored], top=cv(1000511, 2) + label)))
    np.testing.assert_allclose(run.mz, centres, rtol=1e-8)
    np.testing.assert_allclose(run.intensity, heights, rtol=1e-4)
    assert "centroided" in record.warnings[0]


def test_centroids_that_are_labelled_profile_stay(run_of):
    mz = np.sort(np.random.default_rng(0).uniform(400, 420, 500))
    run = run_of(mzml(spectrum(1, mz, np.arange(1, 501), top=cv(1000511, 2) + cv(1000128))))
    np.testing.assert_array_equal(run.mz, mz)


@given(st.lists(st.floats(1, 4000), min_size=2, max_size=40))
def test_numpress_agrees_with_pynumpress(values):
    reference = pytest.importorskip("pynumpress")
    values = np.array(values)
    for method, scale in (("linear", [1e5]), ("slof", [3000.0]), ("pic", [])):
        data = getattr(reference, f"encode_{method}")(values, *scale)
        expected = getattr(reference, f"decode_{method}")(data)
        np.testing.assert_allclose(decode_numpress(bytes(data), len(values), method), expected)
        with pytest.raises(ValueError, match="numpress"):
            decode_numpress(bytes(data), len(values) + 2, method)


def test_mzml_with_numpress(run_of):
    reference = pytest.importorskip("pynumpress")
    linear = zlib.compress(bytes(reference.encode_linear(np.array(MZ), 1e6)))
    counts = bytes(reference.encode_pic(np.array(INTENSITY)))
    for coding in (cv(1002746), cv(1002312) + cv(1000574)):
        arrays = array(1000514, [], data=linear, coding=coding)
        arrays += array(1000515, [], data=counts, coding=cv(1002313))
        assert_same(run_of(mzml(spectrum(arrays=arrays))), run_of(mzml(spectrum())))


def assert_same_peaks(run, spectra):
    mz, intensity = (
        np.concatenate([s[f"{k} array"] for s in spectra]) for k in ("m/z", "intensity")
    )
    np.testing.assert_array_equal(run.mz, mz[intensity > 0])
    np.testing.assert_array_equal(run.intensity, intensity[intensity > 0].astype(np.float32))


@pytest.mark.filterwarnings("ignore:hdf5plugin")
def test_real_mzml_agrees_with_pyteomics():
    from psims import OBOCache
    from pyteomics.mzml import MzML

    path = real("dia/hela_narrow.mzML.gz")
    # The copy that comes with psims: by default it is fetched.
    terms = OBOCache(enabled=False, use_remote=False).load(
        "http://purl.obolibrary.org/obo/ms/psi-ms.obo"
    )
    with gzip.open(path) as handle:
        spectra = list(MzML(handle, read_schema=False, use_index=False, cv=terms))
    run = read_run(path)
    assert_same_peaks(run, spectra)
    assert run.scans["id"].tolist() == [s["id"] for s in spectra]
    assert run.scans["rt"].tolist() == [
        s["scanList"]["scan"][0]["scan start time"] for s in spectra
    ]
    windows = [s["precursorList"]["precursor"][0]["isolationWindow"] for s in spectra[1:9]]
    assert run.scans["window_low"][1:9].tolist() == [
        w["isolation window target m/z"] - w["isolation window lower offset"] for w in windows
    ]
    assert run_instrument(path) == "Q Exactive"


@pytest.mark.filterwarnings("ignore:hdf5plugin")
def test_real_mzxml_agrees_with_pyteomics():
    from pyteomics.mzxml import MzXML

    path = real("formats/example.mzXML")
    with MzXML(str(path), read_schema=False, use_index=False) as reader:
        spectra = list(reader)
    run = read_run(path)
    assert_same_peaks(run, spectra)
    np.testing.assert_allclose(run.scans["rt"], [s["retentionTime"] for s in spectra])
