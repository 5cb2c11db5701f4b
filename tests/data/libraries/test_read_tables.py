import numpy as np
import pandas as pd
import pytest

from pepcast.data.libraries.entries import joined
from pepcast.data.libraries.library import OTHER_LOSS
from pepcast.data.libraries.read import is_library, iter_library, read_library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.data.libraries.samples import FIXED, assert_same, read_text, reasons, saved, simulated

HEADER = "ModifiedPeptide,PrecursorCharge,PrecursorMz,FragmentMz,RelativeIntensity"


def test_a_bare_c_is_modified_only_if_the_mz_agrees_or_is_absent(tmp_path):
    rows = [
        "ACDEFK,2,385.1629",
        "ACDEFK,2,356.6522",
        "ACDEFK,3,",
        "ACDEFK,,257.111",
        "ACDEFK,2,900",
    ]
    with ledger.recording() as record:
        table = read_text(
            tmp_path, "\n".join([HEADER, *(f"{r},147.1128,1" for r in rows)])
        ).precursors
    assert table["peptide"].str.contains("UNIMOD:4").tolist() == [True, False, True, True, False]
    assert table["charge"].tolist() == [2, 2, 3, 3, 2]
    assert table["mz"][2] == pytest.approx(257.111, abs=1e-3)
    assert "does not fit" in record.warnings[0]


def test_spectronauts_labelled_spelling_is_taken_where_the_mz_is_heavy(tmp_path):
    rows = ["_ADEFK_,2,305.1476,147.11,1,_ADEFK_", "_ADEFK_,2,309.1547,155.13,1,_ADEFK[Lys8]_"]
    library = read_text(tmp_path, "\n".join([f"{HEADER},LabeledPeptide", *rows]))
    assert library.precursors["peptide"].tolist() == ["ADEFK", "ADEFK[UNIMOD:259]"]


def test_a_modification_of_the_c_terminus_is_taken_off_the_last_residue(tmp_path):
    library = read_text(
        tmp_path, f"{HEADER}\nADEFK(UniMod:2),2,,146.13,1\nADEFR[-0.984],2,,174.13,1"
    )
    assert library.precursors["peptide"].tolist() == ["ADEFK-[UNIMOD:2]", "ADEFR-[UNIMOD:2]"]


def test_an_old_spectronaut_n_terminus_on_lysine(tmp_path):
    library = read_text(tmp_path, f"{HEADER}\n_K[Acetyl (Protein N-term)]DEFK_,2,,147.11,1")
    assert library.precursors["peptide"][0] == "[UNIMOD:1]-KDEFK"


def test_every_unusable_row_is_reported_with_its_line(tmp_path):
    rows = ["ADEFK,2,,147.11,1", "ADEFK,2,,,1", "ADXFK,2,,147.11,1", "AD[Nonsense]K,2,,147.11,1"]
    rows += ["ADEFR,2.5,,147.11,1", "ADEGR,2,,147.11,0"]
    with ledger.recording() as record:
        library = read_text(tmp_path, "\n".join([HEADER, *rows]))
    assert len(library) == len(library.fragments) == 1
    assert {entry.reason: entry.lines for entry in record.skipped} == {
        "a peak with no valid m/z or intensity": [2],
        "a residue of unknown mass (B, J, X or Z)": [4],
        "unknown modification 'Nonsense'": [5],
        "no valid precursor charge": [6],
        "no fragments": [7],
    }


def test_a_blank_cell_does_not_split_a_precursor(tmp_path):
    rows = ["ADEFK,2,305.1476,147.11,1", "ADEFK,2,,294.18,1", "ADEFK,,305.1476,423.22,1"]
    assert read_text(tmp_path, "\n".join([HEADER, *rows])).offsets.tolist() == [0, 3]


def test_scattered_rows_are_gathered_and_other_transitions_skipped(tmp_path):
    library = simulated()
    table = pd.read_csv(saved(library, tmp_path, "openswath"), sep="\t", dtype=str)
    extra = table[:2].assign(DetectingTransition="0", LibraryIntensity="-1")
    by_ion = table.iloc[np.argsort(np.arange(25) % 5, kind="stable")]
    path = tmp_path / "scattered.tsv"
    pd.concat([by_ion.assign(DetectingTransition="1"), extra]).to_csv(path, sep="\t", index=False)
    with ledger.recording() as record:
        assert_same(joined(list(iter_library(path, FIXED))), library)
    assert reasons(record) == {"not a detecting transition": 2}


def test_a_table_as_a_german_excel_saves_it(tmp_path):
    library = simulated()
    text = saved(library, tmp_path, "spectronaut").read_text()
    text = text.replace("P00001;Q99999", '"P00001;Q99999"').replace(
        "P00003;Q99999", '"P00003;Q99999"'
    )
    path = tmp_path / "excel.csv"
    path.write_bytes(
        f"Meine Bibliothek\n\n{text}".replace("\t", ";")
        .replace(".", ",")
        .replace("\n", "\r\n")
        .encode("utf-16")
    )
    assert_same(read_library(path, FIXED), library)


