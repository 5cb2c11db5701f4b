import pandas as pd
import pytest

from pepcast.data.chemistry.modifications import resolve_modification
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries import spellings
from pepcast.data.libraries.read import read_library
from pepcast.data.libraries.write import FORMATS, check_modifications, choose_format, write_library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.data.libraries.samples import FIXED, READABLE, reasons, saved, simulated


@pytest.mark.parametrize(
    ("spell", "expected"),
    [
        (
            spellings.spectronaut,
            "_[Acetyl (Protein N-term)]M[Oxidation (M)]C[Carbamidomethyl (C)]T[Phospho (STY)]K_",
        ),
        (spellings.diann, "(UniMod:1)M(UniMod:35)C(UniMod:4)T(UniMod:21)K"),
        (spellings.openswath, ".(UniMod:1)M(UniMod:35)C(UniMod:4)T(UniMod:21)K"),
        (lambda p: spellings.bracketed_shifts(p, 5), "M[+58.00548]C[+57.02146]T[+79.96633]K"),
        (spellings.bare_shifts, "+42.01056M+15.99491C+57.02146T+79.96633K"),
    ],
)
def test_each_program_gets_its_own_spelling(spell, expected):
    peptides = parse_peptides(["[Acetyl]-M[Oxidation]C[Carbamidomethyl]T[Phospho]K"])
    assert spell(peptides).tolist() == [expected]


def test_the_name_or_else_the_extension_decides():
    files = ["a.parquet", "a.TSV.gz", "a.blib", "a.group.xml", "a.msp", "a.mgf", "a.dlib"]
    names = ["native", "spectronaut", "skyline", "proteinpilot", "msp", "mgf", "dlib"]
    assert [choose_format(file).name for file in files] == names
    assert choose_format("a.tsv", "diann").name == "diann"
    for file, name, cause in [
        ("a.lib", None, "names no library format"),
        ("a.tsv", "sky", "is no library format"),
        ("a.blib.gz", None, "cannot be gzipped"),
    ]:
        with pytest.raises(InputError, match=cause):
            choose_format(file, name)


@pytest.mark.parametrize(
    ("text", "refusing"),
    [
        ("Phospho", []),
        ("Formula:C9H3", ["diann", "msp"]),
        ("+1.2345", ["proteinpilot", "diann", "msp"]),
    ],
)
def test_a_modification_that_a_format_cannot_hold_is_refused(text, refusing):
    modifications = [resolve_modification(text, "S")]
    for name, format in FORMATS.items():
        if name in refusing:
            with pytest.raises(InputError, match=f"{name} format cannot hold"):
                check_modifications(format, modifications)
        else:
            check_modifications(format, modifications)


@pytest.mark.parametrize("name", FORMATS)
def test_a_failure_half_way_leaves_the_old_file(tmp_path, name):
    path = saved(simulated(), tmp_path, name)
    before = path.read_bytes()

    def blocks():
        yield simulated(seed=1)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_library(blocks(), path, FORMATS[name])
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


@pytest.mark.parametrize("name", READABLE)
def test_decoys_and_repeats_go_only_where_they_are_taken(tmp_path, name):
    library = simulated(decoy=[False, False, False, False, True])
    path = tmp_path / "library"
    with ledger.recording() as record:
        written = write_library(
            [library, library.take([0, 0]), library.take([1])], path, FORMATS[name]
        )
    table = read_library(path, FIXED).precursors
    decoys = name in ("native", "openswath", "mgf")
    repeats = name in ("native", "msp", "mgf")
    assert len(table) == written.precursors == 4 + decoys + 3 * repeats
    assert table["decoy"].sum() == written.decoys == 1 - written.decoys_left_out == decoys
    assert reasons(record) == ({} if repeats else {"a further spectrum of a precursor": 3})


def test_nothing_to_write_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no precursor is left"):
        saved(simulated(decoy=True), tmp_path, "diann")
    assert not list(tmp_path.iterdir())


def test_a_table_leaves_out_peaks_that_it_cannot_name(tmp_path):
    library = simulated()
    library.fragments.ion[:6] = 0
    with ledger.recording() as record:
        table = pd.read_csv(saved(library, tmp_path, "spectronaut"), sep="\t")
    assert len(table) == 19 and "left out 6 peaks" in record.warnings[0]
    assert reasons(record) == {"no fragment to write": 1}


@pytest.mark.parametrize(
    ("name", "scale", "warned"),
    [
        ("skyline", "unknown", True),
        ("proteinpilot", "iRT", True),
        ("skyline", "iRT", False),
        ("skyline", "minutes", False),
        ("spectronaut", "iRT", False),
    ],
)
def test_irt_that_would_pass_for_minutes_is_warned_of(tmp_path, name, scale, warned):
    with ledger.recording() as record:
        saved(simulated(rt_scale=scale), tmp_path, name)
    assert any("take them for minutes" in warning for warning in record.warnings) == warned


@pytest.mark.parametrize("name", ["spectronaut", "msp", "mgf"])
def test_a_name_cannot_break_out_of_its_field(tmp_path, name):
    library = simulated(
        proteins="a\nName: X/2\tEND IONS iRT=5", genes="b Parent=3", rt_scale="minutes"
    )
    table = read_library(saved(library, tmp_path, name), FIXED).precursors
    assert table["proteins"].tolist() == ["a Name: X/2 END IONS iRT=5"] * 5
    pd.testing.assert_frame_equal(table[["mz", "rt"]], library.precursors[["mz", "rt"]])


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("native", ""),
        ("msp", "probability"),
        ("skyline", "probability, collision_energy"),
        ("dlib", "ion_mobility, probability, collision_energy"),
        ("proteinpilot", "proteins, ion_mobility, probability, collision_energy"),
    ],
)
def test_columns_with_values_and_no_place_are_named(tmp_path, name, lost):
    columns = {"genes": "", "ion_mobility": 1.0, "probability": 0.5, "collision_energy": 27.0}
    with ledger.recording() as record:
        path = saved(simulated(rt_scale="minutes", **columns), tmp_path, name)
    assert [text.partition("left out ")[2].partition(", for")[0] for text in record.warnings] == (
        [lost] if lost else []
    )
    if name == "msp":
        assert set(read_library(path, FIXED).precursors["collision_energy"]) == {27}


@pytest.mark.parametrize(("name", "zero"), [("spectronaut", True), ("skyline", False)])
def test_a_blank_time_that_becomes_zero_is_said_to(tmp_path, name, zero):
    with ledger.recording() as record:
        saved(simulated(rt=float("nan")), tmp_path, name)
    assert ("written as 0" in record.warnings[0]) == zero


@pytest.mark.parametrize(
    ("file", "name", "warned"),
    [
        ("x.blib", "diann", True),
        ("x.TSV", "native", True),
        ("x.speclib.gz", "msp", True),
        ("x.xls", "spectronaut", False),
        ("x.v2", "msp", False),
    ],
)
def test_a_name_that_contradicts_the_format_is_warned_of(tmp_path, file, name, warned):
    with ledger.recording() as record:
        write_library(simulated(), tmp_path / file, choose_format(file, name))
    assert any("whatever its name says" in text for text in record.warnings) == warned


def test_xlsx_is_a_workbook_with_the_cells_of_the_table(tmp_path):
    library = simulated(ion_mobility=1.25)
    write_library(library, tmp_path / "x.xlsx", choose_format("x.xlsx"))
    text = pd.read_csv(saved(library, tmp_path, "spectronaut"), sep="\t")
    pd.testing.assert_frame_equal(pd.read_excel(tmp_path / "x.xlsx"), text)
