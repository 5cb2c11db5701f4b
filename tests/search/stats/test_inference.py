from hypothesis import given
from hypothesis import strategies as st

from pepcast.search.stats.inference import infer_groups


def test_alike_proteins_merge_and_subsets_go():
    links = infer_groups(["A;B;S", "B;A", "A;B;C", "C", ""])
    assert links.to_numpy().tolist() == [
        [0, "A;B", True, True],
        [1, "A;B", True, True],
        [2, "A;B", False, True],
        [2, "C", False, False],
        [3, "C", True, True],
    ]


def test_a_tie_goes_to_the_protein_with_more_peptides():
    assert set(infer_groups(["M", "M", "M;Z", "A;Z"])["proteins"]) == {"M", "Z"}


@given(st.lists(st.sets(st.sampled_from("ABCDEF"), min_size=1), max_size=12))
def test_every_peptide_is_explained_once_by_proteins_that_hold_it(owners):
    links = infer_groups(";".join(names) for names in owners)
    assert sorted(links.loc[links["razor"], "peptide"]) == list(range(len(owners)))
    for link in links.itertuples():
        assert set(link.proteins.split(";")) <= owners[link.peptide]
