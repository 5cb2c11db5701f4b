"""Skyline's BiblioSpec library, `.blib`."""

import re
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.chemistry.irt_standards import IRT_STANDARDS
from pepcast.data.chemistry.mobility import ccs_of
from pepcast.data.libraries import spellings
from pepcast.data.libraries.formats.database import (
    Database,
    each_protein,
    editing,
    inflate,
    insert,
    insert_notes,
    new_database,
    to_blobs,
    to_precursors,
)
from pepcast.data.libraries.formats.output import Output, in_mz_order
from pepcast.data.libraries.irt_anchors import DESCRIPTIONS, AnchorPicker, Anchors
from pepcast.data.libraries.library import Library

_KEY = "id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL"
_MOBILITY = """ionMobility REAL DEFAULT 0, collisionalCrossSectionSqA REAL DEFAULT 0,
    ionMobilityHighEnergyOffset REAL DEFAULT 0, ionMobilityType TINYINT DEFAULT 0"""
_SCHEMA_VERSION = 10
_INVERSE_K0 = 2
_SCHEMA = f"""
CREATE TABLE LibInfo (libLSID TEXT, createTime TEXT, numSpecs INTEGER, majorVersion INTEGER,
    minorVersion INTEGER);
CREATE TABLE RefSpectra ({_KEY}, peptideSeq VARCHAR(150), precursorMZ REAL, precursorCharge INTEGER,
    peptideModSeq VARCHAR(200), prevAA CHAR(1) DEFAULT '-', nextAA CHAR(1) DEFAULT '-',
    copies INTEGER DEFAULT 1, numPeaks INTEGER, {_MOBILITY}, retentionTime REAL, startTime REAL,
    endTime REAL, totalIonCurrent REAL, moleculeName VARCHAR(128) DEFAULT '',
    chemicalFormula VARCHAR(128) DEFAULT '', precursorAdduct VARCHAR(128) DEFAULT '',
    inchiKey VARCHAR(128) DEFAULT '', otherKeys VARCHAR(128) DEFAULT '', fileID INTEGER DEFAULT 1,
    SpecIDinFile VARCHAR(256), score REAL DEFAULT 0, scoreType TINYINT DEFAULT 0);
CREATE TABLE RefSpectraPeaks (RefSpectraID INTEGER, peakMZ BLOB, peakIntensity BLOB);
CREATE TABLE Modifications ({_KEY}, RefSpectraID INTEGER, position INTEGER, mass REAL);
CREATE TABLE RetentionTimes (RefSpectraID INTEGER, RedundantRefSpectraID INTEGER DEFAULT 0,
    SpectrumSourceID INTEGER DEFAULT 1, {_MOBILITY}, retentionTime REAL, startTime REAL,
    endTime REAL, score REAL DEFAULT 0, bestSpectrum INTEGER DEFAULT 1);
CREATE TABLE SpectrumSourceFiles ({_KEY}, fileName VARCHAR(512), idFileName VARCHAR(512),
    cutoffScore REAL);
CREATE TABLE ScoreTypes (id INTEGER PRIMARY KEY, scoreType VARCHAR(128),
    probabilityType VARCHAR(128));
CREATE TABLE IonMobilityTypes (id INTEGER PRIMARY KEY, ionMobilityType VARCHAR(128));
CREATE TABLE Proteins ({_KEY}, accession VARCHAR(200));
CREATE TABLE RefSpectraProteins (RefSpectraId INTEGER NOT NULL, ProteinId INTEGER NOT NULL);
CREATE TABLE RefSpectraPeakAnnotations ({_KEY}, RefSpectraID INTEGER NOT NULL,
    peakIndex INTEGER NOT NULL, name VARCHAR(256), formula VARCHAR(256), inchiKey VARCHAR(256),
    otherKeys VARCHAR(256), charge INTEGER, adduct VARCHAR(256), comment VARCHAR(256),
    mzTheoretical REAL NOT NULL, mzObserved REAL NOT NULL);
INSERT INTO SpectrumSourceFiles VALUES (1, 'pepcast', 'pepcast', 0);
INSERT INTO ScoreTypes VALUES (0, 'UNKNOWN', 'NOT_A_PROBABILITY_VALUE');
INSERT INTO IonMobilityTypes VALUES
    (0, 'none'), (1, 'driftTime(msec)'), (2, 'inverseK0(Vsec/cm^2)'), (3, 'compensation(V)')
"""
_INDEXES = """
CREATE INDEX idxPeptide ON RefSpectra (peptideSeq, precursorCharge);
CREATE INDEX idxPeptideMod ON RefSpectra (peptideModSeq, precursorCharge);
CREATE INDEX idxRefIdPeaks ON RefSpectraPeaks (RefSpectraID);
CREATE INDEX idxRefIdPeakAnnotations ON RefSpectraPeakAnnotations (RefSpectraID);
"""
# As Skyline's Model/Irt/mapping.xml has it. A TimeSource of 1 is the apex of a peak.
_IRT_TABLE = """
CREATE TABLE IrtLibrary (Id INTEGER PRIMARY KEY AUTOINCREMENT, PeptideModSeq TEXT NOT NULL,
    Irt DOUBLE, Standard BOOL DEFAULT 0, TimeSource INT DEFAULT 1);
INSERT INTO IrtLibrary (PeptideModSeq, Irt) SELECT peptideModSeq, avg(retentionTime)
    FROM RefSpectra WHERE retentionTime IS NOT NULL GROUP BY peptideModSeq;
CREATE INDEX idxIrtPeptide ON IrtLibrary (PeptideModSeq);
"""
# BiblioSpec's number of this score type is 19.
_FOR_RESULTS = """
DELETE FROM RetentionTimes; DELETE FROM SpectrumSourceFiles;
INSERT INTO ScoreTypes
    VALUES (19, 'GENERIC Q-VALUE', 'PROBABILITY_THAT_IDENTIFICATION_IS_INCORRECT')
"""
_FROM_BEST_RUNS = """
CREATE INDEX idxRefIdTimes ON RetentionTimes (RefSpectraID);
UPDATE RefSpectra SET scoreType = 19,
    copies = (SELECT count(*) FROM RetentionTimes WHERE RefSpectraID = RefSpectra.id),
    (fileID, startTime, endTime, score) = (SELECT SpectrumSourceID, t.startTime, t.endTime, t.score
        FROM RetentionTimes t WHERE RefSpectraID = RefSpectra.id AND bestSpectrum)
"""
# No real date, so that the same library always gives the same file.
_CREATED = "Thu Jan  1 00:00:00 1970"


