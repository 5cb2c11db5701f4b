import pandas as pd
import pytest

from pepcast.data.proteome.contaminants import listed_contaminants, with_contaminants
from pepcast.data.proteome.descriptions import describe_groups, descriptions_of
from pepcast.data.proteome.fasta import accession_of
from pepcast.data.proteome.protein_names import are_contaminants
from pepcast.data.proteome.proteins import Proteins

LISTED = dict(zip(listed_contaminants().accessions, listed_contaminants().sequences(), strict=True))
ALBUMIN, BSA = LISTED["Cont_P02768-1"], LISTED["Cont_P02769"]


@pytest.mark.parametrize(
    ("accession", "sequence", "left_out"),
    [
        ("P02768", ALBUMIN, {"Cont_P02768-1"}),
        ("P02768", "MPEPTIDEK", {"Cont_P02768-1"}),
        ("my_standard", BSA[24:200] + "W" + BSA[201:], {"Cont_P02769"}),
        ("fusion", "MHHHHHH" + BSA + "ACDEFGHIK" * 90, {"Cont_P02769"}),
        ("piece", BSA[100:140].replace("L", "I"), {"Cont_P02769"}),
        ("CON__P02769", BSA, {"Cont_P02769"}),
        ("short", "MK", set()),
    ],
)
def test_the_list_leaves_out_what_the_fasta_has(accession, sequence, left_out):
    proteins = with_contaminants(Proteins.from_sequences([accession], [sequence]))
    assert (proteins.accessions[0], proteins.sequences()[0]) == (accession, sequence)
    assert set(LISTED) - set(proteins.accessions) == left_out


def test_the_usual_prefixes_are_known():
    theirs = [
        "CON__P02769", "contam_sp|P02769|ALBU_BOVIN", "sp|Cont_P00761|TRYP_PIG", "cRAP-P00761",
        "sp|cRAP001|P00330|ADH1_YEAST", "#CONTAM#P00761", "zz|Y-FGCZCont00001|", *LISTED,
    ]  # fmt: skip
    assert are_contaminants(pd.Series([*theirs, *map(accession_of, theirs)])).all()
    own = ["P02768;Cont_P02769", "CONA_CANEN", "Contactin", "CRAP1_ARATH", "DECOY_Cont_P1", ""]
    assert not are_contaminants(pd.Series(own)).any()


@pytest.mark.parametrize(
    ("header", "description"),
    [
        ("sp|P02768|ALBU_HUMAN Albumin OS=Homo sapiens OX=9606 GN=ALB PE=1 SV=2", "Albumin"),
        (
            "NP_000468.1 albumin preproprotein [Homo sapiens]",
            "albumin preproprotein [Homo sapiens]",
        ),
        ("lcl|NC_1 [gene=thrL] [protein=leader [2Fe-2S]] [protein_id=NP_4]", "leader [2Fe-2S]"),
        (
            "ENSP1.4 pep gene:ENSG1 gene_symbol:ALB description:albumin [Source:HGNC;Acc:3]",
            "albumin",
        ),
        ("ENSP2.1 pep chromosome:GRCh38:4:1:2:1 gene:ENSG2", ""),
        ("P1\tkinase;  putative", "kinase, putative"),
        ("P1 pep carboxylase", "pep carboxylase"),
        ("P1", ""),
    ],
)
def test_a_description_is_the_header_without_its_fields(header, description):
    assert descriptions_of(Proteins.from_sequences(["P"], ["MK"], None, [header])) == {
        "P": description
    }


def test_a_group_is_described_by_its_first_protein_of_the_sample():
    groups = pd.Series(["Cont_P1;P2;P3", "sp|P3|NAME;P2", "Cont_P1;Cont_P5", "P4", ""])
    described = describe_groups(groups, {"Cont_P1": "one", "P2": "two", "P3": "three"})
    assert described.tolist() == ["two", "three", "one", "", ""]
