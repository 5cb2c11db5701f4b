import numpy as np
import pandas as pd
import pytest

from pepcast.data.identifications.read import read_identifications
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import load_settings
from pepcast.workflows.models.filter import filter_spectra
from tests.data.identifications.test_dpmscore import FOREIGN, noisy

MSMS = pd.DataFrame(
    {
        "Raw file": "r1",
        "Scan number": range(1, 7),
        "Modified sequence": "_LVES(ph)YDACGHHK_",
        "Charge": 2,
        "Retention time": np.arange(6) + 10.5,
        "Matches": "y1;y2;y3(2+);y9*;b2;b3-H2O;b4;b5",
        "Intensities": [";".join(map(str, row)) for row in [*noisy(5), FOREIGN]],
    }
)


@pytest.mark.parametrize("name", ["kept.tsv", "kept.csv", "kept.parquet"])
def test_the_output_is_training_data_again(tmp_path, name):
    table = filter_spectra(MSMS, tmp_path / name)
    assert table["scan"].tolist() == [1, 2, 3, 4, 5]
    assert "scan 6" in (tmp_path / f"{name}.skipped.tsv").read_text()
    original = read_identifications(MSMS, load_settings()).take(range(5))
    again = read_identifications(tmp_path / name, load_settings())
    pd.testing.assert_frame_equal(again.precursors.drop(columns="dpmscore"), original.precursors)
    for field in ("mz", "intensity", "ion", "number", "charge", "loss"):
        assert (getattr(again.fragments, field) == getattr(original.fragments, field)).all()
    assert again.rt_scale == "minutes"
    pd.testing.assert_frame_equal(filter_spectra(tmp_path / name), table)


def test_a_bare_cysteine_stays_bare():
    table = filter_spectra(MSMS, settings=["fixed_modifications=[]"])
    assert filter_spectra(table)["peptide"][0] == "LVES[UNIMOD:21]YDACGHHK"


def test_a_fasta_supplies_missing_proteins(tmp_path):
    (tmp_path / "p.fasta").write_text(
        ">sp|P1|A GN=ab\nMKLVESYDACGHHK\n>P2\nRLVESYDACGHHKA\n>P3\nMK\n"
    )
    table = filter_spectra(MSMS.assign(Proteins=["P9", *[""] * 5]), fasta=tmp_path / "p.fasta")
    assert table[["proteins", "genes"]].values[:2].tolist() == [["P9", "ab"], ["P1;P2", "ab"]]


def test_without_intensities_it_asks_for_the_runs(tmp_path):
    with pytest.raises(InputError, match="--spectra"):
        filter_spectra(MSMS.drop(columns="Matches"), tmp_path / "kept.tsv")
    assert not list(tmp_path.iterdir())