def is_blib(database: Database) -> bool:
    return database.has("RefSpectra", "RefSpectraPeaks")


def iter_blib_entries(database: Database) -> Iterator[Library]:
    for rows, fragments, offsets in database.entries(_query(database), _peaks, "<"):
        rows["peptide"] = list(map(_modified, rows["peptide"], rows["sequence"], rows["shifts"]))
        precursors, scale = to_precursors(rows, "minutes")
        yield Library(precursors, fragments, offsets, scale)


def unread_blib_columns(database: Database) -> list[str]:
    names = ["score", "startTime", "endTime", "ionMobilityHighEnergyOffset", "driftTimeMsec"]
    unread = database.filled("RefSpectra", names)
    if {"ionmobility", "ionmobilitytype"} <= database.columns("RefSpectra"):
        query = f"SELECT 1 FROM RefSpectra WHERE ionMobilityType NOT IN (0, {_INVERSE_K0}) LIMIT 1"
        if database.connection.execute(query).fetchone():
            unread.append("ionMobility (drift times or FAIMS voltages)")
    return unread


def write_blib(blocks: Iterable[Library], output: Output) -> None:
    with new_database(output, _SCHEMA) as connection:
        count = 0
        protein_ids: dict[str, int] = {}
        picker, scales = AnchorPicker(), set()
        for library in blocks:
            ids = np.arange(count, count + len(library)) + 1
            if library.precursors["rt"].notna().any():
                scales.add(library.rt_scale)
            if scales == {"iRT"}:
                picker.add(library, ids)
            _insert_spectra(connection, library, ids)
            _insert_modifications(connection, library, ids)
            proteins = each_protein(library)
            numbers = [protein_ids.setdefault(name, len(protein_ids) + 1) for name in proteins]
            spectra = ids[proteins.index]
            insert(connection, "RefSpectraProteins", RefSpectraId=spectra, ProteinId=numbers)
            count += len(library)
        insert(connection, "Proteins", id=list(protein_ids.values()), accession=list(protein_ids))
        name = re.sub(r"[^\w.-]", "_", output.name, flags=re.ASCII)
        lsid = f"urn:lsid:pepcast:spectral_library:bibliospec:nr:{name}"
        info = (lsid, _CREATED, count, _SCHEMA_VERSION)
        connection.execute("INSERT INTO LibInfo VALUES (?, ?, ?, 1, ?)", info)
        connection.executescript(_INDEXES)
        if scales == {"iRT"} and (anchors := picker.choose()):
            _insert_irt(connection, anchors)
            output.written.irt_anchors = f"{len(anchors.ids)} {DESCRIPTIONS[anchors.kind]}"


