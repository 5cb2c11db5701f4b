"""Proteins and their descriptions in libraries."""

import numpy as np
import pandas as pd
import pytest

from pepcast import convert_library
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.read import read_library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.toy import toy_library
from pepcast.workflows.dia.library import fastas_of

FASTA = """>sp|P1|ONE_HUMAN First, "quoted"; protein OS=Homo sapiens GN=one
MAAAGGGTTTKSHAREDPEPTIDEKLLMMNNQQRCCDDEEFFK
>sp|P2|TWO_HUMAN Second OS=Homo sapiens GN=two
MKSHAREDPEPTIDEKGGCCDDEEFFKIIMMNNQQRWWYYVVSSK
"""
EXPECTED = {
    "AAAGGGTTTK": ("P1", "one", 'First, "quoted", protein'),
    "SHAREDPEPTIDEK": ("P1;P2", "one;two", 'First, "quoted", protein;Second'),
    # Trypsin does not cut it out of P2.
    "C[UNIMOD:4]C[UNIMOD:4]DDEEFFK": ("P1", "one", 'First, "quoted", protein'),
    "IIM[UNIMOD:35]MNNQQR": ("P2", "two", "Second"),
    "ILMMNNQQR": ("P1;P2", "one;two", 'First, "quoted", protein;Second'),
    "WYYVVSS": ("P2", "two", "Second"),
    "ELSEWHEREK": ("OLD", "", ""),
}


@pytest.mark.parametrize("format", ["native", "spectronaut", "diann", "openswath"])
def test_a_fasta_gives_a_library_its_proteins(tmp_path, format):
    library = toy_library(parse_peptides(pd.Series(list(EXPECTED))), 2)
    library.precursors["proteins"] = np.where(
        library.precursors["peptide"].str[0] == "E", "OLD", ""
    )
    write_library(library, bare := tmp_path / "bare.parquet", NATIVE)
    (fasta := tmp_path / "proteins.fasta").write_text(FASTA)
    output = tmp_path / ("named.parquet" if format == "native" else "named.tsv")
    summary = convert_library(bare, output, format=format, fasta=fasta)
    assert sum("1 of 7 precursors are in no protein" in each for each in summary["warnings"]) == 1
    table = read_library(output, []).precursors.query("~decoy").set_index("peptide")
    assert dict(table[["proteins", "genes", "description"]].apply(tuple, axis=1)) == EXPECTED
    assert fastas_of(output) == [fasta] * (format == "native")
    assert not convert_library(output, tmp_path / "again.blib")["columns_left_out"]
