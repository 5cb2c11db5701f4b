import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

from pepcast.search.stats.maxlfq import maxlfq


def test_maxlfq_keeps_the_ratios_where_a_sum_would_not():
    ions = np.outer([100.0, 10, 1, 5], [1, 2, 4])
    ions[0, 2], ions[3, 0] = np.nan, 500
    profile = maxlfq(pd.DataFrame(ions), ["P"] * 4).loc["P"]
    assert (profile / profile[0]).tolist() == pytest.approx([1, 2, 4])
    assert profile.sum() == pytest.approx(np.nansum(ions))


def test_maxlfq_leaves_unlinked_runs_their_own_totals():
    ions = pd.DataFrame([[1, 2, 0, 0], [10, 20, 0, 0], [0, 0, 5, 0]])
    np.testing.assert_allclose(maxlfq(ions, ["P"] * 3).loc["P"], [11, 22, 5, np.nan])


def plain_maxlfq(ions):
    logs = np.ma.masked_invalid(np.log(ions))
    ratios = np.ma.median(logs[:, :, None] - logs[:, None, :], axis=0)
    linked = ~np.ma.getmaskarray(ratios)
    laplacian = np.diag(linked.sum(axis=1)) - linked.astype(float)
    levels = np.exp(np.linalg.lstsq(laplacian, ratios.filled(0).sum(axis=1), rcond=1e-10)[0])
    sets, totals = connected_components(linked)[1], np.nansum(ions, axis=0)
    profile = levels * (np.bincount(sets, totals) / np.bincount(sets, levels))[sets]
    return np.where(totals > 0, profile, np.nan)


@pytest.mark.parametrize(("runs", "missing"), [(1, 0.3), (2, 0), (7, 0.5), (40, 0.95), (150, 0.3)])
def test_the_kernel_agrees_with_plain_algebra(runs, missing):
    random = np.random.default_rng(runs)
    sizes = [*range(1, 10), 16, 17, 33]
    proteins = random.permutation(np.repeat(sizes, sizes))
    ions = random.lognormal(10, 2, (len(proteins), runs))
    ions[random.random(ions.shape) < missing] = np.nan
    expected = [plain_maxlfq(ions[proteins == protein]) for protein in sizes]
    np.testing.assert_allclose(maxlfq(pd.DataFrame(ions), proteins), expected, rtol=1e-7)


def test_a_chain_of_runs_is_followed_to_its_end():
    levels = np.random.default_rng(0).lognormal(0, 1, 60)
    ions = (np.eye(59, 60) + np.eye(59, 60, 1)) * levels
    profile = maxlfq(pd.DataFrame(ions), ["P"] * 59).loc["P"]
    np.testing.assert_allclose(profile / profile[0], levels / levels[0], rtol=1e-7)