def add_run_peaks(
    path: Path, files: Sequence[str], runs: Iterable[pd.DataFrame], fdr: float
) -> None:
    """Make a library into a search's results: Skyline integrates each file between these bounds.

    Each of `runs` has the spectrum's `id` and `mz`, the `file` (from 1), whether that is its
    `best`, and the columns of a search's precursors.
    """
    with editing(path, path.name) as connection:
        connection.executescript(_FOR_RESULTS)
        ids, names = list(range(1, len(files) + 1)), list(files)
        insert(
            connection,
            "SpectrumSourceFiles",
            id=ids,
            fileName=names,
            idFileName=names,
            cutoffScore=fdr,
        )
        for peaks in runs:
            insert(
                connection,
                "RetentionTimes",
                RefSpectraID=peaks["id"],
                SpectrumSourceID=peaks["file"],
                retentionTime=peaks["rt"],
                startTime=peaks["rt_start"],
                endTime=peaks["rt_end"],
                score=peaks["q_value"],
                bestSpectrum=peaks["best"],
                **_mobility_columns(peaks),
            )
        connection.executescript(_FROM_BEST_RUNS)


def _mobility_columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    inverse_k0 = table["ion_mobility"].fillna(0).to_numpy()
    return {
        "ionMobility": inverse_k0,
        "collisionalCrossSectionSqA": ccs_of(inverse_k0, table["mz"], table["charge"]),
        "ionMobilityType": np.where(inverse_k0 > 0, _INVERSE_K0, 0),
    }


def _insert_irt(connection: sqlite3.Connection, anchors: Anchors) -> None:
    """With this table, Skyline offers to predict each run's times from the standards in it."""
    connection.executescript(_IRT_TABLE)
    connection.executemany(
        """UPDATE IrtLibrary SET Standard = 1
        WHERE PeptideModSeq = (SELECT peptideModSeq FROM RefSpectra WHERE id = ?)""",
        zip(anchors.ids),
    )
    # Not as standards, but so that they can be made the standards in Skyline.
    connection.executemany(
        """INSERT INTO IrtLibrary (PeptideModSeq, Irt) SELECT :peptide, :irt
        WHERE NOT EXISTS (SELECT 1 FROM IrtLibrary WHERE PeptideModSeq = :peptide)""",
        [{"peptide": peptide, "irt": irt} for peptide, irt in IRT_STANDARDS.items()],
    )


