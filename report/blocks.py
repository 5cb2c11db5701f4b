"""What a report is made of. The page template knows how each block looks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup


@dataclass
class Figure:
    title: str
    caption: str
    svg: Markup
    legend: Sequence[tuple[str, str]] = ()  # label, colour


@dataclass
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass
class Browser:
    """A table that browser.js makes searchable, with plots of the chosen row."""

    title: str
    caption: str
    content: dict[str, Any]


# A string is a note under the section's plots.
Block = Figure | Browser | str


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


@dataclass
class Panel:
    """`draw` takes the named tables of details/. It is called if the first has rows."""

    section: str
    draw: Callable[..., Iterable[Block]]
    tables: Sequence[str]
