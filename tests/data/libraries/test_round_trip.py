import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.libraries import export
from pepcast.data.libraries.entries import joined
from pepcast.data.libraries.formats import database, native, records, table_reader
from pepcast.data.libraries.read import is_library, iter_library, read_library
from pepcast.data.libraries.write import FORMATS, write_library
from tests.data.libraries.samples import FIXED, READABLE, assert_same, saved, simulated

NAMED = [
    "C[UNIMOD:4]",
    "M[UNIMOD:35]",
    "S[UNIMOD:21]",
    "Y[UNIMOD:40]",
    "K[UNIMOD:1]",
    "R[UNIMOD:267]",
]
NAMED += ["K[UNIMOD:121][UNIMOD:259]", "K[UNIMOD:280]", "N[UNIMOD:43]"]
UNNAMED = ["K[Formula:C7H3NO10]", "D[Formula:[13C2]C-2]", "T[+123.45678]"]
MOBILITIES = st.just(np.nan) | st.floats(0.5, 2)
NAMES = st.text("ABZab019|_-.=@<>&, é", min_size=1, max_size=8).map(str.strip).filter(bool)


@st.composite
def libraries(draw, name):
    format = FORMATS[name]
    residues = [*AMINO_ACIDS, *NAMED, *([] if name in ("diann", "msp") else UNNAMED)]
    extra_ends = [] if name in ("diann", "msp") else ["-[Formula:C9H3]"]
    peptide = st.tuples(
        st.sampled_from(["", "", "[UNIMOD:1]-", "[UNIMOD:737]-"]),
        st.lists(st.sampled_from(residues), min_size=5, max_size=12).map("".join),
        st.sampled_from(["", "", "-[UNIMOD:2]", "-[UNIMOD:34]", "-[UNIMOD:193]", *extra_ends]),
    )
    parts = draw(
        st.lists(
            peptide,
            min_size=1,
            max_size=6,
            unique_by=lambda p: "".join(filter(str.isupper, p[1].replace("UNIMOD", ""))),
        )
    )

    def column(cells):
        return draw(st.lists(cells, min_size=len(parts), max_size=len(parts)))

    names = st.lists(NAMES, max_size=3, unique=True).map(";".join)
    return simulated(
        ["".join(part) for part in parts],
        draw(st.sampled_from(["iRT", "minutes", "unknown"])),
        charge=column(st.integers(2, 6)),
        rt=column(st.sampled_from([np.nan, 0.0]) | st.floats(-1e3, 1e4, allow_subnormal=False)),
        ion_mobility=column(st.just(np.nan) if name == "dlib" else MOBILITIES),
        proteins=column(names),
        genes=column(names),
        decoy=column(st.booleans() if format.wants_decoys else st.just(False)),
    )


@pytest.mark.parametrize("name", READABLE)
@settings(max_examples=10)
@given(data=st.data())
def test_what_is_written_is_read_back(tmp_path, name, data):
    library = data.draw(libraries(name))
    found = read_library(saved(library, tmp_path, name), FIXED)
    # Where labels are not stored, two ions of one mass cannot be told apart.
    labels = [] if name in ("skyline", "dlib", "mgf") else ["ion", "number", "charge", "loss"]
    assert_same(found, library, ["mz", "intensity", *labels])


@pytest.mark.parametrize("name", READABLE)
def test_small_blocks_change_nothing(tmp_path, monkeypatch, name):
    library = simulated()
    path = tmp_path / f"blocks{FORMATS[name].extensions[0]}"
    monkeypatch.setattr(export, "_PART_PEAKS", 7)
    write_library(
        [library.take([0]), library.take([]), library.take([1, 2, 3, 4])], path, FORMATS[name]
    )
    rows = table_reader.iter_table
    monkeypatch.setattr(
        table_reader,
        "iter_table",
        lambda *args: (b[i : i + 7] for b in rows(*args) for i in range(0, len(b), 7)),
    )
    monkeypatch.setattr(records, "_BLOCK_BYTES", 200)
    monkeypatch.setattr(database, "_BLOCK_PEAKS", 7)
    monkeypatch.setattr(native, "_BLOCK_ROWS", 2)
    blocks = list(iter_library(path, FIXED))
    assert is_library(path) and len(blocks) > 2
    assert_same(joined(blocks), library)
    assert_same(read_library(path, FIXED), library)


@pytest.mark.parametrize("name", FORMATS)
def test_the_same_library_gives_the_same_bytes(tmp_path, name):
    first, second = (saved(simulated(), tmp_path / folder, name) for folder in "ab")
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize("file", ["x.csv", "x.tsv.gz", "x.csv.gz"])
def test_commas_and_gzip_follow_the_name(tmp_path, file):
    library = simulated(proteins='=CMD(),"x"')
    write_library(library, tmp_path / file, FORMATS["spectronaut"])
    table = pd.read_csv(tmp_path / file, sep="," if "csv" in file else "\t")
    assert set(table["ProteinGroups"]) == {'\'=CMD(),"x"'}
    assert_same(read_library(tmp_path / file, FIXED), library)
