import pytest

from pepcast.data.proteome.protein_selection import expressed_proteins, listed_proteins
from pepcast.data.proteome.proteins import Proteins
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

PROTEINS = Proteins.from_sequences(
    ["P1", "P2", "ENSP03.1", "FBpp04"],
    ["MK"] * 4,
    ["ALB", "NA", "TP53", ""],
    [
        "sp|P1|ALBU_HUMAN Albumin GN=ALB",
        "sp|P2|NRAM_FLU GN=NA",
        "ENSP03.1 pep gene:ENSG03.7 transcript:ENST03.2 gene_symbol:TP53",
        "FBpp04 type=protein; parent=FBgn04,FBtr04; length=2",
    ],
)


def saved(tmp_path, text):
    path = tmp_path / "table.txt"
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "P1\nP2\n",
        "p2, ALBU_HUMAN",
        "# from the pool\nsp|P1|ALBU_HUMAN\n\nNA\n",
        "Gene names\tnote\nALB;NA\tTP53\n",
        "proteins\tq_value\tdecoy\nP1;P2\t0.001\tFalse\nFBpp04\t0.08\tFalse\nTP53\t0\tTrue\n",
    ],
)
def test_a_list_names_proteins_by_accession_entry_or_gene(tmp_path, text):
    with ledger.recording() as record:
        assert list(listed_proteins(PROTEINS, saved(tmp_path, text)).accessions) == ["P1", "P2"]
    assert not record.skipped


def test_unknown_names_are_reported_and_a_list_of_them_is_refused(tmp_path):
    with ledger.recording() as record:
        listed_proteins(PROTEINS, saved(tmp_path, "P1\nQ9\n"))
        with pytest.raises(InputError, match="such as P1"):
            listed_proteins(PROTEINS, saved(tmp_path, "Q9\n"))
    assert (record.skipped[0].items, record.skipped[0].lines) == (["Q9"], [2])


@pytest.mark.parametrize(
    "text",
    [
        "gene\tRPKM\nALB\t0.99\nTP53\t1\nFBgn04\t8\n",
        "target_id,length,tpm\nP1,900,0\nENST03.9,900,4\nFBtr04,900,4\n",
        "gene;liver;heart\nALB;1,5;0\nENSG03;2,5;0\nFBgn04;3;3\n",
        ",liver\nALB,0\nTP53,2\nFBgn04,3\n",
        "FBgn#\tstage\tRPKM_value\nALB\ta\t1\nALB\tb\t0\nTP53\ta\t2\nTP53\tb\t0\nFBgn04\ta\t1\n",
    ],
)
def test_expressed_proteins_reach_the_level_on_average(tmp_path, text):
    with ledger.recording() as record:
        kept = expressed_proteins(PROTEINS, saved(tmp_path, text), 1.0)
    assert list(kept.accessions) == ["ENSP03.1", "FBpp04"]
    assert "no row for 1 of 4" in record.warnings[-1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gene\tRPKM\nALB\t0\n", "min_rpkm"),
        ("gene\tnote\nALB\thigh\n", "no column of levels"),
        ("gene\tRPKM\nXYZ\t9\n", "names no protein"),
    ],
)
def test_a_table_that_selects_nothing_says_why(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        expressed_proteins(PROTEINS, saved(tmp_path, text), 1.0)
