"""One way to write all the numbers of a column."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pepcast.report.axes import finite

_LARGEST_PLAIN, _LARGEST_COUNT, _SMALLEST_PLAIN = 1e5, 1e7, 1e-3
_SIGNIFICANT_DIGITS, _MOST_DECIMALS = 4, 3


def percent(share: float) -> str:
    return f"{100 * share:g}%"


@dataclass(frozen=True)
class NumberFormat:
    decimals: int
    exponent: bool = False

    @classmethod
    def of(cls, values: ArrayLike, *, is_probability: bool = False) -> "NumberFormat":
        sizes = np.abs(finite(values))
        sizes = sizes[sizes > 0]
        if not sizes.size:
            return cls(0)
        largest = float(sizes.max())
        if (sizes == sizes.round()).all() and largest < _LARGEST_COUNT:
            return cls(0)
        # Of a p-value, it is the smallest that are read.
        smallest = sizes.min() if is_probability else np.median(sizes)
        if largest >= _LARGEST_PLAIN or smallest < _SMALLEST_PLAIN:
            return cls(1, exponent=True)
        whole_digits = max(math.floor(math.log10(largest)) + 1, 1)
        decimals = min(max(_SIGNIFICANT_DIGITS - whole_digits, 0), _MOST_DECIMALS)
        # Values that were rounded get no zeros that would feign precision.
        exact = (n for n in range(decimals) if np.allclose(sizes, sizes.round(n), 1e-9, 0))
        return cls(next(exact, decimals))

    def spell(self, value: float) -> str:
        return f"{value:.{self.decimals}e}" if self.exponent else f"{value:,.{self.decimals}f}"
