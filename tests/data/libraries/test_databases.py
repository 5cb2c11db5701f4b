import gzip
import itertools
import sqlite3
import zlib
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest

from pepcast.data.chemistry.irt_standards import COMMON_PEPTIDES, IRT_STANDARDS
from pepcast.data.libraries.formats import database
from pepcast.data.libraries.read import is_library, read_library, unread_columns
from pepcast.data.libraries.write import FORMATS, write_library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.data.libraries.samples import FIXED, assert_same, reasons, saved, simulated


def changed(path, script, *values):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(script, values) if values else connection.executescript(script)
    return path


@pytest.mark.parametrize("name", ["skyline", "dlib"])
def test_the_formats_own_tables_say_it_all(tmp_path, name):
    library = simulated(rt_scale="minutes" if name == "skyline" else "unknown", genes="")
    path = changed(saved(library, tmp_path, name), "DROP TABLE PepcastPrecursors")
    assert_same(read_library(path, FIXED), library)


@pytest.mark.parametrize("name", ["skyline", "dlib"])
def test_the_work_of_reading_stays_in_proportion_to_the_file(tmp_path, monkeypatch, name):
    """A join that has no index to use would pass the limit at this size."""
    monkeypatch.setattr(database, "MAX_SQLITE_STEPS_PER_BYTE", 2)
    library = simulated(["".join(s) + "M[UNIMOD:35]K" for s in itertools.permutations("ADEFGH")])
    assert_same(read_library(saved(library, tmp_path, name), FIXED), library, ["mz"])


def test_skyline_finds_a_time_for_each_spectrum(tmp_path):
    library = simulated(rt_scale="minutes")
    with closing(sqlite3.connect(saved(library, tmp_path, "skyline"))) as connection:
        query = "SELECT RefSpectraID, retentionTime FROM RetentionTimes WHERE bestSpectrum = 1"
        assert connection.execute(query).fetchall() == list(enumerate(library.precursors["rt"], 1))
        lsid, _, *counts = connection.execute("SELECT * FROM LibInfo").fetchone()
    assert ":bibliospec:nr:" in lsid and counts == [5, 1, 10]


def test_an_old_blib_with_few_tables_and_one_decimal(tmp_path):
    script = """DROP TABLE PepcastPrecursors; DROP TABLE Proteins; DROP TABLE Modifications;
        ALTER TABLE RefSpectra DROP COLUMN retentionTime;
        UPDATE RefSpectra SET peptideModSeq = 'AC[+57.0]DEM[+16.0]FK' WHERE id = 2"""
    table = read_library(changed(saved(simulated(), tmp_path, "skyline"), script), FIXED).precursors
    assert table["peptide"].equals(simulated().precursors["peptide"]) and table["rt"].isna().all()


def test_reading_changes_nothing_whatever_the_name_or_packing(tmp_path):
    library = simulated()
    path = changed(saved(library, tmp_path, "skyline"), "PRAGMA journal_mode = WAL")
    path = path.rename(tmp_path / "a b?mode=rw#%20.blib")
    packed = tmp_path / "packed.gz"
    packed.write_bytes(gzip.compress(before := path.read_bytes()))
    for file in (path, packed):
        assert_same(read_library(file, FIXED), library)
    assert set(tmp_path.iterdir()) == {path, packed} and path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "value"),
    [
        ("MassArray = ?", zlib.compress(bytes(10**7))),
        ("MassArray = ?", b"not zlib"),
        ("MassArray = ?", "text"),
        ("MassEncodedLength = ?", 2**40),
        ("IntensityEncodedLength = ?", -1),
    ],
    ids=["bomb", "garbage", "text", "huge", "negative"],
)
def test_a_false_array_costs_only_its_spectrum(tmp_path, change, value):
    path = saved(simulated(), tmp_path, "dlib")
    changed(path, f"UPDATE entries SET {change} WHERE rowid = 2", value)
    with ledger.recording() as record:
        assert len(read_library(path, FIXED)) == 4
    assert reasons(record) == {"its peaks are damaged": 1}


def test_a_view_in_place_of_a_table_is_never_run(tmp_path):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n"
    path = changed(tmp_path / "view.dlib", f"CREATE VIEW entries AS {endless}")
    assert not is_library(path)
    with pytest.raises(InputError, match=r"is no \.blib or \.dlib"):
        read_library(path, FIXED)


def test_a_join_that_explodes_is_stopped(tmp_path):
    many = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 3000)"
    script = f"""DROP TABLE Proteins; CREATE TABLE Proteins (id, accession);
        {many} INSERT INTO Proteins SELECT 1, NULL FROM n;
        {many} INSERT INTO RefSpectraProteins SELECT 1, 1 FROM n"""
    with pytest.raises(InputError, match="does not end"):
        read_library(changed(saved(simulated(), tmp_path, "skyline"), script), FIXED)


