import gzip

import pandas as pd
import pytest

from pepcast.data.proteome.fasta import is_fasta, read_fasta
from pepcast.data.proteome.protein_names import DECOY, all_named, name_in
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

CLEAN = ">sp|P1|ONE_HUMAN First GN=one PE=1\nMAGK\nLLR\n>plain name\nPEPTIDE\n"


def saved(tmp_path, content, name="proteins.fasta"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
        "; a comment\n\n" + CLEAN.replace("MAGK\nLLR", "1 magk llr*\n").rstrip(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    path = saved(tmp_path, content)
    proteins = read_fasta(path)
    assert is_fasta(path)
    assert list(proteins.accessions) == ["P1", "plain"]
    assert list(proteins.genes) == ["one", ""]
    assert proteins.sequences() == ["MAGKLLR", "PEPTIDE"]


def test_decoys_and_bad_entries_are_named_with_their_lines(tmp_path):
    text = ">A\nMK\n>rev_A\nKM\n>empty\n>odd\nMK?\n>A\nMK\n>sp|DECOY_B|x\nKK\n>REVERB\nMM\n"
    with ledger.recording() as record:
        proteins = read_fasta(saved(tmp_path, text))
    assert list(proteins.accessions) == ["A", "REVERB"]
    assert sorted(line for entry in record.skipped for line in entry.lines) == [3, 5, 6, 8, 10]


def test_a_decoy_mark_may_be_a_suffix(tmp_path):
    targets = ["sp|P04618|REV_HV1H2 Protein Rev", "HIV1_rev", "P1 Reversed protein", "P2_revised"]
    decoys = [
        "sp|Q00000_REVERSED|A_TEST x-REVERSED", "sp|Q00000|A_TEST_rev", "Q9Y6K9-2_REV",
        "YAL001C.rev", "gi|12_reverse|ref", "P3 A kinase:reversed", "P4_shuffled", "P5_DECOY x",
    ]  # fmt: skip
    text = "".join(f">{header}\nMK\n" for header in targets + decoys)
    with ledger.recording() as record:
        assert list(read_fasta(saved(tmp_path, text)).headers) == targets
    assert [len(entry.lines) for entry in record.skipped] == [len(decoys)]
    names = pd.Series([name_in(header) for header in targets + decoys], dtype="str")
    assert all_named(names, DECOY).tolist() == [False] * len(targets) + [True] * len(decoys)


def test_an_accession_with_two_sequences_keeps_both(tmp_path):
    files = [saved(tmp_path, ">A\nMK\n>A_2\nMM\n"), saved(tmp_path, ">A\nMR\n", "more.fasta")]
    with ledger.recording() as record:
        proteins = read_fasta(files)
    assert dict(zip(proteins.accessions, proteins.sequences(), strict=True)) == {
        "A": "MK",
        "A_2": "MM",
        "A_3": "MR",
    }
    assert "several sequences" in record.warnings[0]


def test_a_name_cannot_pass_for_two_proteins(tmp_path):
    proteins = read_fasta(saved(tmp_path, ">a;b GN=x;y\nMK\n>;\nMR\n"))
    assert not any(";" in name for name in [*proteins.accessions, *proteins.genes])
    assert all(proteins.accessions)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no usable protein"),
        (">only a header\n", "no usable protein"),
        ("peptide\nPEPTIDEK\n", "line 1: expected a header"),
        (">gene\n" + "ACGT" * 100, "DNA"),
    ],
)
def test_what_is_no_protein_fasta_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_fasta(saved(tmp_path, content))
