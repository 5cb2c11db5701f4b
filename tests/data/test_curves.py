import numpy as np
import pytest
from scipy.stats import chi2

from pepcast.data.curves import fit_curve


def gradient(x):
    return 30 + 20 * np.tanh(x / 40) + x / 10


@pytest.mark.parametrize(("count", "tolerance"), [(40, 2.5), (300, 0.7), (5000, 0.2)])
def test_a_bent_gradient_is_found_through_a_fifth_of_false_points(count, tolerance):
    random = np.random.default_rng(count)
    x = random.uniform(-50, 100, count)
    y = gradient(x) + random.normal(0, 0.4, count)
    y[::5] = random.uniform(0, 60, len(y[::5]))
    grid = np.linspace(-40, 90, 50)
    assert np.abs(fit_curve(x, y)(grid) - gradient(grid)).max() < tolerance


def test_an_exact_line_is_kept_and_continued():
    curve = fit_curve([0, 1, 2, np.nan, 4], [1, 3, 5, 0, 9])
    assert curve([-10, 3, 10]) == pytest.approx([-19, 7, 21])
    assert np.isnan(curve([np.nan])).all()


def test_the_curve_falls_only_if_allowed():
    x = np.linspace(0, 10, 200)
    assert (np.diff(fit_curve(x, np.sin(x))(x)) >= -1e-12).all()
    assert fit_curve(x, np.sin(x), monotone=False)(x) == pytest.approx(np.sin(x), abs=0.1)


def test_degenerate_points():
    assert fit_curve([1, 1, 1], [2, 3, 4])([0, 5]) == pytest.approx([3, 3])
    assert fit_curve([1, 2, 3], [0, 0, 0])([7]) == pytest.approx([0])
    with pytest.raises(ValueError, match="at least 3"):
        fit_curve([1, 2], [1, 2])


def test_the_flat_end_of_a_gradient_is_followed():
    random = np.random.default_rng(0)
    x = random.normal(0, 1, 300)
    curve = fit_curve(x, np.minimum(x, 1.2) + random.normal(0, 0.04, 300))
    assert curve([0, 2]) == pytest.approx([0, 1.2], abs=0.08)


@pytest.mark.parametrize("count", [5, 8, 11, 20])
def test_few_points_do_not_understate_their_spread_and_withstand_a_false_one(count):
    random, x = np.random.default_rng(count), np.linspace(0, 100, count)
    spreads, errors = [], []
    for _ in range(40):
        y = x + random.normal(0, 1, count)
        spreads.append(fit_curve(x, y).spread)
        y[count // 2] += 60
        errors.append(np.abs(fit_curve(x, y)(x) - x).max())
    # Least squares would do this well, and would not withstand the false point.
    best = np.sqrt(chi2.ppf(0.1, count - 2) / (count - 2))
    assert np.quantile(spreads, 0.1) > 0.6 * best and 0.8 < np.median(spreads) < 2
    assert max(errors) < 4