def test_sqlite_takes_the_address_of_a_file_on_a_share(tmp_path):
    share = PureWindowsPath(r"\\server\lab data\a#1.blib")
    assert database.sqlite_uri(share) == "file:////server/lab%20data/a%231.blib"
    assert database.sqlite_uri(PureWindowsPath(r"C:\lab\a.blib")) == "file:///C:/lab/a.blib"
    with pytest.raises(sqlite3.OperationalError, match="invalid uri authority"):
        sqlite3.connect(share.as_uri(), uri=True)
    # POSIX takes two leading slashes too, so SQLite parses the same form here.
    path = PurePosixPath(f"/{saved(simulated(), tmp_path, 'skyline').as_posix()}")
    with closing(sqlite3.connect(f"{database.sqlite_uri(path)}?mode=ro", uri=True)) as connection:
        assert connection.execute("SELECT numSpecs FROM LibInfo").fetchone() == (5,)


@pytest.mark.parametrize(
    ("file", "change"), [("x.elib", "Copies = 1"), ("x.dlib", "RTInSecondsStop = RTInSeconds + 9")]
)
def test_measured_times_of_encyclopedia_are_seconds(tmp_path, file, change):
    library = simulated(rt_scale="minutes", genes="", ion_mobility=0.9)
    script = f"""DROP TABLE PepcastPrecursors; UPDATE entries SET {change};
        ALTER TABLE entries ADD COLUMN IonMobility double DEFAULT 0.9"""
    path = changed(saved(library, tmp_path, "dlib"), script).rename(tmp_path / file)
    assert_same(read_library(path, FIXED), library)


def test_skyline_finds_mobility_and_a_drift_time_is_none(tmp_path):
    path = saved(simulated(ion_mobility=[0.85, np.nan, 1, 1, 1]), tmp_path, "skyline")
    for table in ("RefSpectra", "RetentionTimes"):
        query = f"""SELECT ionMobility, round(collisionalCrossSectionSqA), t.ionMobilityType
            FROM {table} s JOIN IonMobilityTypes t ON t.id = s.ionMobilityType ORDER BY s.rowid"""
        assert rows(path, query)[:2] == [(0.85, 345, "inverseK0(Vsec/cm^2)"), (0, 0, "none")]
    changed(path, "UPDATE RefSpectra SET ionMobilityType = 1, collisionalCrossSectionSqA = 0")
    assert read_library(path, FIXED).precursors["ion_mobility"].isna().all()
    assert "drift times" in unread_columns(path)[0]


def rows(path, query):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchall()


TYPICAL = ["".join(letters) + "LK" for letters in itertools.permutations("ADFGHS")][:60]


@pytest.mark.parametrize("kind", ["spiked", "common", "housekeeping", "typical"])
def test_skylines_standards_are_the_peptides_likeliest_to_be_in_a_run(tmp_path, kind):
    groups = {
        "typical": simulated(TYPICAL[:30], rt=np.linspace(-20, 105, 30), charge=[2] * 30),
        "housekeeping": simulated(TYPICAL[30:], rt=np.linspace(-20, 105, 30), genes="x;tufA"),
        "common": simulated(sorted(COMMON_PEPTIDES)[:30], rt=np.linspace(-20, 105, 30)),
        "spiked": simulated(list(IRT_STANDARDS), rt=list(IRT_STANDARDS.values())),
    }
    blocks = list(groups.values())[: list(groups).index(kind) + 1]
    blocks.append(simulated(TYPICAL[:1], rt=-20.0, charge=[3]))
    written = write_library(blocks, tmp_path / "x.blib", FORMATS["skyline"])
    table = rows(tmp_path / "x.blib", "SELECT PeptideModSeq, Irt, Standard FROM IrtLibrary")
    standards = {peptide: irt for peptide, irt, is_standard in table if is_standard}
    assert len(standards) == (11 if kind == "spiked" else 15) == int(written.irt_anchors[:2])
    assert set(standards) <= set(groups[kind].precursors["peptide"])
    assert np.ptp(list(standards.values())) > 115
    times = {p: rt for b in blocks for p, rt in b.precursors[["peptide", "rt"]].to_numpy()}
    assert sorted(row[:2] for row in table) == sorted((IRT_STANDARDS | times).items())


def test_minutes_get_no_table_of_irt(tmp_path):
    path = saved(simulated(rt_scale="minutes"), tmp_path, "skyline")
    assert not rows(path, "SELECT 1 FROM sqlite_master WHERE name = 'IrtLibrary'")
