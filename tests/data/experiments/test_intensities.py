import re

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


WIDE = "peptide\tprotein\tA1\tA2\tB1\tB2\n" + "".join(
    f"{letter}AAK\tP\t1000.5\t2000.5\t3000.5\t400000.5\n" for letter in "ACDEFGH"
)


def read_text(tmp_path, text):
    (tmp_path / "wide.txt").write_text(text)
    return read_intensities(tmp_path / "wide.txt", DESIGN)[0].intensity


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE[:-13], "line 8: the file stops after 5 of 6 cells"),
        (WIDE[:-7], "line 8: the file stops at 40,"),
        (WIDE.replace("\n", "\tB2\n", 1).replace(".5\n", ".5\t7\n"), "run 'B2' fits 2"),
    ],
    ids=["cut row", "cut number", "two columns of one name"],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


def test_a_whole_table_reads_alike_as_r_or_an_editor_saves_it(tmp_path):
    header, *rows = WIDE.splitlines()
    numbered = "\n".join([header, *(f"{n}\t{row}" for n, row in enumerate(rows, 1))]) + "\n"
    quoted = re.sub(r"(?m)([A-Za-z]\w*|^\d+)", r'"\1"', numbered)
    for text in (
        numbered,
        quoted,
        quoted.replace("\t", " "),
        WIDE[:-1],
        WIDE.replace(".5\n", ".5\t\n"),
    ):
        np.testing.assert_array_equal(read_text(tmp_path, text), read_text(tmp_path, WIDE))
    assert np.isnan(read_text(tmp_path, WIDE[:-10] + "\n")[-1, -1])
