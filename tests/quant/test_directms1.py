import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pepcast.quant.directms1 import binomial_p, tally_proteins


def test_the_papers_example_of_ten_peptides():
    """Five rise and two fall, and three of the five have no missing value."""
    change = [1, 2, 6, 8, 9, -3, -4, 0.1, 5, 0.2]
    ions = pd.DataFrame(
        {
            "proteins": "P",
            "change": change,
            "raw_change": np.add(change, 0.5),
            "significant": [True] * 7 + [False] * 3,
            "missing": [0, 0, 0, 1, 2, 0, 0, 0, 0, 0],
        }
    )
    assert tally_proteins(ions).loc["P"].tolist() == [10, 5, 2, 2.5]
    quiet = tally_proteins(ions.assign(significant=False, missing=0)).loc["P"]
    assert quiet[["significant_ions", "change"]].tolist() == [0, 1.5]


def test_p_is_the_binomial_tail_but_for_a_single_peptide():
    found = binomial_p(np.array([5, 2, 1, 0]), np.array([10, 2, 1, 4]), 0.03)
    assert found == pytest.approx([stats.binom.sf(4, 10, 0.03), 0.03**2, 1, 1])
