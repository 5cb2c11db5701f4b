"""MGF libraries, as zoDIAq and MassIVE-KB have them: each spectrum names its peptide in `SEQ`."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from pepcast.data.libraries import spellings
from pepcast.data.libraries.formats.output import Output, Text, in_mz_order, join, join_rows, where
from pepcast.data.libraries.formats.records import (
    iter_records,
    number_cells,
    retention_cells,
    unread_keys,
)
from pepcast.data.libraries.library import Library
from pepcast.runtime.outputs.atomic import StrPath

_RT_KEYS = {"iRT": "IRT", "minutes": "RTINSECONDS", "unknown": "RT"}
# Bruker's software puts the m/z first.
_MOBILITY = r"^ION_?MOBILITY ?=(?:.*[ \t])?(?P<v>\S+)$"
_OTHER_KEYS = ["TITLE", "SEQ", "PROFORMA", "CHARGE", "PEPMASS", "PROTEIN", "GENES", "ION_MOBILITY"]


def is_mgf_library(head: str) -> bool:
    """Without sequences, an MGF file is a run."""
    return all(re.search(rf"(?im)(?:^|\r)[ \t]*{key}", head) for key in ("begin ions", "seq ?="))


def iter_mgf_entries(path: StrPath) -> Iterator[Library]:
    for records in iter_records(path, "begin ions"):
        rt, scale = records.retention({scale: _word(key) for scale, key in _RT_KEYS.items()})
        precursors = pd.DataFrame(
            {
                "peptide": records.text(_line("SEQ")),
                "proforma": records.text(_line("PROFORMA")),
                "charge": records.number("CHARGE", r"^CHARGE ?= ?\+?(?P<v>\d+)\+?$"),
                "mz": records.number("PEPMASS", _word("PEPMASS")),
                "rt": rt,
                "ion_mobility": records.number("ION_MOBILITY", _MOBILITY),
                "proteins": records.text(_line("PROTEIN")),
                "genes": records.text(_line("GENES")),
                "decoy": records.text(r"^TITLE ?=.*(?P<v>DECOY)") != "",
            }
        )
        is_whole = (records.text(r"^(?P<v>END IONS)") != "").to_numpy()
        yield records.entries(precursors, scale, is_whole, "no `END IONS`")


def unread_mgf_keys(path: StrPath) -> list[str]:
    return unread_keys(path, "begin ions", [*_RT_KEYS.values(), *_OTHER_KEYS])


def write_mgf(blocks: Iterable[Library], output: Output) -> None:
    output.write_text(_records(blocks))


def _line(key: str) -> str:
    return rf"^{key} ?=(?P<v>.*)"


def _word(key: str) -> str:
    return rf"^{key} ?= *(?P<v>\S*)"


def _records(blocks: Iterable[Library]) -> Iterator[Text]:
    count = 0
    for library in blocks:
        table, peaks = library.precursors, in_mz_order(library).fragments
        numbers = np.arange(count, count + len(library)) + 1
        count += len(library)
        yield join(
            *("BEGIN IONS\nTITLE=", where(table["decoy"], "DECOY_"), "spectrum_", numbers),
            *("\nPEPMASS=", table["mz"], "\nCHARGE=", table["charge"], "+"),
            *("\nSEQ=", spellings.bare_shifts(library.peptides), "\nPROFORMA=", table["peptide"]),
            retention_cells(library, "\n", _RT_KEYS),
            number_cells(library, "ion_mobility", "\nION_MOBILITY="),
            where(table["proteins"] != "", "\nPROTEIN=", _counted(table["proteins"])),
            where(table["genes"] != "", "\nGENES=", table["genes"]),
            join_rows(join("\n", peaks.mz, " ", peaks.intensity), library.offsets),
            "\nEND IONS\n\n",
        )


def _counted(proteins: pd.Series) -> pa.Array:
    """zoDIAq infers proteins from `2/P1/P2`, which cannot hold a name that has a slash."""
    plain = proteins.str.contains("/", regex=False)
    listed = proteins.where(plain, proteins.str.replace(";", "/", regex=False))
    return join(where(~plain, proteins.str.count(";") + 1, "/"), listed)
