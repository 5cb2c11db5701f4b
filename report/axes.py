"""Axis ranges, with round numbers for ticks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MOST_NAMES = 12


@dataclass
class Axis:
    label: str
    low: float
    high: float
    ticks: dict[float, str]

    def share(self, values: ArrayLike) -> NDArray[np.float64]:
        """Where `values` fall, from 0 to 1. What lies beyond the axis is put on its end."""
        return np.clip((np.asarray(values, float) - self.low) / (self.high - self.low), 0, 1)


def axis_between(label: str, low: float, high: float, *, whole: bool = False) -> Axis:
    """`whole` keeps the ticks on integers."""
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        margin = max(abs(low) * 0.05, 1.0)
        low, high = low - margin, high + margin
    step = max(_round_step((high - low) / 7.5), 1.0 if whole else 0.0)
    steps = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Axis(label, low, high, {k * step: _tick_text(k * step) for k in steps})


def axis_around(label: str, *columns: ArrayLike, trim: float = 0.0, whole: bool = False) -> Axis:
    """An axis that holds the values, but for the share `trim` at each end."""
    values = finite(np.concatenate([np.asarray(column, float) for column in columns]))
    low, high = np.quantile(values, [trim, 1 - trim]) if values.size else (0.0, 1.0)
    margin = 0.04 * (high - low)
    return axis_between(label, low - margin, high + margin, whole=whole)


def axis_from_zero(label: str, *columns: ArrayLike, whole: bool = False) -> Axis:
    high = max(finite(column).max(initial=0.0) for column in columns)
    return axis_between(label, 0.0, 1.08 * high or 1.0, whole=whole)


def log_count_axis(label: str, most: float) -> Axis:
    """For values of log10(1 + count), which keeps an empty bin on the axis."""
    high = 1.05 * math.log10(2 + most)
    powers = [10**k for k in range(int(high) + 1)]
    ticks = {math.log10(1 + count): _tick_text(count) for count in (0, *powers)}
    return Axis(label, 0.0, high, ticks)


def named_axis(label: str, names: Sequence[str], most: int = _MOST_NAMES) -> Axis:
    """Name i stands at i. Of more than `most` names, only some are written."""
    every = math.ceil(len(names) / most)
    ticks = {float(i): name for i, name in enumerate(names) if i % every == 0}
    return Axis(label, -0.5, len(names) - 0.5, ticks)


def finite(values: ArrayLike) -> NDArray[np.float64]:
    numbers = np.asarray(values, float)
    return numbers[np.isfinite(numbers)]


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least * 0.999)


def _tick_text(value: float) -> str:
    text = f"{value / 1e6:g}M" if abs(value) >= 1e6 else f"{value:,g}"
    return text.replace("-", "−", value < 0)
