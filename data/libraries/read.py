"""Read a spectral library of any format, which is told by content."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from pepcast.data.files import text_head
from pepcast.data.libraries.entries import checked_library
from pepcast.data.libraries.msp import is_msp, iter_msp_entries
from pepcast.data.libraries.table_reader import (
    is_library_table,
    iter_table_entries,
    read_table_entries,
)
from pepcast.data.library import Library
from pepcast.data.read_table import TableSource, source_name
from pepcast.runtime.errors import InputError


def is_library(source: TableSource) -> bool:
    return _is_msp(source) or is_library_table(source)


def read_library(source: TableSource, fixed: Sequence[str]) -> Library:
    """Read a whole library. Repeated spectra of a precursor stay separate rows.

    `fixed` rules fill bare sites only where the precursor m/z agrees, or is absent.
    """
    entries = iter_msp_entries(source) if _is_msp(source) else [read_table_entries(source)]
    blocks = list(_checked(source, entries, fixed))
    return blocks[0] if len(blocks) == 1 else Library.concat(blocks)


def iter_library(source: TableSource, fixed: Sequence[str]) -> Iterator[Library]:
    """Like `read_library`, a block at a time. There is at least one, and none is empty."""
    entries = iter_msp_entries(source) if _is_msp(source) else iter_table_entries(source)
    return _checked(source, entries, fixed)


def _is_msp(source: TableSource) -> bool:
    return not isinstance(source, pd.DataFrame) and is_msp(text_head(source))


def _checked(
    source: TableSource, entries: Iterable[Library], fixed: Sequence[str]
) -> Iterator[Library]:
    found = False
    for block in entries:
        if len(block) and len(library := checked_library(source_name(source), block, fixed)):
            found = True
            yield library
    if not found:
        raise InputError(
            f"{source_name(source)}: no precursor can be used. Check that it is a spectral library."
        )
