"""MSP libraries, as NIST, Prosit and SpectraST (.sptxt) write them."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.libraries.records import Records, iter_records
from pepcast.data.library import Library
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath

_MODIFICATION = re.compile(r"(-?\d{1,4}),([A-Za-z_]),(.+?)(?=\)?[/;(]\s*-?\d+,[A-Za-z_],|$)")
_NICKNAMES = {"TMT_Pro": "TMTpro", "TMT_6": "TMT6plex", "ICAT_light": "ICAT-C"}


def is_msp(head: str) -> bool:
    return bool(re.search(r"(?im)(?:^|\r)[ \t]*name:", head)) and bool(
        re.search(r"(?im)(?:^|\r)[ \t]*(?:num ?peaks|comments?):", head)
    )


def iter_msp_entries(path: StrPath) -> Iterator[Library]:
    for records in iter_records(path, "name:"):
        name = records.text(r"^name:(?P<v>.*)")
        rt, scale = _retention_times(records)
        precursors = pd.DataFrame(
            {
                "peptide": _peptides(records, name.str.replace(r"/.*", "", regex=True)),
                "charge": records.number(
                    "charge", r"^name:[^/\n]*/\+?(?P<v>\d+)", r"\bcharge[=:] ?\+?(?P<v>\d+)"
                ),
                "mz": records.number(
                    "Parent", r"^precursor_?mz:(?P<v>.*)", r"\bParent=(?P<v>[\d.,]+)"
                ),
                "rt": rt,
                "proteins": records.text(_word("Proteins?")).str.replace(r" .*", "", regex=True),
                "genes": records.text(_word("Genes")),
                "decoy": records.text(r"\b(?P<v>Remark=DECOY|Decoy=(?:1|true))") != "",
                "line": records.lines,
            }
        )
        yield _complete(records, Library(precursors, records.fragments, records.offsets, scale))


def _word(key: str) -> str:
    return rf'\s{key}=(?P<v>"[^"\n]*"|\S*)'


def _complete(records: Records, entries: Library) -> Library:
    """Drop a spectrum that has fewer peaks than it says, as when the file is cut short."""
    stated = records.number("Num peaks", r"^num ?peaks:(?P<v>.*)")
    short = ~(np.diff(entries.offsets) >= stated)
    if not short.any():
        return entries
    rows = entries.precursors[short]
    ledger.skip(records.path, "`Num peaks` is missing or too high", rows["peptide"], rows["line"])
    return entries.take(~short)


def _retention_times(records: Records) -> tuple[NDArray[np.float64], str]:
    value = r"(?P<v>[-+.\deE]+)"
    irt = records.number("iRT", rf"\biRT[=:] ?{value}")
    if not np.isnan(irt).all():
        return irt, "iRT"
    return records.number("RT", rf"\b(?:RetentionTime|RT)[=:] ?{value}"), "unknown"


def _peptides(records: Records, names: pd.Series) -> pd.Series:
    """Spell each peptide with its `Mods`, unless the record gives it in ProForma."""
    peptides = records.text(_word("ProForma"))
    wanted = (peptides == "").to_numpy()
    if wanted.any():
        mods = records.text(r"\sMods=(?P<v>.*?)(?:\s+\w+=|$)")[wanted]
        peptides[wanted] = list(map(_modified, names[wanted].tolist(), mods.tolist()))
    return peptides


def _modified(name: str, mods: str) -> str:
    """Put `2/0,M,Oxidation/4,C,CAM` or `1(4,C,CAM)` into a sequence. Positions are from 0."""
    if mods in ("", "0"):
        return name
    residues = list(re.sub(r"[nc]?[\[(][^\])]*[\])]|_", "", name))
    before = after = ""
    found = _MODIFICATION.findall(re.sub(r"^(\d+\(.*)\)$", r"\1", mods))
    for position, residue, modification in found:
        place, tag = int(position), f"[{_NICKNAMES.get(modification, modification)}]"
        if place == -1:
            before += tag
        elif place == -2:
            after += tag
        elif 0 <= place < len(residues) and residues[place][0].upper() == residue.upper():
            residues[place] += tag
        else:
            return f"{name}[{position},{residue}: not in the sequence]"
    if not found:
        return f"{name}[{mods}]"
    return before + "".join(residues) + (f"-{after}" if after else "")