def test_a_dataframe_and_diann_parquet_are_read(tmp_path):
    table = pd.DataFrame(
        {
            "Modified.Sequence": "(UniMod:1)AC(UniMod:4)DEFK",
            "Precursor.Charge": 2,
            "RT": 12.5,
            "Product.Mz": [147.1128, 294.1812],
            "Relative.Intensity": [1.0, 0.5],
            "Fragment.Type": "y",
            "Fragment.Series.Number": [1, 2],
            "Protein.Ids": "P1;P2",
            "Decoy": 1,
        }
    )
    table.to_parquet(tmp_path / "diann.parquet")
    for source in (table, tmp_path / "diann.parquet"):
        library = read_library(source, FIXED)
        row = library.precursors.iloc[0]
        assert is_library(source) and library.fragments.charge.tolist() == [1, 1]
        assert row["peptide"] == "[UNIMOD:1]-AC[UNIMOD:4]DEFK"
        assert (row["rt"], row["proteins"], row["decoy"]) == (12.5, "P1;P2", True)


@pytest.mark.parametrize(
    ("written", "proteins", "decoy"),
    [
        ("2/sp|A/sp|B", "sp|A;sp|B", False),
        ("1/DECOY_0_sp|A", "DECOY_0_sp|A", True),
        ("rev_sp|A", "rev_sp|A", True),
        ("DECOY_A;B", "DECOY_A;B", False),
        ("Decoy receptor 3", "Decoy receptor 3", False),
        ("REV_HV1H2", "REV_HV1H2", False),
        ("NA", "NA", False),
    ],
)
def test_proteins_and_the_decoys_that_they_name(tmp_path, written, proteins, decoy):
    row = read_text(tmp_path, f"{HEADER},ProteinName\nADEFK,2,,147.11,1,{written}").precursors.iloc[
        0
    ]
    assert (row["proteins"], row["decoy"]) == (proteins, decoy)


def test_losses_in_the_type_or_in_their_own_column(tmp_path):
    cells = ["y-18,", "Y,NH3", "b,1(+H3+O4+P)", "y,2(+H3+O4+P)", "y-44,noloss", "y,noloss"]
    rows = [f"ADEFK,2,,200,1,2,1,{cell}" for cell in cells]
    header = f"{HEADER},FragmentNumber,FragmentCharge,FragmentType,FragmentLossType"
    library = read_text(tmp_path, "\n".join([header, *rows]))
    assert library.fragments.loss.tolist() == [1, 2, 3, OTHER_LOSS, OTHER_LOSS, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("peptide,charge\nADEFK,2", "no column 'FragmentMz'"),
        ("<?xml version='1.0'?><RESULTS/>", "XML cannot be read"),
        ("BEGIN IONS\nPEPMASS=300\n147.1 1\nEND IONS", "name no peptide"),
    ],
)
def test_what_is_no_library_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, text)
    assert not is_library(tmp_path / "library.txt")


def test_a_header_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="no precursor can be used"):
        read_text(tmp_path, HEADER)
    with pytest.raises(InputError, match="no precursor can be used"):
        list(iter_library(tmp_path / "library.txt", FIXED))


def test_peakview_has_its_modifications_and_minutes(tmp_path):
    header = "Q1 Q3 RT_detected relative_intensity stripped_sequence modification_sequence prec_z"
    lines = [f"{header} frg_type frg_z frg_nr iRT"]
    lines.append("370.63 391.1823 17.2 50 MCDEK [1Ac]-M[Oxi]C[CAM]DEK 2 y 1 3 17.2")
    library = read_text(tmp_path, "\n".join(lines).replace(" ", "\t"))
    assert library.precursors["peptide"][0] == "[UNIMOD:1]-M[UNIMOD:35]C[UNIMOD:4]DEK"
    assert (library.precursors["rt"][0], library.rt_scale) == (17.2, "minutes")


def test_an_unknown_loss_is_decided_by_the_mz():
    table = pd.DataFrame({"ProductMz": [391.1823, 374.1558, 363.1874], "LibraryIntensity": 1})
    labels = {"FragmentType": "y", "FragmentNumber": 3, "FragmentLossType": "unknown"}
    library = read_library(table.assign(peptide="AADEK", charge=2, FragmentCharge=1, **labels), [])
    assert library.fragments.loss.tolist() == [0, 2, 255]


@pytest.mark.parametrize(
    ("column", "value", "expected", "warned"),
    [
        ("PrecursorIonMobility", 0.8, 0.8, False),
        ("CCS", 330.0, 0.8, False),
        ("IM", 0, None, False),
        ("IonMobility", -1, None, False),
        ("IonMobility", -45, None, True),
        ("IonMobility", 27.3, None, True),
    ],
)
def test_only_an_inverse_k0_counts_as_mobility(column, value, expected, warned):
    row = {"peptide": "AADEK", "charge": 2, "ProductMz": 391.1823, "LibraryIntensity": 1}
    with ledger.recording() as record:
        table = read_library(pd.DataFrame([row | {column: value}]), []).precursors
    assert table["ion_mobility"][0] == pytest.approx(expected or np.nan, abs=0.005, nan_ok=True)
    assert bool(record.warnings) == warned
