"""What the networks see: a residue is its amino acid, and what its modification adds and does."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import (
    AMINO_ACIDS,
    RESIDUE_FORMULA,
    Composition,
    composition_mass,
    parse_formula,
)
from pepcast.data.chemistry.modifications import C_TERM, N_TERM
from pepcast.data.chemistry.peptides import Peptides, Slot
from pepcast.models.batches import Examples
from pepcast.models.residue_chemistry import Change, change_at, elements_of

MIN_LENGTH, MAX_LENGTH = 4, 80
# Higher precursor charges are predicted as this one.
MAX_CHARGE = 6
# Residues that the cleavage model sees, with P1 in the middle.
WINDOW = 15
ELEMENTS = ("C", "H", "N", "O", "S", "P")
ATOM_FEATURES = len(ELEMENTS) + 1
CHANGE_FEATURES = len(Change._fields)
# The amino acids are followed by the termini. In a cleavage window, these two stand for a position
# beyond the protein's end and for an unusual letter.
N_TERMINUS = BEYOND_END = len(AMINO_ACIDS)
C_TERMINUS = UNUSUAL = len(AMINO_ACIDS) + 1
LETTERS = len(AMINO_ACIDS) + 2

_SITE_OF = AMINO_ACIDS + N_TERM + C_TERM
_LETTER_OF = np.full(256, UNUSUAL, np.int64)
_LETTER_OF[list(AMINO_ACIDS.encode())] = np.arange(len(AMINO_ACIDS))


def unusable_reasons(peptides: Peptides) -> NDArray[np.object_]:
    """Say why the models cannot take each peptide; "" where they can."""
    reasons = np.full(len(peptides), "", object)
    bare_mass = peptides.has_slot(lambda slot: any(mod.composition is None for mod in slot))
    reasons[bare_mass] = "a mass shift with no known formula; write it as [Formula:...]"
    unusual = _LETTER_OF[peptides.residues] == UNUSUAL
    reasons[ragged.reduce_rows(np.logical_or, unusual, peptides.offsets)] = (
        "a letter other than the 20 usual amino acids"
    )
    reasons[peptides.lengths < MIN_LENGTH] = f"shorter than {MIN_LENGTH} residues"
    reasons[peptides.lengths > MAX_LENGTH] = f"longer than {MAX_LENGTH} residues"
    return reasons


def encode_peptides(peptides: Peptides) -> Examples:
    """Number the distinct (letter, modification) pairs, so that each is embedded once a batch."""
    sites = [
        peptides.mods.astype(np.int64) * LETTERS + _LETTER_OF[peptides.residues],
        peptides.nterm.astype(np.int64) * LETTERS + N_TERMINUS,
        peptides.cterm.astype(np.int64) * LETTERS + C_TERMINUS,
    ]
    codes, kinds = pd.factorize(np.concatenate(sites))
    tokens, nterm, cterm = np.split(codes.astype(np.int32), np.cumsum([len(s) for s in sites[:2]]))
    slots, letters = np.divmod(kinds, LETTERS)
    features = np.array(
        [
            _site_features(_SITE_OF[letter], peptides.slots[slot])
            for slot, letter in zip(slots.tolist(), letters.tolist(), strict=True)
        ],
        np.float32,
    ).reshape(len(kinds), ATOM_FEATURES + CHANGE_FEATURES)
    added_atoms, changes = features[:, :ATOM_FEATURES].copy(), features[:, ATOM_FEATURES:].copy()
    return Examples(
        peptides.offsets,
        {"tokens": tokens},
        {"nterm": nterm, "cterm": cterm},
        {"letters": letters, "added_atoms": added_atoms, "changes": changes},
    )


@lru_cache(maxsize=4096)
def _site_features(site: str, slot: Slot) -> tuple[float, ...]:
    composition = sum((modification.composition or () for modification in slot), ())
    return (*atom_counts(composition).tolist(), *change_at(site, composition))


def atom_counts(composition: Composition) -> NDArray[np.float32]:
    """Count an isotope as its element, so that a label changes nothing; rare elements as one."""
    counts = np.zeros(ATOM_FEATURES, np.float32)
    for element, count in elements_of(composition).items():
        counts[ELEMENTS.index(element) if element in ELEMENTS else -1] += count
    return counts


def unlabelled_masses(peptides: Peptides) -> NDArray[np.float64]:
    """The masses that the peptides would have without heavy isotopes, which add no size."""
    slots = tuple(
        tuple(
            replace(mod, mass=composition_mass(tuple(elements_of(mod.composition or ()).items())))
            for mod in slot
        )
        for slot in peptides.slots
    )
    return replace(peptides, slots=slots).masses()


def letter_atoms() -> NDArray[np.float32]:
    formulas = [RESIDUE_FORMULA[letter] for letter in AMINO_ACIDS] + ["H", "OH"]
    return np.array([atom_counts(parse_formula(formula)) for formula in formulas])


def cut_windows(residues: NDArray, offsets: NDArray, sites: NDArray) -> NDArray[np.uint8]:
    """The (sites, WINDOW) ASCII letters around each P1, with "_" beyond its protein's ends."""
    protein = np.searchsorted(offsets, sites, side="right") - 1
    positions = sites[:, None] + np.arange(WINDOW) - WINDOW // 2
    inside = (positions >= offsets[protein, None]) & (positions < offsets[protein + 1, None])
    return np.where(inside, residues[np.where(inside, positions, 0)], np.uint8(ord("_")))


def encode_windows(windows: NDArray[np.uint8]) -> Examples:
    letters = np.where(windows == ord("_"), BEYOND_END, _LETTER_OF[windows]).astype(np.int32)
    return Examples(np.arange(len(windows) + 1) * WINDOW, {"tokens": letters.ravel()})
