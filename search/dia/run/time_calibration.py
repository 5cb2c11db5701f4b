"""From a run's time to its library's, of which any share may be wrong or on another scale."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pepcast.data.curves import Curve, fit_curve
from pepcast.search.stats.rescore import MIN_EXAMPLES

# Errors of prediction are scored by Student's t with this many degrees of freedom.
_T_FREEDOM, _T_DENSITY_AT_ZERO = 4, 0.375
# The cost of an error that is not known: that of 2.6 SDs, midway in the range searched.
UNKNOWN_COST = 2.5
# How far from its prediction a precursor is sought, in robust SDs. Times have long tails.
_DEVIATIONS = 6.0
# The library's density is read from this many of its quantiles.
_QUANTILES = 50
# Lines through two hits are tried on so many hits. The nearest fifth of them gives a line's spread.
_LINES, _POINTS_FOR_LINES, _CORE_SHARE, _SDS_IN_CORE = 300, 600, 0.2, 0.5
_MOST_REFITS = 8
# What a curve through some hits must gain over that through all, in log-likelihood: for each hit,
# and in all, as a few hits lie on some line by chance.
_LEAST_GAIN_EACH, _LEAST_GAIN = 0.1, 10.0
# The false hits of a first pass are among its worst, so only the others count as outliers.
_SURE_SHARE = 0.75
# The density of outliers at a library time is that of so many nearest ones.
_NEIGHBOURS = 5


@dataclass(frozen=True)
class TimeCalibration:
    """The library's RT at the time of each scan, and the robust SD about that."""

    library_rt: NDArray[np.float64]
    spread: float
    # By library time: how often an entry is found far from the curve, over how often any is found.
    # It is 1 on a second scale, and 0 where only the curve is searched.
    outlier_rate: Curve

    @classmethod
    def fit(
        cls,
        times: NDArray,
        observed: NDArray,
        predicted: NDArray,
        library_times: NDArray,
        cycle: float,
        least_rate: float = 0.0,
    ) -> "TimeCalibration | None":
        """For the scans at `times`, whose windows are repeated every `cycle` minutes.

        The hits stand best first. `library_times` are a sample of those that were searched.
        """
        known = np.isfinite(predicted)
        if known.sum() < MIN_EXAMPLES or np.ptp(predicted[known]) == 0:
            return None
        observed, predicted = observed[known], predicted[known]
        library_times = np.sort(np.append(library_times[np.isfinite(library_times)], predicted))
        # From the run's time to the library's, which also works for a short cut of a gradient.
        curve = _main_curve(observed, predicted, _density(predicted, library_times))
        if curve.spread == 0:
            return None
        # However exact the library, an apex is known only to about a scan.
        spread = max(curve.spread, float(np.median(curve(observed + cycle) - curve(observed))))
        far = np.abs(predicted - curve(observed)) > _DEVIATIONS * spread
        sure = slice(round(_SURE_SHARE * len(far)))
        rate = _outlier_rate(predicted[sure], far[sure], library_times)
        return cls(curve(times), spread, Curve(rate.x, rate.y * (rate.y >= least_rate)))

    def spans(self, rt: NDArray, scans: NDArray[np.int64]) -> NDArray[np.int64]:
        """The stretch (start, stop) of `scans` in which each library time should elute."""
        limits = rt[:, None] + _DEVIATIONS * self.spread * np.array([-1, 1])
        spans = np.searchsorted(self.library_rt[scans], limits)
        spans[~np.isfinite(rt)] = 0, len(scans)
        return spans

    def outlier_rates(self, rt: NDArray) -> NDArray[np.float64]:
        return np.interp(rt, self.outlier_rate.x, self.outlier_rate.y)

    def costs(self, rt: NDArray, scans: NDArray[np.int64]) -> NDArray[np.float64]:
        """Minus the log-likelihood that precursors of these library times elute in `scans`."""
        on_curve = error_costs((rt - self.library_rt[scans]) / self.spread)
        with np.errstate(divide="ignore"):
            return np.fmin(on_curve, UNKNOWN_COST - np.log(self.outlier_rates(rt)))


