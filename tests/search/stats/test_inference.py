import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepcast.search.stats.inference import infer_groups
from pepcast.search.stats.maxlfq import maxlfq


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


def test_maxlfq_keeps_the_ratios_where_a_sum_would_not():
    ions = np.outer([100.0, 10, 1, 5], [1, 2, 4])
    ions[0, 2], ions[3, 0] = np.nan, 500
    profile = maxlfq(pd.DataFrame(ions), ["P"] * 4).loc["P"]
    assert (profile / profile[0]).tolist() == pytest.approx([1, 2, 4])
    assert profile.sum() == pytest.approx(np.nansum(ions))


def test_maxlfq_leaves_unlinked_runs_their_own_totals():
    ions = pd.DataFrame([[1, 2, 0, 0], [10, 20, 0, 0], [0, 0, 5, 0]])
    np.testing.assert_allclose(maxlfq(ions, ["P"] * 3).loc["P"], [11, 22, 5, np.nan])
