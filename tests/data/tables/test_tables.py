import gzip
import io
import subprocess
import sys
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pepcast.data import files
from pepcast.data.tables import sources as table_sources
from pepcast.data.tables.peptide_list import read_peptide_list
from pepcast.data.tables.read import numbers, read_table
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

CLEAN = "peptide,charge,rt,proteins\nPEPTIDEK,2,12.5,NA\nACM[Oxidation]K,3,-1033.25,Protéine\n"
EXPECTED = [["PEPTIDEK", 2, 12.5, "NA"], ["AC[UNIMOD:4]M[UNIMOD:35]K", 3, -1033.25, "Protéine"]]


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


FRAME = pd.read_csv(io.StringIO(CLEAN), keep_default_na=False)
SAVED_AS = {
    "clean": CLEAN.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "thousands": CLEAN.replace("-1033.25", '"−1,033.25"').encode(),
    "full-width digits": CLEAN.replace("12.5", "１２．５").encode(),
    "other names": CLEAN.replace("peptide,charge,rt", " Modified sequence ,Z,RT (min)").encode(),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.encode("cp1252"),
    "macos accents": unicodedata.normalize("NFD", CLEAN).encode(),
    "padding": CLEAN.replace(",", ", ").replace("NA", "NA\0").rstrip().encode(),
    "title and empty rows": ("Run 7, peptides\n\n" + CLEAN.replace("\n", "\n,,,\n\n")).encode(),
    "repeated header": CLEAN.replace("NA\n", "NA\npeptide,charge,rt,proteins\n").encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "parquet": FRAME.to_parquet(),
    "excel": workbook([["Notes"]], [["A title"], [], list(FRAME), *FRAME.to_numpy().tolist()]),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(content):
        path = tmp_path_factory.getbasetemp() / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_list_reads_alike_however_it_was_saved(saved, way):
    with ledger.recording() as record:
        table = read_peptide_list(saved(SAVED_AS[way]), ["Carbamidomethyl@C"]).table
    assert table[list(FRAME)].to_numpy().tolist() == EXPECTED
    assert not record.skipped and not record.warnings


def test_a_list_needs_no_header(saved):
    table = read_peptide_list(saved("PEPTIDEK/2\n\nELVISK\n"), []).table
    assert table[["peptide", "charge"]].to_numpy().tolist() == [["PEPTIDEK", 2], ["ELVISK", 0]]


def test_unusable_rows_are_reported_with_their_lines(saved):
    path = saved("peptide,charge\nAAAK,2\nAA?K,2\n\nCCCK,2.5\nDDDK,2,extra\nEEEK,3+\n")
    with ledger.recording() as record:
        table = read_peptide_list(path, []).table
    assert table["charge"].to_dict() == {2: 2, 7: 3}
    assert sorted(line for entry in record.skipped for line in entry.lines) == [3, 5, 6]


def test_a_row_with_a_blank_peptide_can_keep_its_place(saved):
    path = saved("id,peptide\n1,AAAK\n2,\n3,CCCK\n")
    table = read_peptide_list(path, [], keep_unreadable=True).table
    assert table["peptide"].tolist() == ["AAAK", "", "CCCK"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"name,value\na,1\n", "no column"),
        (b"peptide;rt\nAAAK;1,234\n", "line 2.*decimals or thousands"),
        (b'peptide,rt\n"AAAK,1\nCCCK,2\nDDDK,3\n', "line 2: a quote"),
        (SAVED_AS["gzip"][:-12], "cut short"),
        (SAVED_AS["parquet"][:-12], "Parquet"),
        (FRAME.to_parquet(compression=None).replace("é".encode(), b"\xfd\xfd"), "Parquet"),
        (SAVED_AS["excel"][:-30], "Excel"),
        (b"\xd0\xcf\x11\xe0 old", "xlsx"),
    ],
    ids=range(9),
)
def test_a_refusal_names_the_file_and_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=f"table.txt.*{cause}"):
        read_peptide_list(saved(content), [])


def test_text_in_a_column_of_numbers_is_blank_with_a_warning():
    with ledger.recording() as record:
        values = numbers(pd.Series(["1e3", "n/a", "inf", "soon"], dtype="str", name="rt"), "file")
    np.testing.assert_equal(values, [1000, np.nan, np.nan, np.nan])
    assert len(record.warnings) == 1 and "'soon'" in record.warnings[0]


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(SAVED_AS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=3)), max_size=3),
)
def test_a_damaged_file_is_read_or_refused(saved, way, edits):
    content = bytearray(SAVED_AS[way])
    for place, length, insert in edits:
        start = int(place * len(content))
        content[start : start + length] = insert
    path = saved(bytes(content))
    try:
        with ledger.recording():
            listed = read_peptide_list(path, [])
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert len(listed.table) == len(listed.peptides) > 0


