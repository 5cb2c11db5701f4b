"""Which FAIMS voltage passes a precursor of some charge and m/z, as a run's own hits show."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pepcast.data.curves import robust_spread
from pepcast.search.dia.run.time_calibration import error_costs
from pepcast.search.stats.rescore import MIN_EXAMPLES

# In volts: no peptide's best voltage follows from its charge and m/z more closely.
_LEAST_SPREAD = 5.0


@dataclass(frozen=True)
class VoltageModel:
    """A line for each charge that has enough hits; any other charge takes the nearest one's."""

    charges: NDArray[np.int64]
    # A row for each charge: the slope, the intercept, and the robust SD about the line.
    lines: NDArray[np.float64]
    limits: tuple[float, float]

    @classmethod
    def fit(cls, voltage: NDArray, mz: NDArray, charge: NDArray) -> "VoltageModel | None":
        """From the voltage at which each confident precursor is strongest. None if all have one."""
        charges, counts = np.unique(charge, return_counts=True)
        charges, lines = charges[counts >= MIN_EXAMPLES], []
        if len(charges) == 0 or np.ptp(voltage) == 0:
            return None
        for rows in charge == charges[:, None]:
            terms = np.column_stack([mz[rows], np.ones(rows.sum())])
            line = np.linalg.lstsq(terms, voltage[rows], rcond=None)[0]
            lines.append([*line, max(robust_spread(voltage[rows] - terms @ line), _LEAST_SPREAD)])
        return cls(charges, np.array(lines), (voltage.min(), voltage.max()))

    def expected(self, mz: NDArray, charge: NDArray) -> NDArray[np.float64]:
        slope, intercept, _ = self._of(charge)
        return (slope * mz + intercept).clip(*self.limits)

    def costs(self, voltage: NDArray, mz: NDArray, charge: NDArray) -> NDArray[np.float64]:
        """Minus the log-likelihood of each voltage, over that of the expected one."""
        return error_costs((voltage - self.expected(mz, charge)) / self._of(charge)[2])

    def _of(self, charge: NDArray) -> NDArray[np.float64]:
        return self.lines[np.searchsorted((self.charges[1:] + self.charges[:-1]) / 2, charge)].T
