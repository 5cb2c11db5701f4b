"""A matrix as coloured cells: blue below zero, orange above."""

import numpy as np
import pandas as pd

from pepcast.report.axes import finite, named_axis
from pepcast.report.chart import BLUE, GREY, ORANGE, Chart


def heat_map(matrix: pd.DataFrame, across: str, down: str, limit: float | None = None) -> Chart:
    """Draw the first row at the top. Colours are full at ±`limit`, by default the largest value."""
    matrix = matrix.iloc[::-1]
    columns, rows = list(map(str, matrix.columns)), list(map(str, matrix.index))
    values = matrix.to_numpy(float)
    limit = limit or float(np.abs(finite(values)).max(initial=0)) or 1.0
    chart = Chart(named_axis(across, columns, most=15), named_axis(down, rows, most=20))
    for (row, column), value in np.ndenumerate(values):
        name = f"{rows[row]} at {columns[column]}: {value:.2f}"
        chart.box((column - 0.5, column + 0.5), (row - 0.5, row + 0.5), _tint(value / limit), name)
    chart.legend = {f"−{limit:.2g}": BLUE, "0": _tint(0), f"+{limit:.2g}": ORANGE}
    return chart


def _tint(share: float) -> str:
    if np.isnan(share):
        return GREY
    full, strength = bytes.fromhex((ORANGE if share > 0 else BLUE)[1:]), min(abs(share), 1)
    return "#" + bytes(round(248 + (channel - 248) * strength) for channel in full).hex()
