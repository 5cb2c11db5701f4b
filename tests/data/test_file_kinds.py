import gzip

import pytest

from pepcast.data.file_format import Kind
from pepcast.data.file_kinds import advice_on_intensities, require_kind
from pepcast.data.libraries.read import read_library
from pepcast.runtime.errors import InputError
from tests.data.identifications.samples import (
    DIANN,
    FRAGPIPE_IONS,
    PEPXML,
    SAGE,
    SEARCHES,
    SPECTRONAUT,
)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.fasta", b'<?xml version="1.0"?>\n<indexedmzML><mzML/></indexedmzML>', "an mzML run"),
        ("a.gz", gzip.compress(PEPXML.encode()), "a pepXML file"),
        ("a.txt", DIANN.encode("utf-16"), "a DIA-NN report"),
        ("a.csv", b"run,condition\na,b\n", "a table"),
        ("a.msp", b"Name: AK/2\nNum peaks: 0\n", "an MSP spectral library"),
        ("a.fasta", b"<!DOCTYPE html><html>Not found", "a web page"),
        ("a.speclib", b"\xfd\xff\xff\xff\x01" + bytes(range(60)), "a DIA-NN spectral library"),
        ("a.bin", bytes(range(256)), "a binary file"),
        ("a.blib", b"SQLite format 3\0", "a Skyline spectral library"),
    ],
)
def test_a_wrong_file_is_named_for_what_it_is(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: this is {words}.*but a FASTA file was wanted"):
        require_kind(tmp_path / name, Kind.FASTA, "a FASTA file")


@pytest.mark.parametrize("content", ["; a comment, of old\n>P1 a, b\nAK\n", "no telling\n", ""])
def test_the_right_kind_and_an_unknown_one_pass(tmp_path, content):
    (tmp_path / "a.raw").write_text(content)
    require_kind(tmp_path / "a.raw", Kind.FASTA, "a FASTA file")


@pytest.mark.parametrize(
    ("report", "option"),
    [
        (DIANN, "--export-quant"),
        (SPECTRONAUT, "F.PeakArea"),
        (SAGE, "no fragments"),
        (FRAGPIPE_IONS, "FragPipe's list of ions, and has no fragments"),
    ],
)
def test_the_export_option_for_intensities_is_named(tmp_path, report, option):
    (tmp_path / "report.tsv").write_text(report)
    advice = advice_on_intensities(tmp_path / "report.tsv")
    assert option in advice


IONS = "Peptide Sequence,M/Z,Charge,Intensity,Assigned Modifications\nAADEFGHIK,494.2483,2,310,\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (IONS, "FragPipe's list of ions, and has no fragments"),
        (IONS.replace("Assigned Modifications", "Note"), "precursors, and has no fragments"),
        *((text, "--measured") for name, text in SEARCHES.items() if name != "pepcast"),
    ],
    ids=lambda value: value[:20],
)
def test_a_search_result_does_not_pass_for_a_library(tmp_path, text, words):
    (tmp_path / "result").write_text(text)
    with pytest.raises(InputError, match=f"result: this is .*{words}"):
        read_library(tmp_path / "result", [])
