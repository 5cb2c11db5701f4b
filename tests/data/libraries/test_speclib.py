import struct

import numpy as np
import pytest

from pepcast.data.libraries.read import is_library, read_library
from pepcast.runtime.errors import InputError
from tests.data.libraries.samples import FIXED

# y3, b2 (with a flag set) and y3-H2O of AC[UNIMOD:4]DEK, the last as a loss with no name.
PEAKS = [(391.18234, 1, 1, 2, 2, 0), (232.07504, 0.5, 1, 129, 2, 0), (373.17178, 0.25, 1, 2, 2, 5)]


def ints(*numbers):
    return struct.pack(f"<{len(numbers)}i", *numbers)


def text(*texts):
    return b"".join(ints(len(each)) + each.encode() for each in texts)


def speclib(version):
    name = "AC(UniMod:4)DEK2"
    precursor = ints(0, 2, 0) + struct.pack("<3f", 311.6287, 12.5, 0)
    precursor += struct.pack("<3f", 0.001, 0.75, 0) if version >= 2 else b""
    precursor += ints(3) + b"".join(struct.pack("<2f4B", *peak) for peak in PEAKS)
    parts = [
        (ints(-version) if version else b"") + ints(1, 0, 0) + text("library.tsv", ""),
        ints(1, 1, 1) + text("P1", "", "one") + ints(0, 0, 0),
        ints(1, 1) + text("P1;P2", "", "one") + ints(0, 1, 0, 1, 0, 0),
        ints(1) + text(name) + ints(0, 1) + text("one") + bytes(16),
        ints(1) + precursor + ints(1) + precursor + ints(0, 1, 0) + text(name),
    ]
    return b"".join(parts) + bytes(12 if version >= 3 else 0)


@pytest.mark.parametrize("version", range(4))
def test_each_published_version_is_read(tmp_path, version):
    (tmp_path / "x").write_bytes(speclib(version))
    library = read_library(tmp_path / "x", FIXED)
    (row,) = library.precursors.to_dict("records")
    assert is_library(tmp_path / "x") and row["peptide"] == "AC[UNIMOD:4]DEK"
    assert (row["charge"], row["rt"], row["proteins"], row["genes"]) == (2, 12.5, "P1;P2", "one")
    np.testing.assert_equal(row["ion_mobility"], 0.75 if version >= 2 else np.nan)
    peaks = library.fragments
    assert (peaks.ion.tobytes(), peaks.number.tolist()) == (b"yby", [3, 2, 3])
    assert peaks.loss.tolist() == [0, 0, 1]


def test_a_later_version_names_the_remedy(tmp_path):
    (tmp_path / "x").write_bytes(speclib(8))
    with pytest.raises(InputError, match=r"version 8.*--out-lib"):
        read_library(tmp_path / "x", FIXED)


def test_a_file_cut_anywhere_is_refused(tmp_path):
    whole = speclib(3)
    for size in range(16, len(whole), 7):
        (tmp_path / "x").write_bytes(whole[:size])
        with pytest.raises(InputError, match="cut short"):
            read_library(tmp_path / "x", FIXED)
