"""What the writers share: the file being written, and text built an array at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from isal import igzip
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.libraries.export import Written
from pepcast.data.libraries.library import Library

Text: TypeAlias = pa.Array | pd.Series | NDArray | str


@dataclass(frozen=True)
class Output:
    """A library is written to `scratch`, and takes `name` once it is whole."""

    scratch: Path
    name: str
    provenance: Mapping[str, Any]
    written: Written = field(default_factory=Written)
    # Whether some precursor is known to have one, though the first may not.
    has_mobility: bool = False

    def write_text(self, pieces: Iterable[Text]) -> None:
        """Write the strings of each piece end to end; compressed if the name ends in `.gz`."""
        with self.scratch.open("wb") as file:
            packed = self.name.lower().endswith(".gz")
            with igzip.IGzipFile("", "wb", 1, file, mtime=0) if packed else file as handle:
                for piece in pieces:
                    text = as_text(pa.array([piece]) if isinstance(piece, str) else piece)
                    handle.write(ragged.text_to_bytes(text)[0].data)


def as_text(values: Text) -> Any:
    """Arrow strings. A number gets the fewest digits that read back as the same number."""
    if isinstance(values, str):
        return pa.scalar(values, pa.large_string())
    array = values if isinstance(values, pa.Array) else pa.array(values)
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return array.cast(pa.large_string()).fill_null("")


def join(*parts: Text, separator: str = "") -> pa.Array:
    """Join columns, and constants, row by row."""
    return pc.binary_join_element_wise(*map(as_text, parts), as_text(separator))


def where(condition: Any, *parts: Text) -> pa.Array:
    """Like `join`, but empty where `condition` is false."""
    return pc.if_else(np.asarray(condition), join(*parts), as_text(""))


def join_rows(pieces: pa.Array, offsets: ragged.Offsets) -> pa.Array:
    """Join `pieces[offsets[i]:offsets[i + 1]]` into string `i`."""
    characters, ends = ragged.text_to_bytes(pieces)
    return ragged.bytes_to_text(characters, ends[offsets])


def in_mz_order(library: Library) -> Library:
    order = np.lexsort((library.fragments.mz, ragged.row_of_each(library.offsets)))
    return replace(library, fragments=library.fragments.take(order))
