import pandas as pd
import pytest

from pepcast.data.tables.feature_table import read_features
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.shared_data import real


def saved(tmp_path, text):
    (tmp_path / "features.tsv").write_text(text.replace(" ", "\t"))
    return tmp_path / "features.tsv"


def test_biosaur2():
    table = read_features(real("ms1/a549.biosaur2.tsv"))
    assert len(table) == 956
    assert len(table.query("scans >= 3 and isotopes >= 3")) == 388


def test_dinosaur_gives_its_calibrated_mass(tmp_path):
    header = "mz mostAbundantMz charge rtApex nIsotopes nScans mass massCalib intensityApex"
    path = saved(tmp_path, f"{header} intensitySum\n501.2 501.7 2 9.5 3 7 1000.4 1000.5 80 900\n")
    assert read_features(path).iloc[0].to_dict() == pytest.approx(
        {"mz": 501.257276, "charge": 2, "mass": 1000.5, "rt": 9.5, "intensity": 80}
        | {"isotopes": 3, "scans": 7, "faims": 0}
    )


def test_mz_charge_and_time_are_enough():
    table = read_features(pd.DataFrame({"mz": [501.0], "charge": [2], "rt": [1.0]}))
    assert table["mass"][0] == pytest.approx(999.985447)
    assert table["intensity"].isna().all()


def test_a_mobility_of_zero_is_none(tmp_path):
    table = read_features(saved(tmp_path, "mass charge rt im\n900 2 1 0.93\n900 2 1 0\n"))
    assert table["ion_mobility"].fillna(-1).tolist() == [0.93, -1]
    assert "ion_mobility" not in read_features(saved(tmp_path, "mass charge rt im\n900 2 1 0\n"))


def test_unusable_rows_are_reported_by_line(tmp_path):
    path = saved(tmp_path, "mass charge rt\n900 2 1\n900 0 1\nNA 2 1\n900 2 NA\n900 2.5 1\n")
    with ledger.recording() as record:
        assert len(read_features(path)) == 1
    assert [entry.lines for entry in record.skipped] == [[3, 6], [4], [5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("charge rt\n2 1\n", "no column 'mass'"),
        ("mass charge\n900 2\n", "no column 'rtApex'"),
        ("mass charge rt\n", "no usable feature"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_features(saved(tmp_path, text))
