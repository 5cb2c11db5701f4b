"""Libraries as other programs wrote them."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from pepcast.data import ragged
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.libraries.library import OTHER_LOSS
from pepcast.data.libraries.read import is_library, read_library
from pepcast.runtime import ledger
from tests.data.libraries.samples import FIXED, saved
from tests.shared_data import real


@pytest.mark.parametrize(
    ("file", "precursors", "decoys", "tolerance"),
    [
        ("formats/spectronaut_library.xls.gz", 825, 0, 0.001),
        ("formats/spectrast_library.csv.gz", 344, 143, 0.01),
        ("formats/skyline.blib", 1036, 0, 0.6),
        ("formats/prosit.dlib", 381, 0, 0.001),
        ("formats/nist_bsa.msp.gz", 725, 0, 0.7),
        ("formats/diann_mobility.speclib", 1064, 0, 0.02),
        ("formats/peakview_library.txt.gz", 642, 0, 0.001),
        ("formats/diann_unknown_loss.parquet", 3, 0, 0.001),
        ("dia/hela_prosit.csv.gz", 381, 0, 0.001),
        ("replicates/malonyl_3xhcd.msp.gz", 5325, 0, 0.001),
    ],
)
def test_every_mz_fits_the_peptide_that_was_read(file, precursors, decoys, tolerance):
    with ledger.recording() as record:
        library = read_library(real(file), FIXED)
    table, peaks = library.precursors, library.fragments
    assert is_library(real(file)) and not record.skipped and not record.warnings
    assert (len(table), table["decoy"].sum()) == (precursors, decoys)
    calculated = mass_to_mz(library.peptides.masses(), table["charge"])
    np.testing.assert_allclose(table["mz"], calculated, atol=tolerance)
    named = np.isin(peaks.ion, [B_ION, Y_ION]) & (peaks.loss != OTHER_LOSS)
    rows, peaks = ragged.row_of_each(library.offsets)[named], peaks.take(named)
    ions = library.peptides.fragment_mz(rows, peaks.ion, peaks.number, peaks.charge, peaks.loss)
    assert len(peaks) > 5 * precursors or named.all()
    np.testing.assert_allclose(peaks.mz, ions, atol=tolerance)


@pytest.mark.parametrize("file", ["diann_mobility.speclib", "diann_unknown_loss.parquet"])
def test_diann_libraries_keep_every_peak_and_mobility_in_a_table(tmp_path, file):
    library = read_library(real(f"formats/{file}"), FIXED)
    table = pd.read_csv(saved(library, tmp_path, "spectronaut"), sep="\t")
    assert len(table) == len(library.fragments) and table["IonMobility"].between(0.6, 1.7).all()


def test_a_blib_that_leaves_carbamidomethyl_unwritten():
    peptides = read_library(real("formats/skyline.blib"), FIXED).precursors["peptide"]
    assert "LWDC[UNIMOD:4]ETGK" in set(peptides)


@pytest.mark.parametrize(
    "file", ["spectronaut_report.tsv.gz", "diann_report.tsv.gz", "sage.parquet"]
)
def test_a_report_is_no_library(file):
    assert not is_library(real(f"formats/{file}"))


def test_our_spectronaut_cells_are_spectronauts(tmp_path):
    file = real("formats/spectronaut_library.xls.gz")
    theirs = pd.read_csv(file, sep="\t")
    theirs = theirs[~theirs["FragmentLossType"].str.contains("(", regex=False)]
    # This file has the older spelling, with the N-terminus behind the first residue.
    theirs = theirs.replace(r"^_(\w)(\[Acetyl[^\]]*\])", r"_\2\1", regex=True)
    ours = pd.read_csv(saved(read_library(file, FIXED), tmp_path, "spectronaut"), sep="\t")
    order = ["ModifiedPeptide", "PrecursorCharge", "FragmentMz", "FragmentType", "FragmentNumber"]
    pd.testing.assert_frame_equal(
        *(table[theirs.columns].sort_values(order, ignore_index=True) for table in (ours, theirs))
    )


@pytest.mark.parametrize(
    ("name", "file", "tables", "query"),
    [
        (
            "skyline",
            "skyline.blib",
            ["LibInfo", "RefSpectra", "RefSpectraPeaks", "Modifications", "Proteins", "ScoreTypes",
             "RefSpectraProteins", "RefSpectraPeakAnnotations", "SpectrumSourceFiles"],
            """SELECT peptideSeq, precursorCharge, position, round(mass, 3) FROM RefSpectra s
            LEFT JOIN Modifications m ON m.RefSpectraID = s.id WHERE peptideSeq NOT LIKE '%C%'""",
        ),
        (
            "dlib",
            "prosit.dlib",
            ["metadata", "entries", "peptidetoprotein"],
            """SELECT PeptideModSeq, PrecursorMz, RTInSeconds, ProteinAccession
            FROM entries JOIN peptidetoprotein USING (PeptideSeq)""",
        ),
    ],
)  # fmt: skip
def test_our_databases_have_the_columns_and_cells_of_real_ones(tmp_path, name, file, tables, query):
    def content(path):
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as db:
            columns = [[c[1] for c in db.execute(f"PRAGMA table_info({t})")] for t in tables]
            return columns, set(db.execute(query))

    theirs = real(f"formats/{file}")
    assert content(saved(read_library(theirs, FIXED), tmp_path, name)) == content(theirs)
