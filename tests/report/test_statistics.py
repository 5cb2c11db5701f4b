import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA

from pepcast.report.axes import axis_around
from pepcast.report.cleavage import enriched_kmers, log_ratios
from pepcast.report.quantification import principal_components
from pepcast.report.run_names import short_names


def letters_of(windows):
    return np.array([list(window.encode()) for window in windows], np.uint8)


def test_components_agree_with_sklearn():
    matrix = np.random.default_rng(0).normal(size=(40, 6))
    places, shares = principal_components(matrix)
    reference = PCA(2)
    np.testing.assert_allclose(np.abs(places), np.abs(reference.fit_transform(matrix.T)))
    np.testing.assert_allclose(shares, reference.explained_variance_ratio_)


def test_a_residue_twice_as_common_at_missed_sites_has_a_log_ratio_of_one():
    letters = letters_of(["GKA", "GKC"] * 500 + ["GKA", "GKC", "GKC", "GKC"] * 1000)
    ratios = log_ratios(letters, np.arange(5000) < 1000)
    assert ratios[0] == pytest.approx([0, 0, 1], abs=0.01)


def test_the_planted_kmers_are_the_most_enriched():
    windows = ["AAKPA", "CCKPC"] * 10 + ["AAKLA", "CCKLC"] * 30
    ratios = enriched_kmers(letters_of(windows), np.arange(80) < 20)
    assert (ratios.index[0], ratios.index[-1]) == ("K|L", "K|P")


@given(st.lists(st.floats(-(2**60), 2**60, width=32), min_size=1))
def test_an_axis_holds_its_values_and_has_a_few_ticks(values):
    axis = axis_around("", values)
    assert axis.low <= min(values) <= max(values) <= axis.high
    assert 2 <= len(axis.ticks) <= 9


@pytest.mark.parametrize(
    ("template", "parts"),
    [
        ("20240518_Exploris480_HeLa_{}_200ng_60min_DIA", ["WT_1", "WT_2", "KO_1"]),
        ("20240518Exploris480HeLa{}x200ng60minDIA", ["WT1", "KO2"]),
        ("{}", ["control_1", "control_2"]),
    ],
)
def test_a_long_name_keeps_the_part_that_differs(template, parts):
    assert short_names([template.format(part) for part in parts]) == parts


@given(
    st.lists(
        st.lists(st.sampled_from(["a", "b", "_", "x" * 17]), min_size=1).map("".join),
        min_size=1,
        unique=True,
    )
)
def test_short_names_are_short_and_distinct(runs):
    labels = short_names(runs)
    assert len(set(labels)) == len(runs) and all(0 < len(label) <= 18 for label in labels)
