import contextlib
import gzip
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepcast.data.runs.numpress import decode_numpress
from pepcast.data.runs.read import check_run, is_run, read_run
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.data.damage import damaged
from tests.data.runs.samples import INTENSITY, MGF, MZ, MZXML, array, cv, mzml, precursor, spectrum

MZML = mzml(spectrum(1), spectrum(2))
DRIFT_TIMES = array(1000514, MZ) + array(1000515, INTENSITY) + array(1002477, [1, 1, 1])
ZSTD = array(1000514, MZ, coding=cv(1003780, extra='name="zstd compression"'))
REFUSED = {
    "empty": ("", "is empty"),
    "table": ("peptide\nPEPTIDEK\n", "not an mzML, mzXML or MGF"),
    "cut mzML": (MZML[:-40], r"line \d+: the XML is damaged or cut short"),
    "cut mzXML": (MZXML[:-20], "cut short"),
    "cut MGF": (MGF[: MGF.index("300.125")], "line 12: a spectrum lacks"),
    "cut gzip": (gzip.compress(MZML.encode(), mtime=0)[:-30], "cut short"),
    "no END IONS": (MGF.replace("END IONS", "", 1), "line 3: a spectrum lacks"),
    "no intensity": (MGF.replace("300.125 20", "300.125"), "line 12.*has no intensity"),
    "false length": (mzml(spectrum(9, count=4)), "scan=9.*claims 4 numbers, but holds 3"),
    "false mzXML length": (MZXML.replace('peaksCount="3"', 'peaksCount="5"'), "claims 10"),
    "one array": (mzml(spectrum(arrays=array(1000514, MZ))), "3 m/z values and 0 intensities"),
    "zstd": (mzml(spectrum(arrays=ZSTD)), "zstd compression is not supported"),
    "drift time array": (mzml(spectrum(arrays=DRIFT_TIMES)), "ion mobility"),
    "drift time": (mzml(spectrum(scan=cv(1002476, 3.2))), "ion mobility"),
    "Thermo": (b"\x01\xa1" + "Finnigan".encode("utf-16-le"), "Thermo raw file.*msconvert"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused_with_its_cause(tmp_path, case):
    content, message = REFUSED[case]
    path = tmp_path / "run.mzML"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    for read in (check_run, read_run):
        with pytest.raises(InputError, match=f"run.mzML.*{message}"):
            read(path)


def test_the_mobility_of_a_precursor_is_no_obstacle(tmp_path):
    (tmp_path / "run").write_text(mzml(spectrum(precursor=precursor(ion=cv(1002815, 0.9)))))
    assert len(read_run(tmp_path / "run")) == 1


@pytest.mark.parametrize("name", ["sample.d", "sample.raw"])
def test_a_vendor_folder_names_the_converter(tmp_path, name):
    (tmp_path / name).mkdir()
    assert is_run(tmp_path / name)
    with pytest.raises(InputError, match="msconvert"):
        read_run(tmp_path / name)


UNDER_A_CAP = """
import resource, sys
from pepcast.data.runs.read import read_run
from pepcast.runtime.errors import InputError
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 200 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        read_run(path)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="sets a limit on memory as Linux does")
def test_bombs_are_refused_under_a_cap_on_memory(tmp_path):
    laughs = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 12))
    inflating = array(1000514, [], data=bytes(64 * 2**20), packed=True)
    bombs = {
        "DOCTYPE": f'<!DOCTYPE mzML [<!ENTITY e0 "ha">{laughs}]><mzML id="&e11;"/>',
        "the limit is": mzml(spectrum(count=10**12)),
        "room for far fewer": mzml(spectrum(arrays=inflating, count=8 * 2**20)),
        "longer than it claims": mzml(spectrum(arrays=inflating)),
        "one XML record": mzml("<a/>" * 3_000_000),
        "damaged": mzml("<a>" * 5000),
    }
    paths = [tmp_path / f"{index}.mzML" for index in range(len(bombs))]
    for path, text in zip(paths, bombs.values(), strict=True):
        path.write_text(text)
    command = [sys.executable, "-c", UNDER_A_CAP, *paths]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for cause, line in zip(bombs, lines, strict=True):
        assert cause in line


@settings(max_examples=200)
@given(st.one_of(map(damaged, [MZML, MZXML, MGF])))
def test_a_damaged_run_is_read_soundly_or_refused(tmp_path, text):
    (tmp_path / "run").write_text(text, "utf-8")
    with contextlib.suppress(InputError):
        run = read_run(tmp_path / "run")
        assert len(run.offsets) == len(run) + 1
        assert run.offsets[-1] == len(run.mz) == len(run.intensity)
        assert np.isfinite(run.mz).all()


@given(st.binary(max_size=40), st.integers(0, 30), st.sampled_from(["linear", "pic", "slof"]))
def test_damaged_numpress_gives_its_count_or_an_error(data, count, method):
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        assert len(decode_numpress(data, count, method)) == count


NEGATIVE = cv(1000511, 2) + cv(1000127) + cv(1000129)


@pytest.mark.parametrize(
    "text",
    [
        mzml(spectrum(top=NEGATIVE)),
        mzml(*[spectrum(top=NEGATIVE)] * 150, spectrum()),
        MZXML.replace("msLevel=", 'polarity="-" msLevel='),
        MGF.replace("+", "-"),
    ],
    ids=["mzML", "long mzML", "mzXML", "MGF"],
)
def test_a_negative_mode_run_is_refused(tmp_path, text):
    (tmp_path / "run").write_text(text)
    for read in (check_run, read_run):
        with pytest.raises(InputError, match="negative-mode run"):
            read(tmp_path / "run")


def test_a_run_that_switches_polarity_loses_its_negative_scans(tmp_path):
    (tmp_path / "run").write_text(mzml(spectrum(1, top=NEGATIVE), spectrum(2)))
    with ledger.recording() as record:
        assert read_run(tmp_path / "run").scans["scan"].tolist() == [2]
    assert record.skipped[0].reason == "a negative-mode scan"


def test_lock_mass_scans_are_not_ms1(tmp_path):
    def waters(function, level, marks=""):
        text = spectrum(top=cv(1000511, level) + cv(1000127) + marks)
        return text.replace("controllerType=0", f"function={function} process=0")

    scans = [waters(3, 1), waters(1, 1), waters(2, 2), waters(11, 1), waters(1, 1, cv(1000928))]
    (tmp_path / "run").write_text(mzml(*scans))
    with ledger.recording() as record:
        run = read_run(tmp_path / "run")
    # Each function counts its own scans, so they are numbered by their position.
    assert run.scans[["scan", "ms_level"]].to_numpy().tolist() == [[2, 1], [3, 2]]
    assert len(record.skipped[0].items) == 3
