"""What a report is made of. The page template knows how each block looks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from numpy.typing import ArrayLike


@dataclass
class Figure:
    title: str
    caption: str
    svg: Markup
    legend: Sequence[tuple[str, str]] = ()  # label, colour
    # The `table` in which a click chooses the nearest row, and the `comparison` of those rows.
    chooses: dict[str, str] | None = None


@dataclass
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    # The numbers of the rows that call for attention.
    flagged: Sequence[int] = ()

    @classmethod
    def of(cls, title: str, table: pd.DataFrame, caption: str, flagged: ArrayLike = ()) -> "Table":
        rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        return cls(title, list(table), rows, caption, np.flatnonzero(flagged).tolist())


@dataclass
class Browser:
    """A table that browser.js makes searchable, with plots of the chosen row."""

    title: str
    caption: str
    content: dict[str, Any]


# A string is a note under the section's plots.
Block = Figure | Table | Browser | str


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


@dataclass
class Panel:
    """`draw` takes the named tables of details/. It is called if the first has rows.

    One that `streams` takes the `Details` instead. One that is `of_proteins` does too, and only
    those are drawn on a protein's page.
    """

    section: str
    draw: Callable[..., Iterable[Block]]
    tables: Sequence[str]
    streams: bool = False
    of_proteins: bool = False
