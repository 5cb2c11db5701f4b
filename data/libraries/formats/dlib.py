"""EncyclopeDIA's library, `.dlib`. An `.elib` has the same tables."""

import sqlite3
from collections.abc import Iterable, Iterator

import numpy as np
from isal import isal_zlib

from pepcast.data.libraries import spellings
from pepcast.data.libraries.formats.database import (
    Database,
    each_protein,
    inflate,
    insert,
    insert_notes,
    new_database,
    to_blobs,
    to_precursors,
)
from pepcast.data.libraries.formats.output import Output, in_mz_order
from pepcast.data.libraries.library import Library

_SCHEMA = """
CREATE TABLE metadata (Key string NOT NULL, Value string NOT NULL);
CREATE TABLE entries (PrecursorMz double NOT NULL, PrecursorCharge int NOT NULL,
    PeptideModSeq string NOT NULL, PeptideSeq string NOT NULL, Copies int NOT NULL,
    RTInSeconds double NOT NULL, Score double NOT NULL, MassEncodedLength int NOT NULL,
    MassArray blob NOT NULL, IntensityEncodedLength int NOT NULL, IntensityArray blob NOT NULL,
    CorrelationEncodedLength int, CorrelationArray blob, RTInSecondsStart double,
    RTInSecondsStop double, MedianChromatogramEncodedLength int, MedianChromatogramArray blob,
    SourceFile string NOT NULL);
CREATE TABLE peptidetoprotein (PeptideSeq text NOT NULL, isDecoy boolean,
    ProteinAccession text NOT NULL, UNIQUE (PeptideSeq, ProteinAccession) ON CONFLICT IGNORE);
INSERT INTO metadata VALUES ('version', '0.1.14')
"""
_OF_CHROMATOGRAMS = ["MedianChromatogramArray", "RTInSecondsStart", "RTInSecondsStop"]
_INDEXES = """
CREATE INDEX PeptideModSeq_PrecursorCharge_SourceFile_Entries_index
    ON entries (PeptideModSeq, PrecursorCharge, SourceFile);
CREATE INDEX PeptideSeq_Entries_index ON entries (PeptideSeq);
CREATE INDEX PrecursorMz_Entries_index ON entries (PrecursorMz);
CREATE INDEX ProteinAccession_PeptideToProtein_index ON peptidetoprotein (ProteinAccession);
"""


def is_dlib(database: Database) -> bool:
    return database.has("entries")


def iter_dlib_entries(database: Database) -> Iterator[Library]:
    # Predictors put iRT into RTInSeconds, so only measured times are known to be seconds.
    is_elib = str(database.path).lower().removesuffix(".gz").endswith(".elib")
    is_measured = is_elib or database.filled("entries", _OF_CHROMATOGRAMS)
    for rows, fragments, offsets in database.entries(_query(database), _peaks, ">"):
        precursors, scale = to_precursors(rows, "minutes" if is_measured else "unknown")
        if scale == "minutes":
            precursors["rt"] /= 60
        yield Library(precursors, fragments, offsets, scale)


def unread_dlib_columns(database: Database) -> list[str]:
    return database.filled("entries", ["Score", "CorrelationArray", *_OF_CHROMATOGRAMS])


def write_dlib(blocks: Iterable[Library], output: Output) -> None:
    with new_database(output, _SCHEMA) as connection:
        count = 0
        for library in blocks:
            _insert_entries(connection, library, np.arange(count, count + len(library)) + 1)
            count += len(library)
        connection.executescript(_INDEXES)


def _query(database: Database) -> str:
    """SQLite indexes a join only if both sides have one type, hence the casts."""
    proteins = "SELECT NULL sequence, NULL list, NULL decoy"
    if database.has("peptidetoprotein"):
        proteins = """SELECT CAST(PeptideSeq AS TEXT) sequence,
                group_concat(ProteinAccession, ';') list, min(isDecoy IN (1, 'true')) decoy
            FROM (SELECT PeptideSeq, ProteinAccession, isDecoy FROM peptidetoprotein
                GROUP BY PeptideSeq, ProteinAccession ORDER BY PeptideSeq, min(rowid))
            GROUP BY PeptideSeq"""
    mobility = "e.IonMobility" if "ionmobility" in database.columns("entries") else "NULL"
    return f"""
        SELECT e.MassEncodedLength, e.MassArray, e.IntensityEncodedLength, e.IntensityArray,
            e.PeptideModSeq peptide, e.PrecursorCharge charge, e.PrecursorMz mz, e.RTInSeconds rt,
            proteins.list proteins, proteins.decoy, note.proforma, note.genes, note.scale,
            {mobility} ion_mobility
        FROM entries e
        LEFT JOIN ({proteins}) proteins ON proteins.sequence = CAST(e.PeptideSeq AS TEXT)
        {database.notes("e.rowid", "e.PeptideModSeq")}
        ORDER BY e.rowid"""


def _peaks(row: tuple[int, bytes, int, bytes]) -> tuple[bytes, bytes]:
    return inflate(row[1], row[0]), inflate(row[3], row[2])


def _insert_entries(connection: sqlite3.Connection, library: Library, ids: np.ndarray) -> None:
    table, offsets, peaks = library.precursors, library.offsets, in_mz_order(library).fragments
    spelled = spellings.bracketed_shifts(library.peptides, 6)
    sequences = library.peptides.stripped()
    insert(
        connection,
        "entries",
        rowid=ids,
        PrecursorMz=table["mz"],
        PrecursorCharge=table["charge"],
        PeptideModSeq=spelled,
        PeptideSeq=sequences,
        Copies=1,
        RTInSeconds=table["rt"].fillna(0) * (60 if library.rt_scale == "minutes" else 1),
        Score=0,
        MassEncodedLength=np.diff(offsets) * 8,
        MassArray=list(map(isal_zlib.compress, to_blobs(peaks.mz, offsets, ">f8"))),
        IntensityEncodedLength=np.diff(offsets) * 4,
        IntensityArray=list(map(isal_zlib.compress, to_blobs(peaks.intensity, offsets, ">f4"))),
        SourceFile="pepcast",
    )
    proteins = each_protein(library)
    insert(
        connection,
        "peptidetoprotein",
        PeptideSeq=sequences[proteins.index],
        isDecoy=0,
        ProteinAccession=proteins,
    )
    insert_notes(connection, library, ids, spelled)