def error_costs(deviations: NDArray) -> NDArray[np.float64]:
    """Minus the log-likelihood of errors of prediction, in SDs, over that of no error."""
    costs = (_T_FREEDOM + 1) / 2 * np.log1p(np.square(deviations) / _T_FREEDOM)
    return np.nan_to_num(costs, nan=UNKNOWN_COST)


def _main_curve(observed: NDArray, predicted: NDArray, density: NDArray) -> Curve:
    """The curve through all hits or, if it is much likelier, one grown from the best line."""
    whole = fit_curve(observed, predicted)
    curve, least = _best_line(observed, predicted, density), 1e-4 * np.ptp(predicted)

    def odds(of: Curve) -> NDArray[np.float64]:
        return _odds(predicted - of(observed), of.spread or least, density)

    count = MIN_EXAMPLES
    for _ in range(_MOST_REFITS):
        if (near := odds(curve) > 1).sum() <= count:
            break
        curve, count = fit_curve(observed[near], predicted[near]), near.sum()
    if count == MIN_EXAMPLES:
        return whole
    gain = np.sum(np.log1p(odds(curve)) - np.log1p(odds(whole)))
    return curve if gain > max(_LEAST_GAIN_EACH * len(observed), _LEAST_GAIN) else whole


def _best_line(observed: NDArray, predicted: NDArray, density: NDArray) -> Curve:
    """RANSAC: of lines through two hits, the one under which all are likeliest."""
    x, y, density = (values[:_POINTS_FOR_LINES] for values in (observed, predicted, density))
    first, second = np.random.default_rng(0).integers(len(x), size=(2, _LINES))
    run = x[second] - x[first]
    slopes = np.maximum((y[second] - y[first]) / np.where(run == 0, np.inf, run), 0)
    errors = y - y[first, None] - slopes[:, None] * (x - x[first, None])
    spreads = np.quantile(np.abs(errors), _CORE_SHARE, axis=1, keepdims=True) / _SDS_IN_CORE
    spreads[spreads == 0] = np.inf
    best = np.log1p(_odds(errors, spreads, density)).sum(axis=1).argmax()
    ends = np.array([0.0, 1.0])
    heights = y[first[best]] + slopes[best] * (ends - x[first[best]])
    return Curve(ends, heights, float(spreads[best, 0]))


def _odds(errors: NDArray, spread: NDArray | float, density: NDArray) -> NDArray[np.float64]:
    """That a hit's library time follows a curve, against its being any time of the library."""
    return _T_DENSITY_AT_ZERO * np.exp(-error_costs(errors / spread)) / (spread * density)


def _density(at: NDArray, ascending: NDArray) -> NDArray[np.float64]:
    edges = np.unique(np.quantile(ascending, np.linspace(0, 1, _QUANTILES + 1)))
    density = np.histogram(ascending, edges)[0].clip(1) / np.diff(edges) / len(ascending)
    return density[np.searchsorted(edges[1:-1], at, side="right")]


def _outlier_rate(predicted: NDArray, far: NDArray[np.bool_], ascending: NDArray) -> Curve:
    """Around each library time: the share of all hits that are `far`, over that of all entries."""
    knots = np.unique(ascending[:: len(ascending) // 2_000 + 1])
    if not far.any():
        return Curve(knots, np.zeros(len(knots)))
    at, outliers = (np.searchsorted(ascending, v) / len(ascending) for v in (knots, predicted[far]))
    count = min(_NEIGHBOURS, len(outliers))
    reach = KDTree(outliers[:, None]).query(at[:, None], [count])[0][:, 0]
    entries = np.minimum(at + reach, 1) - np.maximum(at - reach, 0)
    return Curve(knots, count / np.maximum(entries * len(predicted), count))