def _query(database: Database) -> str:
    """Older schemas lack some tables, and the oldest have no retention times."""
    columns = database.columns("RefSpectra")
    rt = "s.retentionTime" if "retentiontime" in columns else "NULL"
    ccs = "s.collisionalCrossSectionSqA" if "collisionalcrosssectionsqa" in columns else "NULL"
    mobility = "NULL"
    if {"ionmobility", "ionmobilitytype"} <= columns:
        mobility = f"CASE s.ionMobilityType WHEN {_INVERSE_K0} THEN s.ionMobility END"
    shifts = proteins = "SELECT NULL id, NULL list"
    if database.has("Modifications"):
        shifts = """SELECT RefSpectraID id, group_concat(position || ':' || mass) list
            FROM Modifications GROUP BY RefSpectraID"""
    if database.has("Proteins", "RefSpectraProteins"):
        proteins = """SELECT spectrum id, group_concat(accession, ';') list FROM (
            SELECT link.RefSpectraId spectrum, p.accession FROM RefSpectraProteins link
            JOIN Proteins p ON p.id = link.ProteinId ORDER BY spectrum, link.rowid
            ) GROUP BY spectrum"""
    return f"""
        SELECT s.numPeaks, peaks.peakMZ, s.numPeaks, peaks.peakIntensity, s.peptideModSeq peptide,
            s.peptideSeq sequence, shifts.list shifts, s.precursorCharge charge, s.precursorMZ mz,
            CASE WHEN note.scale IS NULL THEN nullif({rt}, 0) ELSE {rt} END rt,
            proteins.list proteins, 0 decoy, note.proforma, note.genes, note.scale,
            {mobility} ion_mobility, {ccs} ccs
        FROM RefSpectra s
        LEFT JOIN RefSpectraPeaks peaks ON peaks.RefSpectraID = s.id
        LEFT JOIN ({shifts}) shifts ON shifts.id = s.id
        LEFT JOIN ({proteins}) proteins ON proteins.id = s.id
        {database.notes("s.id", "s.peptideModSeq")}
        ORDER BY s.id"""


def _peaks(row: tuple[int, bytes, int, bytes]) -> tuple[bytes, bytes]:
    """A blob is compressed only if that made it shorter."""
    mz, intensity = (
        bytes(memoryview(blob)) if len(blob) == size else inflate(blob, size)
        for blob, size in ((row[1], int(row[0]) * 8), (row[3], int(row[2]) * 4))
    )
    return mz, intensity


def _modified(spelled: object, sequence: object, shifts: str | None) -> object:
    """Prefer the masses of the Modifications table: old libraries spell only one decimal."""
    if shifts is None or not isinstance(sequence, str):
        return spelled
    residues = list(sequence)
    try:
        for position, mass in (shift.split(":") for shift in shifts.split(",")):
            if not 1 <= int(position) <= len(residues):
                return spelled
            residues[int(position) - 1] += f"[{round(float(mass), 5):+}]"
    except ValueError:
        return spelled
    return "".join(residues)


def _insert_spectra(connection: sqlite3.Connection, library: Library, ids: np.ndarray) -> None:
    table, offsets, peaks = library.precursors, library.offsets, in_mz_order(library).fragments
    spelled = spellings.bracketed_shifts(library.peptides, 5)
    mobility = _mobility_columns(table)
    insert(
        connection,
        "RefSpectra",
        id=ids,
        peptideSeq=library.peptides.stripped(),
        precursorMZ=table["mz"],
        precursorCharge=table["charge"],
        peptideModSeq=spelled,
        numPeaks=np.diff(offsets),
        retentionTime=table["rt"],
        totalIonCurrent=ragged.reduce_rows(np.add, peaks.intensity.astype(np.float64), offsets),
        SpecIDinFile=ids,
        **mobility,
    )
    # A few dozen floats do not compress, so the blobs stay raw.
    mz, intensity = to_blobs(peaks.mz, offsets, "<f8"), to_blobs(peaks.intensity, offsets, "<f4")
    insert(connection, "RefSpectraPeaks", RefSpectraID=ids, peakMZ=mz, peakIntensity=intensity)
    # Skyline takes a spectrum's time and mobility from here.
    listed = table["rt"].notna().to_numpy() | (mobility["ionMobility"] > 0)
    columns = {"RefSpectraID": ids, "retentionTime": table["rt"].to_numpy(), **mobility}
    insert(connection, "RetentionTimes", **{name: cells[listed] for name, cells in columns.items()})
    insert_notes(connection, library, ids, spelled)


def _insert_modifications(
    connection: sqlite3.Connection, library: Library, ids: np.ndarray
) -> None:
    peptides = spellings.on_residues(library.peptides)
    at = np.flatnonzero(peptides.mods)
    insert(
        connection,
        "Modifications",
        RefSpectraID=ids[ragged.row_of_each(peptides.offsets)[at]],
        position=ragged.position_of_each(peptides.offsets)[at] + 1,
        mass=np.array(list(map(spellings.slot_mass, peptides.slots)), float)[peptides.mods[at]],
    )
