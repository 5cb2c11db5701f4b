"""Turn the entries of a library file, as it spells them, into a checked Library."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import AGREES_WITHIN_DA, PROTON, mass_to_mz, mz_to_mass
from pepcast.data.chemistry.modifications import (
    C_TERM,
    modification_from_mass,
    parse_site_rule,
    unimod_sites,
)
from pepcast.data.chemistry.parse_peptides import try_parse_peptides
from pepcast.data.chemistry.peptides import Peptides, Slot
from pepcast.data.libraries.annotate import annotated
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.protein_names import DECOY, all_named
from pepcast.data.tables.mobility_columns import stated_mobility
from pepcast.data.tables.peptide_list import MAX_CHARGE
from pepcast.runtime import ledger

COLUMNS = ["peptide", "charge", "mz", "rt", "proteins", "genes", "decoy", "ion_mobility"]
RT_SCALES = ("iRT", "minutes", "unknown")
# Our exports give this as the scale of a time that only fills a cell.
NO_RT = "none"


def checked_library(source: str, entries: Library, fixed: Sequence[str]) -> Library:
    """Parse the peptides, fill in what can be worked out, and report what cannot be used.

    In `entries`, `peptide` is as written, a `charge` or `mz` may be NaN, and `line` says where the
    entry starts. `proforma`, where filled, stands in for `peptide`, and `labelled` may give a
    second spelling, with isotope labels. `ccs` stands in for a missing `ion_mobility`, and a
    `collision_energy` or `description` is kept.
    """
    entries = _usable_peaks(source, entries)
    table = entries.precursors
    parsed = try_parse_peptides(_spellings(table))
    mz = np.where(table["mz"] > 0, table["mz"], np.nan)
    readings = _readings(_with_c_termini(parsed.peptides), table, fixed)
    peptides, charge = _best_reading(readings, mz, table["charge"].to_numpy(np.float64))
    problems = _problems(parsed.problems, peptides, charge, entries)
    for problem in pd.unique(problems[problems != ""]):
        rows = table[problems == problem]
        ledger.skip(source, problem, rows["peptide"], rows.get("line"))

    usable = problems == ""
    charge = np.where(usable, charge, 1).astype(np.int64)
    proteins = _protein_lists(table["proteins"])
    precursors = table.assign(
        peptide=peptides.proforma(),
        charge=charge,
        mz=np.where(np.isnan(mz), mass_to_mz(peptides.masses(), charge), mz),
        rt=np.where(np.isfinite(table["rt"]), table["rt"], np.nan),
        proteins=proteins,
        decoy=table["decoy"].to_numpy(bool) | all_named(proteins, DECOY),
    )
    precursors["ion_mobility"] = stated_mobility(
        source, table["ion_mobility"], table.get("ccs", np.nan), precursors["mz"], charge
    )
    further = [name for name in ("collision_energy", "description") if name in table]
    library = replace(entries, precursors=precursors[COLUMNS + further])
    if not usable.all():
        library, peptides = library.take(usable), peptides.take(usable)
    _warn_of_misfits(source, library.precursors, peptides)
    return _with_parsed_peptides(replace(library, fragments=annotated(library, peptides)), peptides)


def joined(blocks: Sequence[Library]) -> Library:
    """Like Library.concat, but a block with no retention times does not decide their scale."""
    if len(blocks) == 1:
        return blocks[0]
    scales = {block.rt_scale for block in blocks if block.precursors["rt"].notna().any()}
    scale = scales.pop() if len(scales) == 1 else "unknown"
    library = replace(Library.concat(blocks), rt_scale=scale)
    if all("peptides" in vars(block) for block in blocks):
        return _with_parsed_peptides(library, Peptides.concat([block.peptides for block in blocks]))
    return library


def stated_retention(rt: NDArray[np.float64], stated: pd.Series) -> tuple[NDArray[np.float64], str]:
    """The times and their scale, in one of our exports, which state it for each precursor."""
    stated = stated.str.lower()
    named = [name for name in RT_SCALES if (stated == name.lower()).any()]
    return np.where(stated == NO_RT, np.nan, rt), named[0] if len(named) == 1 else "unknown"


def _with_parsed_peptides(library: Library, peptides: Peptides) -> Library:
    """Fill the cached property, so that nobody parses the peptides again."""
    vars(library)["peptides"] = peptides
    return library


def _usable_peaks(source: str, entries: Library) -> Library:
    """Drop broken peaks, and those of no intensity: predictors list every ion that they lack."""
    mz, intensity = entries.fragments.mz, entries.fragments.intensity
    sound = np.isfinite(mz) & (mz > 0) & np.isfinite(intensity) & (intensity >= 0)
    if not sound.all():
        rows = entries.precursors.iloc[ragged.row_of_each(entries.offsets)[~sound]]
        reason = "a peak with no valid m/z or intensity"
        ledger.skip(source, reason, rows["peptide"], rows.get("line"))
    wanted = sound & (intensity > 0)
    return entries if wanted.all() else entries.keep_fragments(wanted)


def _spellings(table: pd.DataFrame) -> pd.Series:
    text = table["peptide"]
    if "proforma" in table:
        text = table["proforma"].where(table["proforma"] != "", text)
    if not text.str.contains("-term)]", regex=False).any():
        return text
    # Spectronaut may put a tag of a terminus on the end residue, and says so in its name.
    tags = r"(?:\[[^\[\]]* \((?:Protein |Any )?{}-term\)\])+".format
    text = text.str.replace(rf"^_?([A-Z])({tags('N')})", r"\2\1", regex=True)
    return text.str.replace(rf"([^-])({tags('C')})_?$", r"\1-\2", regex=True)


def _with_c_termini(peptides: Peptides) -> Peptides:
    """Skyline and DIA-NN have no C-terminus. Move there what cannot be on the last residue."""
    rows = np.flatnonzero((peptides.lengths > 0) & (peptides.cterm == 0))
    last = peptides.offsets[rows + 1] - 1
    mods, cterm, slots = peptides.mods.copy(), peptides.cterm.copy(), list(peptides.slots)
    for index in np.unique(mods[last]):
        if terminal := _as_c_terminal(slots[index]):
            slots += [] if terminal in slots else [terminal]
            moved = mods[last] == index
            cterm[rows[moved]], mods[last[moved]] = slots.index(terminal), 0
    return replace(peptides, mods=mods, cterm=cterm, slots=tuple(slots))


def _as_c_terminal(slot: Slot) -> Slot:
    if len(slot) != 1:
        return ()
    known = slot[0] if slot[0].composition else modification_from_mass(slot[0].mass, C_TERM)
    return (known,) if known.unimod and unimod_sites(known.unimod) == C_TERM else ()


def _readings(written: Peptides, table: pd.DataFrame, fixed: Sequence[str]) -> list[Peptides]:
    """What each peptide may be: as written, with the fixed modifications, or with its labels."""
    filled = written
    for rule in map(parse_site_rule, fixed):
        if not rule.protein_terminus_only:
            filled = filled.with_modification(rule)
    readings = [written, filled]
    if "labelled" in table and (table["labelled"] != table["peptide"]).any():
        readings.append(try_parse_peptides(table["labelled"]).peptides)
    return readings


def _best_reading(
    readings: list[Peptides], mz: NDArray[np.float64], stated_charge: NDArray[np.float64]
) -> tuple[Peptides, NDArray[np.float64]]:
    """Choose the reading that the m/z bears out. It also gives the charge, where none is stated."""
    masses = np.stack([reading.masses() for reading in readings])
    unknown = np.isnan(stated_charge) | (stated_charge == 0)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        charges = np.where(unknown, np.rint(masses / (mz - PROTON)), stated_charge)
        errors = np.abs(mz_to_mass(mz, charges) - masses)
    errors = np.where(errors <= AGREES_WITHIN_DA, errors, np.inf)
    best = np.where(np.isnan(mz), 1, errors.argmin(axis=0))
    rows = np.arange(len(mz))
    charge = np.where(unknown & np.isinf(errors[best, rows]), np.nan, charges[best, rows])
    if not best.any():
        return readings[0], charge
    return Peptides.concat(readings).take(best * len(mz) + rows), charge


def _problems(
    parse_problems: NDArray[np.object_], peptides: Peptides, charge: NDArray, entries: Library
) -> NDArray[np.object_]:
    problems = np.full(len(entries), "", object)
    problems[np.diff(entries.offsets) == 0] = "no fragments"
    problems[~np.isin(charge, np.arange(1, MAX_CHARGE + 1))] = "no valid precursor charge"
    problems[np.isnan(peptides.masses())] = "a residue of unknown mass (B, J, X or Z)"
    return np.where(parse_problems != "", parse_problems, problems)


def _warn_of_misfits(source: str, precursors: pd.DataFrame, peptides: Peptides) -> None:
    calculated = mass_to_mz(peptides.masses(), precursors["charge"])
    misfit = abs(precursors["mz"] - calculated) > AGREES_WITHIN_DA / precursors["charge"]
    # Some programs give a decoy the m/z of its target.
    if (misfit & ~precursors["decoy"]).any():
        ledger.warn(
            f"{source}: some precursors have an m/z that does not fit their peptide. If the file "
            "leaves a modification unwritten, name it in fixed_modifications."
        )


def _protein_lists(proteins: pd.Series) -> pd.Series:
    """Join proteins by `;`, where SpectraST writes their count and slashes: `2/P1/P2`."""
    counted = proteins.str.match(r"\d+/")
    if not counted.any():
        return proteins
    listed = proteins.str.replace(r"^\d+/", "", regex=True).str.replace("/", ";", regex=False)
    return listed.where(counted, proteins)
