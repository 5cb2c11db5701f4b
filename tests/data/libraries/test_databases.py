import gzip
import itertools
import sqlite3
import zlib
from contextlib import closing

import pytest

from pepcast.data.libraries.formats import database
from pepcast.data.libraries.read import is_library, read_library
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
