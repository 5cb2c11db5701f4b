"""Choose, from a file's entries, the confident targets, and put them in one form."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.masses import AGREES_WITHIN_DA, mass_to_mz
from pepcast.data.chemistry.parse_peptides import try_parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.identifications.formats.maxquant import WINDOWS
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.protein_names import CONTAMINANT, DECOY, ENTRAPMENT, all_named
from pepcast.data.runs.scan import scan_number
from pepcast.data.tables.mobility_columns import stated_mobility
from pepcast.data.tables.peptide_list import MAX_CHARGE
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

COLUMNS = [
    "peptide", "charge", "mz", "rt", "proteins", "genes", "decoy", "run", "scan", "spectrum",
    "score", "pep", "collision_energy", "instrument", "ion_mobility", "intensity",
]  # fmt: skip

_NAMED = {"a decoy": DECOY, "a contaminant": CONTAMINANT, "an entrapment peptide": ENTRAPMENT}
# The isolated peak may be one of the first isotopes.
_ISOLATED_WITHIN_DA = 3.1
# How the reasons start.
_ROUTINE = (
    *_NAMED, "not confident", "not the best match", "matched between runs", "below the search's",
    "no peak in this run", "identified in no run",
)  # fmt: skip
_UNIPROT_NAME = r"(^|;)(?:sp|tr)\|([^|;]+)[^;]*"


def accept_entries(source: str, entries: Library, settings: Settings) -> Library:
    """Keep the targets that pass `psms.max_q`, and report the rest. Fragments pass unchecked."""
    table = entries.precursors
    table = table.assign(proteins=table["proteins"].str.replace(r"\s*;\s*", ";", regex=True))
    reasons = _rejections(source, table, settings.psms.max_q)
    peptides, problems = _peptides(source, table[reasons == ""], settings.fixed_modifications)
    reasons[reasons == ""] = problems
    skip_rows(source, table["peptide"], reasons, table["line"])

    accepted = replace(entries, precursors=table).take(reasons == "")
    table, peptides = accepted.precursors, peptides.take(problems == "")
    charge = np.nan_to_num(table["charge"].to_numpy()).astype(np.int64)
    mz = mass_to_mz(peptides.masses(), np.where(charge > 0, charge, np.nan))
    table = table.assign(
        peptide=peptides.proforma(),
        charge=charge,
        mz=mz,
        ion_mobility=stated_mobility(source, table["ion_mobility"], table["ccs"], mz, charge),
        proteins=table["proteins"].str.replace(_UNIPROT_NAME, r"\1\2", regex=True),
        scan=_scans(table),
    )
    extras = table.columns.intersection([*WINDOWS, "dpmscore"]).tolist()
    return _without_repeats(source, replace(accepted, precursors=table), COLUMNS + extras)


def skip_rows(
    source: str, peptides: pd.Series, reasons: NDArray, lines: pd.Series | None = None
) -> None:
    """Report the rows that have a reason. What every search result holds is no cause to warn."""
    for reason in pd.unique(reasons[reasons != ""]):
        rows = reasons == reason
        numbers = None if lines is None else lines[rows]
        ledger.skip(source, reason, peptides[rows], numbers, routine=reason.startswith(_ROUTINE))


def unwanted_proteins(proteins: pd.Series) -> NDArray[np.object_]:
    """A reason where every protein is named as a decoy, contaminant or entrapment; else ""."""
    reasons = np.full(len(proteins), "", object)
    for reason, pattern in _NAMED.items():
        reasons[all_named(proteins, pattern)] = reason
    return reasons


def _rejections(source: str, table: pd.DataFrame, max_q: float) -> NDArray[np.object_]:
    named = unwanted_proteins(table["proteins"])
    decoy = table["decoy"].to_numpy() | (named == "a decoy")
    first = ~(table["rank"] > 1).to_numpy() & (table["problem"] == "").to_numpy()
    rates = _error_rates(source, table, first & ~decoy)
    confident = rates <= max_q + 1e-6
    passed = first & confident
    scores = table["score"].to_numpy()
    confident[passed] = _held_to_decoys(source, rates[passed], scores[passed], decoy[passed], max_q)
    charge = table["charge"].fillna(0)
    reasons = table["problem"].to_numpy(object, copy=True)
    # Where several apply, the last is reported.
    reasons[~charge.isin(np.arange(MAX_CHARGE + 1))] = "no valid charge"
    reasons[(reasons == "") & ~confident] = f"not confident at psms.max_q={max_q:g}"
    reasons[table["rank"] > 1] = "not the best match of its spectrum"
    reasons[named != ""] = named[named != ""]
    reasons[table["contaminant"]] = "a contaminant"
    reasons[decoy] = "a decoy"
    return reasons


def _error_rates(source: str, table: pd.DataFrame, targets: NDArray[np.bool_]) -> NDArray:
    """The file's q-value, else the mean error probability down to this entry, else its E-value."""
    pep = table["pep"].clip(0, 1).to_numpy()
    ranked = np.sort(pep[targets & ~np.isnan(pep)])
    means = np.concatenate([[0], np.cumsum(ranked) / np.arange(1, len(ranked) + 1)])
    from_pep = np.where(np.isnan(pep), np.nan, means[np.searchsorted(ranked, pep, side="right")])
    rates = table["q_value"].fillna(pd.Series(from_pep))
    if (rates.isna() & table["e_value"].notna()).any():
        ledger.warn(
            f"{source}: has E-values but no q-values, so psms.max_q is applied to those. For a "
            "known FDR, run PeptideProphet or Percolator on it first."
        )
    rates = rates.fillna(table["e_value"]).clip(upper=1)
    # In a file that rates its entries, one without a rating has not passed.
    return rates.fillna(1 if rates.notna().any() else 0).to_numpy()


