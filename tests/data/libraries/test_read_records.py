import pytest

from pepcast.data.libraries.formats import records
from pepcast.data.libraries.labels import NO_LABEL, parse_label, spell_label
from pepcast.data.libraries.library import OTHER_LOSS
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.data.libraries.samples import read_text, reasons


@pytest.mark.parametrize(
    ("name", "comment", "peptide"),
    [
        ("ACDMK/2", "Mods=2/1,C,Carbamidomethyl/3,M,Oxidation", "AC[UNIMOD:4]DM[UNIMOD:35]K"),
        (
            "ACDM(O)K/2_2(1,C,CAM)(3,M,Oxidation)_35eV",
            "Mods=2(1,C,CAM)(3,M,Oxidation) NCE=35",
            "AC[UNIMOD:4]DM[UNIMOD:35]K",
        ),
        ("n[43]AC[160]DK/2", "Mods=2/-1,A,Acetyl/1,C,Carbamidomethyl", "[UNIMOD:1]-AC[UNIMOD:4]DK"),
        ("ADEK/2", "Mods=1(3,K,Label:13C(6)15N(2))", "ADEK[UNIMOD:259]"),
        ("ADEK/2", "Mods=2/0,A,TMT_Pro/3,K,TMT_Pro", "[UNIMOD:2016]-ADEK[UNIMOD:2016]"),
        ("ADM(O)K/2", "Spec=Consensus", "ADM[UNIMOD:35]K"),
        ("ACDK/2", "Mods=0", "AC[UNIMOD:4]DK"),
    ],
)
def test_msp_modifications(tmp_path, name, comment, peptide):
    library = read_text(tmp_path, f"Name: {name}\nComment: {comment}\nNum peaks: 1\n147.11 5")
    assert library.precursors[["peptide", "charge"]].values.tolist() == [[peptide, 2]]


def test_msp_in_any_case_with_no_blank_lines_and_several_peaks_on_a_line(tmp_path):
    text = """### A title
NAME: ADEFK/2
COMMENT: Parent=305.15 RetentionTime=120,110,130 Protein="sp|P1|A_HUMAN An example"
NUM PEAKS: 3
147.1128 5; 294.1812 7;
400 1
name: ADEFK/2
comment: Parent=305.15 Remark=DECOY
numpeaks: 1
  147.1\t5\t"y1/0.02,b3-18^2/0.3 2/2 0.1"
"""
    library = read_text(tmp_path, text)
    assert library.offsets.tolist() == [0, 3, 4]
    assert library.fragments.number.tolist() == [1, 2, 0, 1]
    assert library.precursors["decoy"].tolist() == [False, True]
    assert library.precursors["proteins"][0] == "sp|P1|A_HUMAN"
    assert (library.precursors["rt"][0], library.rt_scale) == (2, "minutes")


def test_msp_records_that_are_wrong_or_cut_short_are_reported(tmp_path):
    record = "Name: ADEK/2\nComment: Mods={}\nNum peaks: {}\n147.11 5\n\n".format
    with ledger.recording() as report:
        library = read_text(tmp_path, record(0, 1) + record("1/0,M,Oxidation", 1) + record(0, 9))
    assert len(library) == 1
    assert sorted(entry.lines[0] for entry in report.skipped) == [6, 11]


def test_mgf_as_zodiaq_and_massive_have_it(tmp_path):
    text = """COM=header
BEGIN IONS
PEPMASS=406.1682 12345
CHARGE=2
TITLE=DECOY_1
SEQ=+42.011AC+57.021DEFK
PROTEIN=2/P1/P2
147.1128\t5
END IONS
BEGIN IONS
SEQ=ADEFK
CHARGE=2+
147.1128 5
"""
    with ledger.recording() as record:
        (row,) = read_text(tmp_path, text).precursors.itertuples()
    assert (row.peptide, row.mz) == ("[UNIMOD:1]-AC[UNIMOD:4]DEFK", 406.1682)
    assert (row.proteins, row.decoy) == ("P1;P2", True)
    assert reasons(record) == {"cut short: no `END IONS`": 1}


def test_an_endless_record_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "MAX_LIBRARY_RECORD_BYTES", 1000)
    with pytest.raises(InputError, match="line 1: this spectrum is over"):
        read_text(tmp_path, "Name: ADEK/2\nNum peaks: 1\n" + "147.11 5\n" * 200)


def test_fragment_labels():
    y, b = ord("y"), ord("b")
    assert {
        text: parse_label(text) for text in ["y7", "b5-18^2", "y3(2+)", "y4++", "y2^2-NH3"]
    } == {
        "y7": (y, 7, 1, 0),
        "b5-18^2": (b, 5, 2, 1),
        "y3(2+)": (y, 3, 2, 0),
        "y4++": (y, 4, 2, 0),
        "y2^2-NH3": (y, 2, 2, 2),
    }
    assert parse_label("b9-46")[3] == parse_label("b9+18")[3] == OTHER_LOSS
    assert {parse_label(t) for t in ["?", "y7i", "y7-17i^2", "p-18", "Int", "y999"]} == {NO_LABEL}
    assert spell_label((b, 5, 2, 3)) == "b5-H3PO4^2"
