import numpy as np
import pytest

from pepcast.conf.quant import NORMALISATIONS
from pepcast.data.experiments.design_table import read_design
from pepcast.quant.stats.missing import fill_missing
from pepcast.quant.stats.normalise import normalise
from tests.quant.simulated import design_table

DESIGN = read_design(design_table(A=3, B=3))
LOADING = np.array([0, 1, -0.5, 0.3, 2, -1])
nan = np.nan


def logs_of(ions, noise):
    random = np.random.default_rng(0)
    return random.normal(22, 2, (ions, 1)) + random.normal(0, noise, (ions, 6))


def normalised(logs, method):
    return np.log2(normalise(2**logs, method, DESIGN, np.arange(len(logs)) // 3))


@pytest.mark.parametrize("method", sorted(set(NORMALISATIONS) - {"none", "replicates"}))
def test_differences_in_loading_go(method):
    logs = logs_of(600, 0.01) + LOADING
    logs[np.argsort(logs[:, 0])[:2], 1] = nan
    result = normalised(logs, method)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(logs))
    assert np.abs(np.nanmedian(result - result[:, :1], axis=0)).max() < 0.05


@pytest.mark.parametrize("method", ["loess", "quantile"])
def test_a_bias_that_depends_on_intensity_goes(method):
    logs = logs_of(600, 0.02)
    logs[:, 0] += 0.15 * (logs[:, 0] - 22)
    assert np.std(np.subtract(*normalised(logs, method)[:, :2].T)) < 0.06
    assert np.std(np.subtract(*normalised(logs, "median")[:, :2].T)) > 0.25


@pytest.mark.parametrize("change", [1, -1, 2])
def test_the_mode_holds_when_a_third_changes_one_way(change):
    logs = logs_of(1800, 0.3) + LOADING
    logs[:600, 3:] += change

    def bias(method):
        unchanged = normalised(logs, method)[600:]
        return abs(np.median(unchanged[:, 3:].mean(axis=1) - unchanged[:, :3].mean(axis=1)))

    assert bias("mode") < 0.03
    assert bias("median") > 0.2


def test_floor_and_minimum_leave_an_ion_that_was_never_seen():
    values = np.array([[nan, 5, 5, 5, 5, 5], [7, 8, 8, 8, 8, nan], [nan] * 6])
    for method, expected in (("floor", [1000, 1000]), ("minimum", [7, 5]), ("ignore", [nan, nan])):
        filled = fill_missing(values, method, DESIGN, np.arange(3), 1000)
        np.testing.assert_array_equal(filled[[0, 1, 2], [0, 5, 0]], [*expected, nan])


def test_the_limit_is_filled_in_only_where_two_steady_ions_vanish():
    gone, weak, patchy = [nan] * 3 + [900] * 3, [10] * 6, [nan, 900, 900, 900, 900, 900]
    values = np.array([gone, gone, gone, gone, gone, patchy, weak, weak], float)
    filled = fill_missing(values, "limit", DESIGN, np.array([0, 0, 1, 2, 2, 2, 3, 3]), 1000)
    np.testing.assert_array_equal(filled[:2, :3], 10)
    np.testing.assert_array_equal(filled[2:], values[2:])
