"""Text libraries made of records, each some header lines and a list of peaks: MSP and MGF."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.files import iter_text_blocks
from pepcast.data.libraries.formats.output import where
from pepcast.data.libraries.labels import parse_codes, parse_label
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.tables.read import numbers
from pepcast.data.tables.sources import normal_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_LIBRARY_RECORD_BYTES
from pepcast.runtime.outputs.atomic import StrPath

_BLOCK_BYTES = 8 * 2**20
_RECORDS_LOOKED_AT = 1000


@dataclass(frozen=True)
class Records:
    """Record `i` starts at `lines[i]`, and owns `fragments[offsets[i]:offsets[i + 1]]`."""

    path: str
    # The lines of each record that are no peaks, joined by newlines.
    headers: pa.Array
    lines: NDArray[np.int64]
    fragments: Fragments
    offsets: ragged.Offsets

    def text(self, *patterns: str) -> pd.Series:
        """What the group `(?P<v>...)` catches in each header, by the first pattern to match."""
        found = pa.nulls(len(self.headers), pa.large_string())
        for pattern in patterns:
            if found.null_count:
                caught = pc.extract_regex(self.headers, f"(?im){pattern}")
                found = pc.coalesce(found, pc.struct_field(caught, "v"))
        text = pc.utf8_trim(found.fill_null(""), ' \t"')
        return pd.Series(pd.array(text, dtype="str"))

    def number(self, name: str, *patterns: str) -> NDArray[np.float64]:
        return numbers(self.text(*patterns).set_axis(self.lines).rename(name), self.path)

    def retention(self, patterns: Mapping[str, str]) -> tuple[NDArray[np.float64], str]:
        """The times and their scale, given a pattern for each. Minutes are stored as seconds."""
        for scale, pattern in patterns.items():
            rt = self.number("retention time", pattern)
            if not np.isnan(rt).all():
                return (rt / 60 if scale == "minutes" else rt), scale
        return np.full(len(self.lines), np.nan), "unknown"

    def entries(
        self, precursors: pd.DataFrame, rt_scale: str, is_whole: NDArray[np.bool_], fault: str
    ) -> Library:
        """Join the precursors to their peaks, and report records that are cut short."""
        names = precursors["peptide"][~is_whole]
        ledger.skip(self.path, f"cut short: {fault}", names, self.lines[~is_whole])
        entries = Library(
            precursors.assign(line=self.lines), self.fragments, self.offsets, rt_scale
        )
        return entries if is_whole.all() else entries.take(is_whole)


def retention_cells(library: Library, before: str, keys: Mapping[str, str]) -> pa.Array:
    """Spell each time that is known as `key=value`, for `Records.retention` to read."""
    rt = library.precursors["rt"] * (60 if library.rt_scale == "minutes" else 1)
    return where(rt.notna(), f"{before}{keys[library.rt_scale]}=", rt)


def number_cells(library: Library, column: str, before: str) -> pa.Array:
    """`before` and the number, for each precursor that has one in this column."""
    values = library.precursors.get(column, pd.Series(np.nan, library.precursors.index))
    return where(values.notna(), before, values)


def unread_keys(path: StrPath, start: str, known: Iterable[str]) -> list[str]:
    """The keys in the first records, as `Key: value` or `Key=value`, other than the `known`."""
    headers = next(iter_records(path, start)).headers[:_RECORDS_LOOKED_AT].to_pylist()
    text = re.sub(r'"[^"\n]*"', "", "\n".join(headers))
    keys = re.findall(r"(?m)^([A-Za-z][\w ]{0,30}):|(?:^|\s)([A-Za-z][\w.]{0,30})=", text)
    read = set(map(normal_name, known))
    return [key for key in dict.fromkeys(map("".join, keys)) if normal_name(key) not in read]


def iter_records(path: StrPath, start: str) -> Iterator[Records]:
    """Yield blocks of whole records. Each begins with a line that begins with `start`."""
    rest, line = b"", 1
    for block in iter_text_blocks(path, _BLOCK_BYTES):
        block = rest + block
        lines, ends = _split_lines(block)
        starts = np.flatnonzero(pc.starts_with(lines, start, ignore_case=True))
        # The last record may go on in the next block.
        cut = int(starts[-1]) if len(starts) else len(lines)
        rest = block[ends[cut] :]
        if len(rest) > MAX_LIBRARY_RECORD_BYTES:
            raise InputError(
                f"{path}, line {line + cut}: this spectrum is over "
                f"{MAX_LIBRARY_RECORD_BYTES >> 20} MB long. Check that the file is a library."
            )
        if len(starts) > 1:
            yield _parse(str(path), lines[:cut], starts[:-1], line)
        line += cut
    if rest:
        yield _parse(str(path), _split_lines(rest)[0], np.zeros(1, np.int64), line)


def _split_lines(block: bytes) -> tuple[pa.Array, ragged.Offsets]:
    characters = np.frombuffer(block, np.uint8)
    ends = np.append(0, np.flatnonzero(characters == ord("\n")) + 1)
    return pc.utf8_trim(ragged.bytes_to_text(characters, ends), " \t\n\ufeff"), ends


def _parse(path: str, lines: pa.Array, starts: NDArray[np.int64], first_line: int) -> Records:
    lines, first_line, starts = lines[int(starts[0]) :], first_line + starts[0], starts - starts[0]
    characters, ends = ragged.text_to_bytes(lines)
    initial = np.append(characters, np.uint8(0))[ends[:-1]] * (np.diff(ends) > 0)
    is_peak = (initial >= ord("0")) & (initial <= ord("9"))
    bounds = np.append(starts, len(lines))
    headers = pa.LargeListArray.from_arrays(
        ragged.offsets_from_lengths(~is_peak)[bounds], lines.filter(~is_peak)
    )
    peaks, counts = _one_peak_a_line(lines.filter(is_peak))
    peak_lines = np.repeat(np.flatnonzero(is_peak) + first_line, counts)
    offsets = ragged.offsets_from_lengths(counts)[ragged.offsets_from_lengths(is_peak)[bounds]]
    joined = pc.binary_join(headers, pa.scalar("\n", pa.large_string()))
    return Records(path, joined, starts + first_line, _fragments(path, peaks, peak_lines), offsets)


def _one_peak_a_line(lines: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    """NIST allows several peaks on a line, between semicolons."""
    if not (ragged.text_to_bytes(lines)[0] == ord(";")).any():
        return lines, np.ones(len(lines), np.int64)
    marked = pc.replace_substring_regex(pc.utf8_rtrim(lines, ";"), r";\s*([\d.]+\s+\d)", "\n\\1")
    peaks = pc.split_pattern(marked, "\n")
    return peaks.flatten(), np.diff(peaks.offsets).astype(np.int64)


def _fragments(path: str, peaks: pa.Array, lines: NDArray[np.int64]) -> Fragments:
    split = pc.ascii_split_whitespace(peaks, max_splits=2)
    cells, ends = split.flatten(), np.asarray(split.offsets)

    def column(index: int) -> pa.Array:
        at = ends[:-1] + index
        return cells.take(pa.array(at, mask=at >= ends[1:])).fill_null("")

    mz, intensity = (
        numbers(pd.Series(pd.array(column(index), dtype="str"), index=lines, name=name), path)
        for index, name in enumerate(["m/z", "intensity"])
    )
    # Of "y4-17^2/-0.02,y4-18^2/0.48 2/2 0.1", the first name counts.
    label = pc.ascii_ltrim(column(2), '"[')
    for separator in "/ ":
        label = pc.list_element(pc.split_pattern(label, separator, max_splits=1), 0)
    codes = parse_codes(label, lambda text: parse_label(text.split(",")[0].rstrip('"')), 4)
    with np.errstate(over="ignore"):
        return Fragments(mz, intensity.astype(np.float32), *codes)
