import numpy as np
import pandas as pd
import pytest

from pepcast.data.experiments.design_table import read_design
from pepcast.data.experiments.intensities import name_forms, read_intensities
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.quant.simulated import design_table

DESIGN = read_design(design_table(A=2, B=2))
PEPTIDES = """\
Sequence\tProteins\tIntensity\tIntensity B1\tIntensity B2\tIntensity A1\tIntensity A2\tReverse
_PEPM(ox)K_\tP1; P2\t1\t300\t400\t100\t0\t
AAAAK\tP3\t1\t100\t100\t100\t100\t+
CCCCK\tCON__P4\t1\t100\t100\t100\t100\t
DDDDK\t\t1\t100\t100\t100\t100\t
EEEEK\tP5\t1\t0\t0\tNA\t\t
ion 7\tCON__P4;P6\t1\t100\t100\t100\t100\t
"""


def test_columns_follow_the_design_and_every_dropped_row_is_reported(tmp_path):
    (tmp_path / "peptides.txt").write_text(PEPTIDES)
    with ledger.recording() as record:
        ions, _ = read_intensities(tmp_path / "peptides.txt", DESIGN)
    assert ions.table["sequence"].tolist() == ["PEPMK", "ion 7"]
    assert ions.table["proteins"].tolist() == ["P1;P2", "CON__P4;P6"]
    np.testing.assert_array_equal(ions.intensity[0], [100, np.nan, 300, 400])
    assert [entry.lines for entry in record.skipped] == [[3], [4], [5], [6]]


def test_logarithms_are_refused_unless_their_base_is_set():
    table = pd.DataFrame({"peptide": ["AK"], "protein": ["P"], **dict.fromkeys(DESIGN.runs, 21.5)})
    with pytest.raises(InputError, match=r"set quant\.intensity_scale=log2"):
        read_intensities(table, DESIGN)
    with pytest.raises(InputError, match=r"line 1, column B1: -2 is negative.*intensity_scale"):
        read_intensities(table.assign(B1=-2), DESIGN)
    logs = table.assign(B1=-2, B2=0)
    found = read_intensities(logs, DESIGN, "log2")[0].intensity
    np.testing.assert_allclose(found, [[2**21.5, 2**21.5, 0.25, np.nan]])
    assert read_intensities(table, DESIGN, "linear")[0].intensity[0, 0] == 21.5
    with pytest.raises(InputError, match="too large for a logarithm"):
        read_intensities(table.assign(B1=1e6), DESIGN, "log2")


def test_a_group_is_known_by_each_form_of_each_name():
    forms = name_forms("sp|P04637-2|P53_HUMAN;HLA-1")
    assert {"p04637-2", "p04637", "p53_human", "hla-1"} < set(forms)
    assert not {"sp", "hla"} & set(forms)
