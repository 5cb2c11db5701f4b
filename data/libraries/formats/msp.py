"""MSP libraries, as NIST, Prosit and SpectraST (.sptxt) write them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pepcast.data import ragged
from pepcast.data.chemistry.masses import PROTON, mz_to_mass
from pepcast.data.chemistry.mobility import ccs_of
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.formats.output import Output, in_mz_order, join, join_rows, where
from pepcast.data.libraries.formats.records import (
    Records,
    iter_records,
    number_cells,
    retention_cells,
    unread_keys,
)
from pepcast.data.libraries.labels import spell_label, spell_labels
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.spellings import list_sites
from pepcast.runtime.outputs.atomic import StrPath

_RT_KEYS = {"iRT": "iRT", "minutes": "RetentionTime", "unknown": "RT"}
_MOBILITY_KEYS = ["IonMobility", "Ion_mobility", "1/K0"]
_CCS_KEYS = ["CCS", "CCS_SqA"]
# The normalised energy first: NIST gives electronvolts beside it.
_ENERGY_KEYS = ["NCE", "Collision_energy", "CE"]
# Those that are read, or that only repeat what is.
_OTHER_KEYS = [
    "Name", "Comment", "MW", "Num peaks", "Parent", "PrecursorMZ", "Charge", "Mods", "ModString",
    "ProForma", "Protein", "Proteins", "Genes", "Decoy",
]  # fmt: skip
_QUOTED = r'="[^"\n]*"'
_MODIFICATION = re.compile(r"(-?\d{1,4}),([A-Za-z_]),(.+?)(?=\)?[/;(]\s*-?\d+,[A-Za-z_],|$)")
_NICKNAMES = {"TMT_Pro": "TMTpro", "TMT_6": "TMT6plex", "ICAT_light": "ICAT-C"}


def iter_msp_entries(path: StrPath) -> Iterator[Library]:
    for quoted in iter_records(path, "name:"):
        # A protein's description may hold anything, such as "Parent=".
        records = replace(quoted, headers=pc.replace_substring_regex(quoted.headers, _QUOTED, "="))
        # SpectraST gives three times, between commas; the first counts.
        times = {scale: rf"\b{key}[=:] ?(?P<v>[-+.\deE]+)" for scale, key in _RT_KEYS.items()}
        rt, scale = records.retention(times)
        proforma = records.text(_word("ProForma"))
        proteins = quoted.text(_word("Proteins?"))
        precursors = pd.DataFrame(
            {
                "peptide": _peptides(records, proforma),
                "charge": records.number(
                    "charge", r"^name:[^/\n]*/\+?(?P<v>\d+)", r"\bcharge[=:] ?\+?(?P<v>\d+)"
                ),
                "mz": records.number(
                    "Parent", r"^precursor_?mz:(?P<v>.*)", r"\bParent=(?P<v>[\d.,]+)"
                ),
                "rt": rt,
                # NIST follows the accession with a description.
                "proteins": proteins.where(
                    proforma != "", proteins.str.replace(r" .*", "", regex=True)
                ),
                "genes": quoted.text(_word("Genes")),
                "decoy": records.text(r"\b(?P<v>Remark=DECOY|Decoy=(?:1|true))") != "",
            }
        )
        precursors["ion_mobility"] = records.number("ion mobility", _number(*_MOBILITY_KEYS))
        precursors["ccs"] = records.number("CCS", _number(*_CCS_KEYS))
        energy = records.number("collision energy", *map(_number, _ENERGY_KEYS))
        if not np.isnan(energy).all():
            precursors["collision_energy"] = energy
        stated = records.number("Num peaks", r"^num ?peaks:(?P<v>.*)")
        is_whole = np.diff(records.offsets) >= stated
        yield records.entries(precursors, scale, is_whole, "`Num peaks` is missing or too high")


def unread_msp_keys(path: StrPath) -> list[str]:
    known = [*_RT_KEYS.values(), *_MOBILITY_KEYS, *_CCS_KEYS, *_ENERGY_KEYS, *_OTHER_KEYS]
    return unread_keys(path, "name:", known)


def write_msp(blocks: Iterable[Library], output: Output) -> None:
    output.write_text(map(_records, blocks))


def _number(*keys: str) -> str:
    return rf"(?:^|\s)(?:{'|'.join(keys)})[=:] ?(?P<v>\d+\.?\d*(?:e[-+]?\d+)?)"


def _word(key: str) -> str:
    return rf'[\s:]{key}=(?P<v>"[^"\n]*"|\S*)'


def _peptides(records: Records, proforma: pd.Series) -> pd.Series:
    """Spell each peptide with its `Mods`, unless the record gives it in ProForma."""
    wanted = (proforma == "").to_numpy()
    if not wanted.any():
        return proforma
    names = records.text(r"^name:(?P<v>[^/\n]*)")[wanted]
    mods = records.text(r"[\s:]Mods=(?P<v>.*?)(?:\s+\w+=|$)")[wanted]
    peptides = proforma.copy()
    peptides[wanted] = list(map(_modified, names.tolist(), mods.tolist()))
    return peptides


def _modified(name: str, mods: str) -> str:
    """Put `2/0,M,Oxidation/4,C,CAM` or `1(4,C,CAM)` into a sequence. Positions are from 0."""
    if mods in ("", "0"):
        return name
    residues = list(re.sub(r"[nc]?[\[(][^\])]*[\])]|_", "", name))
    before = after = ""
    found = _MODIFICATION.findall(re.sub(r"^(\d+\(.*)\)$", r"\1", mods))
    for position, residue, modification in found:
        index, tag = int(position), f"[{_NICKNAMES.get(modification, modification)}]"
        if index == -1:
            before += tag
        elif index == -2:
            after += tag
        elif 0 <= index < len(residues) and residues[index][0].upper() == residue.upper():
            residues[index] += tag
        else:
            return f"{name}[{position},{residue}: not in the sequence]"
    if not found:
        return f"{name}[{mods}]"
    return before + "".join(residues) + (f"-{after}" if after else "")


def _records(library: Library) -> pa.Array:
    table, peaks = library.precursors, in_mz_order(library).fragments
    labels = spell_labels(peaks, lambda label: f'\t"{spell_label(label)}"\n')
    proteins, genes = (table[name].str.replace('"', "'") for name in ("proteins", "genes"))
    # NIST's MW includes the protons.
    weight = mz_to_mass(table["mz"], table["charge"]) + PROTON * table["charge"].to_numpy()
    ccs = ccs_of(table["ion_mobility"], table["mz"], table["charge"])
    return join(
        *("Name: ", library.peptides.stripped(), "/", table["charge"], "\nMW: ", weight.round(6)),
        *("\nComment: Parent=", table["mz"], " Mods=", _mods(library.peptides)),
        *(" ProForma=", table["peptide"], retention_cells(library, " ", _RT_KEYS)),
        number_cells(library, "ion_mobility", " IonMobility="),
        number_cells(library, "collision_energy", " Collision_energy="),
        where(proteins != "", ' Protein="', proteins, '"'),
        where(genes != "", ' Genes="', genes, '"'),
        # Skyline takes mobility from this line alone.
        where(~np.isnan(ccs), "\nCCS: ", ccs.round(2)),
        *("\nNum peaks: ", np.diff(library.offsets), "\n"),
        join_rows(join(peaks.mz, "\t", peaks.intensity, labels), library.offsets),
        "\n",
    )


def _mods(peptides: Peptides) -> pa.Array:
    sites = list_sites(peptides)
    names = pa.array([mod.name for mod in sites.modifications], pa.string()).take(sites.which)
    at = peptides.offsets[ragged.row_of_each(sites.offsets)] + sites.position
    residues = ragged.bytes_to_text(peptides.residues[at], np.arange(len(at) + 1))
    listed = join_rows(join("/", sites.position, ",", residues, ",", names), sites.offsets)
    return join(np.diff(sites.offsets), listed)
