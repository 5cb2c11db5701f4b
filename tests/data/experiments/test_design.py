import pandas as pd
import pytest

from pepcast.data.experiments.design_table import read_design
from pepcast.runtime.errors import InputError


def design(runs="a b c d", conditions="ctl ctl drug drug", **options):
    table = pd.DataFrame({"run": runs.split(), "condition": conditions.split()})
    return read_design(table, **options)


def test_the_control_is_the_first_condition_unless_named():
    assert (design().control, design().condition_names) == ("ctl", ["ctl", "drug"])
    assert design(control="DRUG").condition_names == ["drug", "ctl"]


def test_a_spreadsheet_gives_the_same_design(tmp_path):
    path = tmp_path / "design.csv"
    text = "My experiment\r\n\r\nRaw file;Group\r\n01;NA\r\n02 ;na\r\n;\r\n03;10\r\n04;10\r\n"
    path.write_text(text, encoding="utf-16")
    read = read_design(path)
    assert read.runs == ("01", "02", "03", "04")
    assert read.conditions == ("NA", "NA", "10", "10")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": "ctl ctl ctl drug"}, "'drug' has only one"),
        ({"conditions": "ctl ctl ctl ctl"}, "nothing to compare"),
        ({"runs": "a b c a"}, "line 4: run 'a' is listed twice"),
        ({"control": "mock"}, r"'mock' is not one of its conditions \(ctl, drug\)"),
        ({"runs": "", "conditions": ""}, "no runs"),
    ],
)
def test_a_design_that_allows_no_test_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        design(**options)


def test_a_blank_condition_is_refused_by_line():
    with pytest.raises(InputError, match="line 2: the condition is blank"):
        read_design(pd.DataFrame({"run": ["a", "b"], "condition": ["x", None]}))


def test_runs_are_found_as_files_or_columns():
    names = ["Intensity d", "LFQ intensity a", "Intensity a", "B.mzML.gz", r"C:\raw\c.raw"]
    assert design().locate(names, "the names") == [2, 3, 4, 0]
    names = ["x.1", "X-2", "x_3 Intensity", "x_4", "x 4"]
    assert design(runs="x_1 x_2 x_3 x_4").locate(names, "the names") == [0, 1, 2, 3]


def test_a_missing_or_ambiguous_run_is_named():
    with pytest.raises(InputError, match=r"'d' is not among the files \(the nearest: 'd1'"):
        design().locate(["a", "b", "c", "d1"], "the files")
    with pytest.raises(InputError, match="'a' fits 2"):
        design().locate(["a.mzML", "a.mzXML", "b", "c", "d"], "the files")
    with pytest.raises(InputError, match="both mean"):
        design(runs="a A.raw c d").locate(["a.mzML", "c", "d"], "the files")
