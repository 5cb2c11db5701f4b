import pytest

from pepcast.data.experiments.annotations import read_annotations
from pepcast.runtime.errors import InputError


def read(tmp_path, text):
    (tmp_path / "go.txt").write_text(text)
    return set(read_annotations(tmp_path / "go.txt").itertuples(index=False, name=None))


@pytest.mark.parametrize("header", ["!gaf-version: 2.2\n!made up\n", ""])
def test_gaf_rows_give_accession_and_symbol_unless_negated(tmp_path, header):
    rest = "\tx" * 12
    rows = f"UniProtKB\tP1\tABC\tenables\tGO:0000001{rest}\n"
    rows += f"UniProtKB\tP2\tDEF\tNOT|enables\tGO:0000001{rest}\n"
    assert read(tmp_path, header + rows) == {("P1", "GO:0000001", ""), ("ABC", "GO:0000001", "")}


def test_uniprot_cells_list_named_terms(tmp_path):
    text = "Entry\tGene Ontology (GO)\nP1\tfolding, slow [GO:0000001]; 5'-cap [GO:0000002]\nP2\t\n"
    expected = {("P1", "GO:0000001", "folding, slow"), ("P1", "GO:0000002", "5'-cap")}
    assert read(tmp_path, text) == expected


def test_a_plain_table_may_name_its_terms_or_list_them(tmp_path):
    text = "protein,term,name\nP1,GO:0000001,folding\nP2,GO:0000001 GO:0000002,\nP3,my set,\n"
    assert read(tmp_path, text) == {
        ("P1", "GO:0000001", "folding"),
        ("P2", "GO:0000001", ""),
        ("P2", "GO:0000002", ""),
        ("P3", "my set", ""),
    }


def test_a_file_without_annotations_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no annotation"):
        read(tmp_path, "protein,term\n")
