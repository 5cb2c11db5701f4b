import numpy as np
import pandas as pd
import pytest

from pepcast.data.libraries.read import read_library, read_provenance
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.runtime.errors import InputError
from pepcast.workflows.library.convert import convert_library
from tests.data.libraries.samples import FIXED, READABLE, assert_same, saved, simulated


def test_a_library_survives_a_tour_of_the_formats(tmp_path):
    library = simulated()
    path = saved(library, tmp_path, "native")
    for name in ["spectronaut", "skyline", "diann", "msp", "dlib", "mgf", "openswath", "diann"]:
        summary = convert_library(path, path := tmp_path / name, format=name)
    assert_same(read_library(path, FIXED), library)
    assert (summary["precursors"], summary["decoys_left_out"]) == (5, 5)
    assert summary["headline"][1] == "Left out 5 decoys, as this format takes none."


@pytest.mark.parametrize(("present", "expected"), [(0, 5), (1, 1)])
def test_openswath_gets_decoys_if_it_has_none(tmp_path, present, expected):
    source = saved(simulated(decoy=np.arange(5) < present), tmp_path, "native")
    summary = convert_library(source, tmp_path / "out.tsv", format="openswath")
    table = pd.read_csv(tmp_path / "out.tsv", sep="\t")
    assert summary["decoys"] == table.query("Decoy == 1")["TransitionGroupId"].nunique() == expected
    assert table["TransitionId"].is_unique


def test_provenance_goes_along_to_a_native_copy(tmp_path):
    write_library(simulated(), tmp_path / "a.parquet", NATIVE, {"predicted": True})
    convert_library(tmp_path / "a.parquet", tmp_path / "b.parquet")
    assert read_provenance(tmp_path / "b.parquet") == {"predicted": True}


def test_skipped_rows_are_listed_beside_the_output(tmp_path):
    table = pd.DataFrame(
        {"peptide": ["ADEFK", "ADXFK"], "charge": 2, "FragmentMz": 147.1128, "LibraryIntensity": 1}
    )
    assert convert_library(table, tmp_path / "out.msp")["skipped"] == 1
    assert "ADXFK" in (tmp_path / "out.msp.skipped.tsv").read_text()


def test_mistakes_are_refused_and_nothing_is_written(tmp_path):
    source = saved(simulated(["AK[Formula:C9H3]TTR"]), tmp_path, "native")
    for library, output, cause in [
        (source, source, "also an input"),
        (source, tmp_path / "out.msp", "cannot hold the modification Formula:C9H3"),
        (tmp_path / "absent.tsv", tmp_path / "out.msp", "no such file"),
        ([source, source], tmp_path / "out.msp", "takes one library"),
    ]:
        with pytest.raises(InputError, match=cause):
            convert_library(library, output)
    assert list(tmp_path.iterdir()) == [source]


def test_columns_that_are_not_carried_over_are_named(tmp_path):
    row = {"peptide": "ADEFK", "charge": 2, "FragmentMz": 147.1128, "LibraryIntensity": 1, "iRT": 5}
    more = {"StrippedPeptide": "ADEFK", "Organism": "yeast", "Empty": "", "IonMobility": 0.8}
    summary = convert_library(pd.DataFrame([row | more]), tmp_path / "out.dlib")
    assert summary["columns_left_out"] == ["Organism", "ion_mobility"]
    assert "Organism" in summary["warnings"][1] and "ion_mobility" in summary["warnings"][0]


@pytest.mark.parametrize("name", READABLE)
def test_our_own_files_lose_nothing(tmp_path, name):
    source = saved(simulated(ion_mobility=1.1), tmp_path, name)
    assert convert_library(source, tmp_path / "out.parquet")["warnings"] == []


def test_a_file_of_another_kind_is_named(tmp_path):
    (tmp_path / "x.tsv").write_text(">P1\nMAGK\n")
    with pytest.raises(InputError, match="a FASTA file, but a spectral library was wanted"):
        convert_library(tmp_path / "x.tsv", tmp_path / "out.msp")
