import numpy as np
import pandas as pd
import pytest

from pepcast.data.experiments.design_table import read_design
from pepcast.data.proteome.proteins import Proteins
from pepcast.quant.combine import combine
from pepcast.quant.ican.indices import protein_sizes
from pepcast.quant.stats.enrichment import enrich
from tests.quant.simulated import design_table

DESIGN = read_design(design_table(A=2, B=2))
# Five ions of four peptides, which change 2, 4, 1 and 8 times.
IONS = np.array([[5, 5, 10, 10], [5, 5, 10, 10], [20, 20, 80, 80], [30] * 4, [1, 1, 8, 8]], float)


def combined(values, method, peptides=None):
    peptides = np.arange(len(values)) if peptides is None else np.array(peptides)
    return combine(np.array(values, float), peptides, peptides * 0, method, DESIGN)[0]


@pytest.mark.parametrize(
    ("method", "ratio"),
    [
        ("sum", 138 / 61),
        ("top3", 130 / 60),
        ("mean_ratio", 15 / 4),
        ("regression", (200 + 1600 + 900 + 8) / (100 + 400 + 900 + 1)),
    ],
)
def test_ratios_worked_by_hand(method, ratio):
    level = combined(IONS, method, [0, 0, 1, 2, 3])
    assert level[2] / level[0] == pytest.approx(ratio)


def test_variance_weights_favour_the_steady_peptide():
    # Their CVs differ threefold, so their weights do ninefold.
    level = combined([[9, 11, 18, 22], [7, 13, 28, 52]], "variance_weighted")
    assert level[2:].sum() / level[:2].sum() == pytest.approx((9 * 2 + 4) / 10)


@pytest.mark.parametrize("method", ["fit", "maxlfq"])
def test_missing_values_do_not_bend_the_profile(method):
    values = np.outer([1e3, 1e4, 1e5], [1, 1.5, 3, 4])
    values[2, 0] = values[0, 3] = np.nan
    level = combined(values, method)
    np.testing.assert_allclose(level / level[0], [1, 1.5, 3, 4], rtol=0.01)


def test_the_fit_shrugs_off_a_wrong_ion():
    random = np.random.default_rng(0)
    logs = random.normal(20, 2, (200, 1)) + random.normal(0, 0.1, (200, 4))
    logs[::5, 2:] += 3
    level = np.log2(combine(2**logs, np.arange(200), np.arange(200) // 5, "fit", DESIGN))
    assert np.abs(level[:, 2:].mean(axis=1) - level[:, :2].mean(axis=1)).max() < 0.2


def test_observable_peptides_are_fully_cleaved_distinct_and_of_fair_length():
    sequence = "AAAAAAK" * 2 + "GGK" + "CCCKPCCR" + "D" * 31 + "K" + "EEEEEE"
    sizes = protein_sizes(Proteins.from_sequences(["P"], [sequence]), "trypsin")
    assert sizes.loc["P"].tolist() == [len(sequence), 3]


def test_enrichment_worked_by_hand():
    differential = pd.DataFrame(
        {
            "protein": [f"sp|P{n}|X{n}" for n in range(11)],
            "genes": "",
            "condition": "B",
            "control": "A",
            "comparison": "B against A",
            "log2_fold_change": 1.0,
            "p_value": [0.5] * 10 + [np.nan],
            "significant": np.arange(11) < 3,
        }
    )
    pairs = [(f"P{n}", "all") for n in range(20)] + [(f"p{n}", "few") for n in (0, 1, 2, 3, 10)]
    terms = enrich(differential, pd.DataFrame(pairs, columns=["protein", "term"]).assign(name=""))
    assert set(terms["direction"]) == {"any", "up"}
    best = terms.iloc[0]
    assert (best["term"], best["changed"], best["background"]) == ("few", 3, 4)
    # 4 of the 120 ways to draw three of ten proteins, and two terms were tested.
    assert (best["p_value"], best["q_value"]) == pytest.approx((4 / 120, 8 / 120))
    assert best["go_score"] == pytest.approx(np.log10(15) * 2.5)
