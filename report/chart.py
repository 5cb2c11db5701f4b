"""Charts as inline SVG. A plotting library takes longer to import than a small search to run."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray

from pepcast.report.axes import Axis, axis_from_zero, finite, log_count_axis
from pepcast.report.blocks import Figure
from pepcast.report.run_names import LONGEST_LABEL

# Told apart by colour-blind readers too.
BLUE, ORANGE, GREEN, GREY = "#1f6fb5", "#d9621e", "#17987a", "#9aa5b1"
_PALETTE = (BLUE, ORANGE, GREEN, "#b0559b", "#d9a00d", "#52aee0", "#6b4fbb", "#55606c")

_WIDTH, _HEIGHT = 400, 280
_RIGHT, _TOP, _BOTTOM = 386, 8, 238
_CHARACTER_WIDTH = 6.2
_MOST_POINTS = 4000
_MOST_LEGEND_ENTRIES = 12
_BINS = 50


def colour(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


class Chart:
    """Marks are added in data units, and lie in the order of adding."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y
        self.legend: dict[str, str] = {}
        widest = max((len(_shortened(text)) for text in y.ticks.values()), default=0)
        self._left = round(max(48, 28 + _CHARACTER_WIDTH * widest))
        self._marks: list[str] = []
        self._labelled: list[tuple[float, float, float]] = []

    def points(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "") -> None:
        """A cloud of points; a large one is thinned evenly."""
        across, down = self._to_page(x, y)
        every = -(-len(across) // _MOST_POINTS) or 1
        dots = [f"M{pair}h0" for pair in _pairs(across[::every], down[::every])]
        size, opacity = (5, 0.65) if len(dots) < 500 else (3, 0.35)
        # Dots of one path do not darken each other, so the cloud is dealt out to several.
        paths = "".join(f'<path d="{"".join(dots[k::8])}"/>' for k in range(8))
        style = f'stroke="{colour}" stroke-width="{size}" stroke-opacity="{opacity}"'
        self._add(f'<g class="points" {style}>{paths}</g>', label, colour)

    def markers(
        self,
        x: ArrayLike,
        y: ArrayLike,
        names: Iterable[str],
        colour: str,
        label: str = "",
        radius: float = 3,
    ) -> None:
        """Points that give their names when pointed at."""
        circles = "".join(
            f'<circle cx="{a:.1f}" cy="{d:.1f}" r="{radius}"><title>{escape(name)}</title></circle>'
            for a, d, name in zip(self._across(x), self._down(y), names, strict=True)
            if not np.isnan(a + d)
        )
        self._add(f'<g class="markers" fill="{colour}">{circles}</g>', label, colour)

    def labels(self, x: ArrayLike, y: ArrayLike, names: Iterable[str]) -> None:
        """Write each name beside its point, unless it would cover an earlier one."""
        for across, down, name in zip(self._across(x), self._down(y), names, strict=True):
            text = _shortened(name)
            width = _CHARACTER_WIDTH * len(text)
            for start in (across + 7, across - 7 - width):
                if self._has_room(start, start + width, down):
                    self._labelled.append((start, start + width, down))
                    anchor, at = ("start", start) if start > across else ("end", start + width)
                    self._marks.append(_text(at, down + 3.5, text, anchor, "label"))
                    break

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "") -> None:
        across, down = self._to_page(x, y)
        pairs = list(dict.fromkeys(_pairs(across, down)))
        path = f"M{' '.join(pairs)}h0" if pairs else ""
        self._add(f'<path class="line" stroke="{colour}" d="{path}"/>', label, colour)

    def guide(self, x: Sequence[float], y: Sequence[float]) -> None:
        """A dashed line to compare with."""
        self._marks.append(f'<path class="guide" d="M{" ".join(_pairs(*self._to_page(x, y)))}"/>')

    def steps(self, edges: ArrayLike, heights: ArrayLike, colour: str, label: str) -> None:
        outline = np.concatenate([[self.y.low], np.repeat(heights, 2), [self.y.low]])
        path = " ".join(_pairs(*self._to_page(np.repeat(edges, 2), outline)))
        style = f'stroke="{colour}" fill="{colour}"'
        self._add(f'<path class="steps" {style} d="M{path}"/>', label, colour)

    def box(self, x: Sequence[float], y: Sequence[float], colour: str, name: str) -> None:
        (left, right), (top, bottom) = sorted(self._across(x)), sorted(self._down(y))
        self._marks.append(
            f'<rect x="{left:.1f}" y="{top:.1f}" width="{right - left:.1f}" '
            f'height="{bottom - top:.1f}" fill="{colour}"><title>{escape(name)}</title></rect>'
        )

    def figure(self, title: str, caption: str) -> Figure:
        # For the page's script, which turns a click into a point.
        frame = self._left, _RIGHT, _BOTTOM, _TOP, self.x.low, self.x.high, self.y.low, self.y.high
        svg = (
            f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}" '
            f'data-frame="{" ".join(f"{value:.6g}" for value in frame)}">'
            f"{self._frame()}{''.join(self._marks)}</svg>"
        )
        return Figure(title, caption, Markup(svg), list(self.legend.items())[:_MOST_LEGEND_ENTRIES])

    def _frame(self) -> str:
        left, parts = self._left, []
        for down, text in zip(self._down(list(self.y.ticks)), self.y.ticks.values(), strict=True):
            parts.append(f'<path class="grid" d="M{left} {down:.1f}H{_RIGHT}"/>')
            parts.append(_text(left - 6, down + 3.5, _shortened(text), "end"))
        for at, text in zip(self._across(list(self.x.ticks)), self.x.ticks.values(), strict=True):
            parts.append(f'<path class="axis" d="M{at:.1f} {_BOTTOM}v4"/>')
            parts.append(_text(at, _BOTTOM + 16, text, "middle"))
        upright = _text(-(_TOP + _BOTTOM) / 2, 12, self.y.label, "middle", "name")
        return (
            f'{"".join(parts)}<path class="axis" d="M{left} {_BOTTOM}H{_RIGHT}"/>'
            f"{_text((left + _RIGHT) / 2, _HEIGHT - 6, self.x.label, 'middle', 'name')}"
            f'<g transform="rotate(-90)">{upright}</g>'
        )

    def _add(self, mark: str, label: str, colour: str) -> None:
        self._marks.append(mark)
        if label:
            self.legend[label] = colour

    def _has_room(self, start: float, stop: float, down: float) -> bool:
        return (self._left <= start and stop <= _WIDTH and down <= _BOTTOM) and not any(
            start < other_stop and other_start < stop and abs(down - other_down) < 11
            for other_start, other_stop, other_down in self._labelled
        )

    def _across(self, x: ArrayLike) -> NDArray[np.float64]:
        return self._left + self.x.share(x) * (_RIGHT - self._left)

    def _down(self, y: ArrayLike) -> NDArray[np.float64]:
        return _BOTTOM - self.y.share(y) * (_BOTTOM - _TOP)

    def _to_page(
        self, x: ArrayLike, y: ArrayLike
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        across, down = self._across(x), self._down(y)
        known = ~np.isnan(across + down)
        return across[known], down[known]


def histogram(
    x: Axis, counted: str, series: Mapping[str, tuple[ArrayLike, str]], *, log: bool = False
) -> Chart:
    """Overlay the distributions of {label: (values, colour)}. The end bins take the outliers."""
    values = {label: finite(column) for label, (column, _) in series.items()}
    bins = int(np.clip(2 * np.sqrt(max(map(len, values.values()))), 10, _BINS))
    counts = {label: np.histogram(x.share(values[label]), bins, (0, 1))[0] for label in series}
    if log:
        chart = Chart(x, log_count_axis(counted, max(map(np.max, counts.values()))))
    else:
        chart = Chart(x, axis_from_zero(counted, *counts.values(), whole=True))
    edges = np.linspace(x.low, x.high, bins + 1)
    for label, (_, tint) in series.items():
        chart.steps(edges, np.log10(1 + counts[label]) if log else counts[label], tint, label)
    return chart


def _pairs(across: NDArray[np.float64], down: NDArray[np.float64]) -> list[str]:
    return [f"{a:.1f} {d:.1f}" for a, d in zip(across.tolist(), down.tolist(), strict=True)]


def _text(x: float, y: float, text: str, anchor: str, style: str = "tick") -> str:
    position = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text class="{style}" {position}>{escape(text)}</text>'


def _shortened(text: str, most: int = LONGEST_LABEL) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