@given(st.text("ab\r\né", max_size=30), st.sampled_from(["utf-8", "utf-16"]), st.integers(4, 9))
def test_text_does_not_depend_on_where_blocks_are_cut(saved, text, encoding, size):
    path = saved(text.replace("\r\r", "\r").encode(encoding))
    assert b"".join(files.iter_text_blocks(path, size)) == b"".join(files.iter_text_blocks(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("lines_before", [0, 1, 400_000])
@pytest.mark.parametrize("text", ["dose\t5 µM\n", "café\tJosé", "µé\t–80 °C\n"])
def test_accents_are_read_wherever_the_first_one_stands(saved, text, lines_before, encoding):
    text = "run\ta\n" * lines_before + text
    assert list(files.iter_lines(saved(text.encode(encoding)))) == text.splitlines()


def test_a_full_disk_under_a_workbook_is_one_error_and_leaves_nothing(tmp_path):
    script = """
import resource, pandas
from pepcast.data.tables.write import write_table
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
for rows in (2, 50, 5000):
    try:
        write_table(pandas.DataFrame({"a": range(rows)}), "t.xlsx")
    except OSError as error:
        print(error.strerror)
"""
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("File too large\n" * 3, "")
    assert not list(tmp_path.iterdir())


def test_a_gzip_bomb_is_refused_before_it_is_parsed(saved):
    path = saved(gzip.compress(b"peptide\n") + gzip.compress(b"\n" * 2**23) * 500)
    unpacked = 0
    with pytest.raises(InputError, match="200 times its size"), files.open_binary(path) as handle:
        while chunk := handle.read(2**20):
            unpacked += len(chunk)
    assert unpacked <= files.BLOCK_BYTES


def test_a_small_file_may_compress_very_well(saved):
    content = b"".join(b"%d\tPEPTIDEK\n" % (line // 500) for line in range(100_000))
    assert b"".join(files.iter_text_blocks(saved(gzip.compress(content)), 2**16)) == content


def test_an_endless_line_is_refused(saved, monkeypatch):
    monkeypatch.setattr(files, "MAX_LINE_BYTES", 2**20)
    with pytest.raises(InputError, match="a line is over"):
        list(files.iter_lines(saved(b"A" * 2**22)))


def test_workbook_and_parquet_bombs_are_refused(saved, monkeypatch):
    monkeypatch.setattr(table_sources, "GZIP_RATIO_APPLIES_FROM_BYTES", 2**20)
    monkeypatch.setattr(table_sources, "MAX_WORKBOOK_CELLS", 100_000)
    archive = io.BytesIO(SAVED_AS["excel"])
    with zipfile.ZipFile(archive, "a", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/padding.xml", b" " * 2**23)
    bombs = {
        archive.getvalue(): "200 times",
        pd.DataFrame({"peptide": np.zeros(10**6, np.int8)}).to_parquet(): "200 times",
        workbook([["peptide"], *[{"XFD": 1}] * 10]): "100,000 cells",
    }
    for content, cause in bombs.items():
        with pytest.raises(InputError, match=cause):
            read_table(saved(content), {"peptide": []})


@pytest.mark.parametrize("name", ["t.tsv", "t.csv", "t.csv.gz"])
@settings(max_examples=20)
@given(st.lists(st.text("=+-@'\",;\t\n aé", max_size=5), min_size=1, max_size=4))
@example([",,\n"])
def test_text_survives_writing_and_reading(tmp_path, name, texts):
    frame = pd.DataFrame({"name": [f"{text.lstrip()}x" for text in texts], "a": -1.5, "b": True})
    write_table(frame, tmp_path / name)
    back = read_table(tmp_path / name, {"name": [], "a": []})
    assert back["name"].tolist() == frame["name"].tolist()
    assert numbers(back["a"], name).tolist() == frame["a"].tolist()


@pytest.mark.parametrize("dtype", ["str", object, "category"])
def test_a_spreadsheet_runs_no_cell(tmp_path, dtype):
    names = pd.Series(["=CMD()", "+1+1", "-2", "@SUM(A1)", "\t=1"], dtype=dtype)
    write_table(pd.DataFrame({"=run": names, "change": -1.5}), tmp_path / "t.csv")
    written = pd.read_csv(tmp_path / "t.csv")
    assert written["'=run"].tolist() == [f"'{name}" for name in names]
    assert (written["change"] == -1.5).all()


def test_the_same_table_gives_the_same_gzip(tmp_path):
    for name in ("a.tsv.gz", "b.tsv.gz"):
        write_table([FRAME, FRAME], tmp_path / name)
    assert (tmp_path / "a.tsv.gz").read_bytes() == (tmp_path / "b.tsv.gz").read_bytes()
    assert len(pd.read_csv(tmp_path / "a.tsv.gz", sep="\t")) == 4


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (["500,2512", "600,31"], [12345, 950]),
        (["500.2512", "600.31"], [12.345, 950]),
        (["2,3", "3,4"], [12.345, 950]),
        (["1,234", "5,678"], [12.345, 950]),
    ],
)
def test_points_mark_thousands_only_beside_decimal_commas(tmp_path, other, expected):
    (path := tmp_path / "t.csv").write_text(f"other;area\n{other[0]};12.345\n{other[1]};950\n")
    with ledger.recording() as record:
        assert numbers(read_table(path, {"area": []})["area"], path).tolist() == expected
    assert bool(record.warnings) == (expected[0] == 12345)
