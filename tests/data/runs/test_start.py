import pytest

from pepcast.data.runs.read import run_start
from tests.shared_data import real


@pytest.mark.parametrize(
    ("name", "start"),
    [
        # Each as its conversion by msconvert has it.
        ("vendor/ltq_ft.RAW", "2005-07-20 14:44:22"),
        ("vendor/ltq_ft.mzML.gz", "2005-07-20 14:44:22"),
        ("vendor/diaPASEF.d", "2019-08-24 18:27:02"),
        ("vendor/diaPASEF.mzML.gz", "2019-08-24 18:27:02"),
        ("ms1/antibody_1.mzML.gz", None),
        ("formats/example.mzXML", None),
    ],
)
def test_real_runs_say_when_they_began(name, start):
    assert run_start(real(name)) == start


@pytest.mark.parametrize(
    ("attribute", "start"),
    [
        ('startTimeStamp="2024-05-18T06:16:23.1234567+02:00"', "2024-05-18 06:16:23"),
        ("\n  startTimeStamp='2024-05-18T06:16:23'", "2024-05-18 06:16:23"),
        ('startTimeStamp="-infinity"', None),
    ],
)
def test_the_stamp_of_an_mzml_is_read_however_it_is_written(tmp_path, attribute, start):
    path = tmp_path / "run.mzML"
    path.write_text(f'<?xml version="1.0"?><mzML><run id="a" {attribute}></run></mzML>')
    assert run_start(path) == start
