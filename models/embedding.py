"""From the encoded residues of a batch to (batch, length, width) vectors."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.models.batches import Batch
from pepcast.models.encoding import (
    ATOM_FEATURES,
    CHANGE_FEATURES,
    LETTERS,
    N_TERMINUS,
    letter_atoms,
)
from pepcast.models.residue_chemistry import Change

# A change of one charge is as large an input as this many atoms.
_CHANGE_WEIGHT = 3


class ResidueEmbedding(nn.Module):
    """Embed a residue by its letter and its atoms; the termini are added to the end residues."""

    letter_atoms: Tensor
    features = 2 * ATOM_FEATURES

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("letter_atoms", torch.tensor(letter_atoms()))
        self.letter = nn.Embedding(LETTERS, width)
        nn.init.normal_(self.letter.weight, std=0.3)
        # Amino acids and modifications share this path, so the former teach it about the latter.
        self.chemistry = nn.Sequential(
            nn.Linear(self.features, width), nn.Tanh(), nn.Linear(width, width)
        )

    def table(self, letters: Tensor, added_atoms: Tensor, changes: Tensor | None = None) -> Tensor:
        """Map (kinds,) letters and their (kinds, features) modifications to (kinds, width)."""
        atoms = torch.cat([self.letter_atoms[letters] + added_atoms, added_atoms], dim=1)
        return self.letter(letters) + self._through_chemistry(atoms)

    def forward(self, batch: Batch) -> Tensor:
        table = self.table(batch["letters"], batch["added_atoms"], batch["changes"])
        residues = F.embedding(batch["tokens"], table)
        residues[:, 0] += F.embedding(batch["nterm"], table)
        residues[:, -1] += F.embedding(batch["cterm"], table)
        return residues

    def _through_chemistry(self, counts: Tensor) -> Tensor:
        # asinh keeps a tag of a hundred atoms within reach of what training saw.
        return self.chemistry(torch.asinh(counts).to(self.letter.weight))


class ChemicalEmbedding(ResidueEmbedding):
    """Also see what a modification does to its site, and treat both kinds of amine alike.

    The N-terminus borrows lysine's atoms, so that what is learned of a modification on either
    holds for the other.
    """

    features = 2 * ATOM_FEATURES + CHANGE_FEATURES

    def table(self, letters: Tensor, added_atoms: Tensor, changes: Tensor | None = None) -> Tensor:
        if changes is None:
            changes = added_atoms.new_zeros(len(letters), CHANGE_FEATURES)
        sites = letters.masked_fill(letters == N_TERMINUS, AMINO_ACIDS.index("K"))
        atoms = self.letter_atoms[sites] + added_atoms
        counts = torch.cat([atoms, added_atoms, _CHANGE_WEIGHT * changes], dim=1)
        return self.letter(letters) + self._through_chemistry(counts)


class AnalogueEmbedding(ResidueEmbedding):
    """Embed a modified base as the residue that it is like, for want of spectra to learn it from.

    A spectrum is shaped by where protons can sit. Lysine or arginine that has lost its charge is
    an amide, as glutamine is. An alkylated N-terminus is still an amine, unlike the acetylated
    one, which is the only kind that training sees.
    """

    def table(self, letters: Tensor, added_atoms: Tensor, changes: Tensor | None = None) -> Tensor:
        if changes is None:
            return super().table(letters, added_atoms)
        change = dict(zip(Change._fields, changes.unbind(dim=1), strict=True))
        is_base = (letters == AMINO_ACIDS.index("K")) | (letters == AMINO_ACIDS.index("R"))
        analogues = letters.masked_fill(is_base & (change["bases"] < 0), AMINO_ACIDS.index("Q"))
        is_still_amine = (letters == N_TERMINUS) & (change["amide"] == 0)
        return super().table(analogues, added_atoms.masked_fill(is_still_amine[:, None], 0))


EMBEDDINGS = {
    "atoms": ResidueEmbedding,
    "analogues": AnalogueEmbedding,
    "chemistry": ChemicalEmbedding,
}