def _held_to_decoys(
    source: str, rates: NDArray, scores: NDArray, decoy: NDArray[np.bool_], max_q: float
) -> NDArray[np.bool_]:
    """Where far more decoys pass than `max_q` allows, keep the best matches that do meet it."""
    decoys, targets = int(decoy.sum()), int((~decoy).sum())
    # Three times what the threshold allows, and a margin for small files.
    if decoys <= 5 + 3 * max_q * targets:
        return np.ones(len(decoy), bool)
    keys = np.column_stack([rates, -np.nan_to_num(scores, nan=-np.inf)])
    rank = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    false, true = (np.bincount(rank, side).cumsum() for side in (decoy, ~decoy))
    meeting = np.flatnonzero(false <= max_q * true)
    finding = f"{source}: {decoys:,} decoys pass beside {targets:,} targets"
    if len(meeting) == 0:
        raise InputError(
            f"{finding}, so about as many targets are false, and no score tells which. Filter the "
            "search to 1% FDR, or take all with psms.max_q=1."
        )
    ledger.warn(f"{finding}. Only the best {true[meeting[-1]]:,.0f} meet psms.max_q, and are used.")
    return rank <= meeting[-1]


def _peptides(
    source: str, table: pd.DataFrame, fixed: list[str]
) -> tuple[Peptides, NDArray[np.object_]]:
    """Fill bare sites with the fixed modifications, unless the stated mass says otherwise."""
    text, stated = table["peptide"], table["mass"].to_numpy()
    peptides, problems = try_parse_peptides(text, fixed)
    error = np.abs(peptides.masses() - np.where(stated > 0, stated, np.nan))
    missing_tag = table["tagged_mass"].to_numpy() - peptides.masses()
    is_tagged = np.abs(missing_tag) <= _ISOLATED_WITHIN_DA
    lacks_tag = ~is_tagged & np.isfinite(missing_tag)
    problems[lacks_tag] = "it lacks the tag that was isolated"
    _warn_of_missing_tag(source, missing_tag[lacks_tag])
    doubtful = np.flatnonzero((error > AGREES_WITHIN_DA) & ~is_tagged)
    if len(doubtful):
        written = try_parse_peptides(text.iloc[doubtful]).peptides
        wrong = np.abs(written.masses() - stated[doubtful]) > AGREES_WITHIN_DA
        problems[doubtful[wrong]] = "its stated mass differs"
        _warn_of_missing_mass(source, (stated[doubtful] - written.masses())[wrong])
        rows = np.arange(len(peptides))
        rows[doubtful] = len(peptides) + np.arange(len(doubtful))
        peptides = Peptides.concat([peptides, written]).take(rows)
    return peptides, problems


def _warn_of_missing_mass(source: str, excess: NDArray[np.float64]) -> None:
    if len(excess):
        ledger.warn(
            f"{source}: {len(excess):,} peptides do not have their stated mass, most often by "
            f"{pd.Series(excess).round(2).mode()[0]:+g} Da. Name the search's fixed modifications, "
            "as in 'fixed_modifications=[Carbamidomethyl@C,TMT6plex@K,TMT6plex@N-term]'."
        )


def _warn_of_missing_tag(source: str, excess: NDArray[np.float64]) -> None:
    if len(excess):
        ledger.warn(
            f"{source}: {len(excess):,} precursors were isolated some {np.median(excess):.0f} Da "
            "above their stated mass, which leaves out isobaric tags. Name the tags, as in "
            "'fixed_modifications=[Carbamidomethyl@C,TMT6plex@K,TMT6plex@N-term]'."
        )


def _scans(table: pd.DataFrame) -> NDArray[np.int64]:
    scans = table["scan"].where(table["scan"].between(0, 2**53), 0).to_numpy(np.int64, copy=True)
    named = (scans == 0) & (table["spectrum"] != "").to_numpy()
    scans[named] = [
        int(name) if re.fullmatch(r"[0-9]{1,15}", name) else scan_number(name, 0)
        for name in table["spectrum"][named].tolist()
    ]
    return scans


def _without_repeats(source: str, psms: Library, columns: list[str]) -> Library:
    """A spectrum that is listed twice would count as its own replicate."""
    table = psms.precursors
    known = (table["scan"] > 0) | (table["spectrum"] != "")
    repeats = known & table.duplicated(["run", "scan", "spectrum", "peptide", "charge"])
    ledger.skip(source, "repeats an earlier row", table["peptide"][repeats], table["line"][repeats])
    return replace(psms, precursors=table[columns]).take(~repeats.to_numpy())
