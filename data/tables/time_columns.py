"""Columns of retention times, whose header says what they are."""

import re
from itertools import chain, product
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.tables.read import TableSource, numbers
from pepcast.data.tables.sources import candidate_headers

_BARE = ["rt", "RetentionTime", "observed_retention_time", "tr"]


def _headers(*units: str) -> list[str]:
    names = [*_BARE, "Retention", "Apex RT", "Elution time", "Time"]
    return [" ".join(words) for words in product(names, ("", "in"), units)]


IN_MINUTES = _headers("min", "mins", "minute", "minutes")
IN_SECONDS = _headers("s", "sec", "secs", "second", "seconds")
# Of several, the first counts.
COLUMNS = {
    "rt_minutes": [*IN_MINUTES, "Best Retention Time"],
    "rt_seconds": IN_SECONDS,
    "rt": _BARE,
    "irt": ["iRT", "indexed retention time", "Normalized Retention Time", "EG.iRTEmpirical"],
}
# Later times are as likely the seconds of a short gradient as the minutes of a long one.
_LATEST_SURE_MINUTES = 300


def stated_times(cells: pd.DataFrame, source: TableSource) -> tuple[NDArray[np.float64], str]:
    """The times in a table that was read with COLUMNS, and their scale. Seconds become minutes."""
    for column in (name for name in COLUMNS if name in cells):
        rt = numbers(cells[column], source)
        if np.isnan(rt).all():
            continue
        if column == "rt" or (column == "rt_seconds" and is_plural(source)):
            return rt, _bare_scale(rt)
        return rt / (60 if column == "rt_seconds" else 1), "iRT" if column == "irt" else "minutes"
    return np.full(len(cells), np.nan), "unknown"


def is_plural(source: TableSource) -> bool:
    """Names match without their punctuation, which alone tells `RT (s)` from `RTs`."""
    rows = [source.columns] if isinstance(source, pd.DataFrame) else candidate_headers(Path(source))
    plural = re.compile(r"(?i)\s*(rt|tr|((retention|elution)[ _.]?)?time)s\s*")
    return any(plural.fullmatch(str(cell)) for cell in chain(*rows))


def _bare_scale(rt: NDArray[np.float64]) -> str:
    """A bare `rt` is documented as minutes, and counts so unless its values say otherwise."""
    low, high = np.nanquantile(rt, [0.01, 0.99])
    return "minutes" if low >= 0 and high <= _LATEST_SURE_MINUTES else "unknown"
