import numpy as np
import pandas as pd
import pytest

from pepcast.data.tables.peptide_list import read_peptide_list
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

MODIFIED = "[UNIMOD:1]-AAM[UNIMOD:35]S[UNIMOD:21]TLK"


def read(source):
    with ledger.recording() as record:
        return read_peptide_list(source, [], keep_unreadable=True).table, record


@pytest.mark.parametrize(
    "columns",
    [
        {"seq": "AAMSTLK", "modifications": "0|Acetyl|3|Oxidation|4|Phospho"},
        {"seq": "AAMSTLK./2", "modifications": "0|Acetyl|3|Oxidation|4|Phospho"},
        {
            "sequence": "AAMSTLK",
            "mods": "Acetyl@Protein_N-term;Oxidation@M;Phospho@S",
            "mod_sites": "0;3;4",
        },
        {
            "Annotated Sequence": "[M].AAMSTLK.[A]",
            "Modifications": "1xAcetyl [N-Term]; 1xOxidation [M]; 1xPhospho [S4(99.4)]",
        },
        {
            "Sequence": "MAAMSTLK",
            "Modifications": "1xMet-loss+Acetyl [N-Term]; 1xOxidation [M4]; 1xPhospho [S5]",
        },
        {"Sequence": "aAmsTLK", "Modifications": "N-Term(Acetyl); M3(Oxidation); S4(Phospho)"},
        {"Peptide": "AAMSTLK", "Assigned Modifications": "3M(15.9949), 4S(79.9663), N-term(42.01)"},
        {"Sequence": "AAMSTLK", "Modifications": "Acetyl@N-term; Oxidation(M)@3; Phospho(S)@4"},
        {"sequence": "AAMSTLK", "modifications": "0-UNIMOD:1,3-UNIMOD:35,4-UNIMOD:21"},
        {"Sequence": "AAMSTLK", "Modifications": "Acetyl (N-term),Oxidation (M),Phospho (S)"},
        {"Sequence": "AAMSTLK", "Modified sequence": MODIFIED, "Modifications": "Phospho (STY)"},
    ],
)
def test_modifications_in_a_column_of_their_own(columns):
    plain = {name: "AAMSTLK" if index == 0 else "" for index, name in enumerate(columns)}
    table, record = read(pd.DataFrame([columns, plain]))
    assert table["peptide"].tolist() == [MODIFIED, "AAMSTLK"]
    assert not record.skipped and not record.warnings


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("1xPhospho [S/T]", "site of a modification is not given"),
        ("Phospho (STY)", "site of a modification is not given"),
        ("1xPhospho [S2]", "residue that the peptide lacks"),
        ("9|Phospho", "residue that the peptide lacks"),
        ("3|Rust", "unknown modification"),
        ("phosphorylated", "cannot be read"),
    ],
)
def test_a_doubtful_modification_is_never_read_as_none(cell, reason):
    table, record = read(pd.DataFrame({"peptide": "AAMSTLK", "mods": [cell, "-1|Amidated"]}))
    assert table["peptide"].tolist() == ["", "AAMSTLK-[UNIMOD:2]"]
    (entry,) = record.skipped
    assert reason in entry.reason and entry.lines == [1]


def test_modifications_in_two_places_are_warned_of():
    _, record = read(pd.DataFrame({"peptide": ["AAM[Oxidation]SK"], "mods": ["4|Phospho"]}))
    assert "in a column too" in record.warnings[0]


@pytest.mark.parametrize("name", ["list.txt", "list.xlsx"])
def test_a_peptide_that_spells_a_header_hides_no_row(tmp_path, name):
    peptides = pd.Series(["AAMSTLLDEK", "PEPTIDE", "LLDEAAAK"])
    save = peptides.to_excel if name.endswith("xlsx") else peptides.to_csv
    save(tmp_path / name, header=False, index=False)
    assert read(tmp_path / name)[0]["peptide"].to_dict() == dict(enumerate(peptides, 1))


def test_what_may_be_a_peptide_above_or_in_the_header_is_reported(tmp_path):
    path = tmp_path / "list.txt"
    path.write_text("PEPTIDE\nELVISK\n")
    assert "taken for the header" in read(path)[1].warnings[0]
    path.write_text("ELVISK\npeptide\nLIVESK\n")
    assert read(path)[1].skipped[0].items == ["ELVISK"]
    path.write_text("ELVISK\t2\nPEPTIDE\t3\nLIVESK\t2\n")
    with pytest.raises(InputError, match="no header"):
        read(path)


def test_mobility_and_energy():
    """1/K0 of 1.081 is 436.8 Å² for this ion, by the Mason-Schamp equation worked by hand."""
    rows = {
        "peptide": "LGEYGFQNALIVR",
        "charge": [2, 2, 2, 2],
        "1/K0": [1.081, np.nan, 0, 35.2],
        "CCS": [np.nan, 436.8, 0, np.nan],
        "NCE": [25, 30, np.nan, 27],
    }
    table, record = read(pd.DataFrame(rows))
    np.testing.assert_allclose(table["ion_mobility"], [1.081, 1.081, np.nan, np.nan], rtol=2e-3)
    np.testing.assert_equal(table["collision_energy"].to_numpy(), rows["NCE"])
    assert "1 mobilities are not used" in record.warnings[0]
