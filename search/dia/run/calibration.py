"""What the confident hits of a first pass say of a run: masses, times, mobility and peak width."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pepcast.data.curves import robust_spread
from pepcast.data.mobility_calibration import MobilityCalibration, fit_mobility
from pepcast.search.dia.run.mass_correction import MassCorrection
from pepcast.search.dia.run.time_calibration import TimeCalibration, error_costs
from pepcast.search.stats.rescore import MIN_EXAMPLES

# Peaks within this share of a precursor's 1/K0 are its own: 2.5 times the SD of one ion's, which
# is 0.8% in the real frames of benchmarks/timstof.py.
MOBILITY_WIDTH = 0.02
# How far from its prediction a precursor is sought, in robust SDs.
_MOBILITY_DEVIATIONS = 4.0
# Measured libraries fit almost exactly, but a weak peak's 1/K0 is no better known than this.
_LEAST_MOBILITY_SPREAD = 0.004
# A candidate is described over 0.7 of the usual width at quarter height to either side, which is
# down to a fifteenth of a Gaussian peak.
_HALF_WIDTH_SHARE, _LEAST_HALF_WIDTH, _MOST_HALF_WIDTH = 0.7, 2, 12


@dataclass(frozen=True)
class MobilityTolerance:
    """The run's 1/K0 that is `expected` for the library's, and the robust SD about that."""

    expected: MobilityCalibration
    spread: float

    @classmethod
    def fit(
        cls, observed: NDArray, predicted: NDArray, charge: NDArray
    ) -> "MobilityTolerance | None":
        expected = fit_mobility(predicted, observed, charge)
        if expected is None or expected.calibrants < MIN_EXAMPLES:
            return None
        errors = observed - expected(predicted, charge)
        return cls(
            expected, max(robust_spread(errors[np.isfinite(errors)]), _LEAST_MOBILITY_SPREAD)
        )

    def ranges(self, predicted: NDArray, charge: NDArray) -> NDArray[np.float64]:
        """The (low, high) in which the peaks of each precursor can lie; NaN if not predicted."""
        expected = self.expected(predicted, charge)[:, None]
        margin = np.hypot(_MOBILITY_DEVIATIONS * self.spread, MOBILITY_WIDTH * expected)
        return expected + margin * np.array([-1, 1])


@dataclass(frozen=True, kw_only=True)
class RunCalibration:
    fragments: MassCorrection
    precursors: MassCorrection
    # Scans at a quarter of a peak's height; until it is measured, that of a usual method.
    width: float = 5.0
    # The usual logarithm of a precursor's intensity over that of its fragments.
    precursor_lead: float = 0.0
    time: TimeCalibration | None = None
    mobility: MobilityTolerance | None = None

    @classmethod
    def none(cls, ppm: float) -> "RunCalibration":
        return cls(fragments=MassCorrection(ppm), precursors=MassCorrection(ppm))

    @property
    def half_width(self) -> int:
        """The scans to either side of an apex over which a candidate is described."""
        wanted = round(_HALF_WIDTH_SHARE * self.width)
        return int(np.clip(wanted, _LEAST_HALF_WIDTH, _MOST_HALF_WIDTH))

    def rt_costs(self, rt: NDArray, scans: NDArray[np.int64]) -> NDArray[np.float64]:
        """Minus the log-likelihood that precursors of these library times elute in `scans`."""
        if self.time is None:
            return np.zeros(len(rt))
        return self.time.costs(rt, scans)

    def mobility_costs(
        self, observed: NDArray, predicted: NDArray, charge: NDArray
    ) -> NDArray[np.float64]:
        if self.mobility is None:
            return np.zeros(len(observed))
        errors = observed - self.mobility.expected(predicted, charge)
        return error_costs(errors / self.mobility.spread)


def around_mobility(mobility: NDArray) -> NDArray[np.float32]:
    """The range of 1/K0 over which precursors at `mobility` are summed."""
    return (mobility[:, None] * (1 + MOBILITY_WIDTH * np.array([-1, 1]))).astype(np.float32)
