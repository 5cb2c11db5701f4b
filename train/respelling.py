"""Teach a network what atoms do, by writing an amino acid as a like one with a modification.

Tyrosine is phenylalanine plus O, and aspartate is deamidated asparagine. So every peptide becomes
an example of a formula, where the data hold only a few modifications.
"""

import torch
from torch import Tensor, nn

from pepcast.data.chemistry.masses import AMINO_ACIDS, RESIDUE_FORMULA, parse_formula
from pepcast.models.batches import Batch
from pepcast.models.encoding import ATOM_FEATURES, CHANGE_FEATURES, LETTERS, letter_atoms
from pepcast.models.residue_chemistry import Change, elements_of, unsaturation_of

# Two ways to write each. Glycine, proline and cysteine are like no other.
_WRITTEN_AS = {
    "A": "GG", "V": "AG", "L": "VA", "I": "VV", "S": "AG", "T": "SA", "Y": "FA", "F": "AL",
    "W": "FF", "M": "VA", "D": "NA", "N": "DA", "E": "DQ", "Q": "NE", "K": "LL", "R": "KK",
    "H": "AA",
}  # fmt: skip
_SHARE_OF_LETTERS = 0.15


class Respelling(nn.Module):
    """Rewrites a random few of a batch's unmodified amino acids, wherever they occur in it."""

    others: Tensor
    contents: Tensor

    def __init__(self) -> None:
        super().__init__()
        others = torch.arange(LETTERS)[:, None].repeat(1, 2)
        groups = torch.zeros(LETTERS, CHANGE_FEATURES)
        for index, letter in enumerate(AMINO_ACIDS):
            ways = _WRITTEN_AS.get(letter, 2 * letter)
            others[index] = torch.tensor([AMINO_ACIDS.index(other) for other in ways])
            rings = unsaturation_of(elements_of(parse_formula(RESIDUE_FORMULA[letter])))
            groups[index] = torch.tensor(Change(letter in "KRH", letter in "DE", 0, rings))
        contents = torch.cat([torch.tensor(letter_atoms()), groups], dim=1)
        self.register_buffer("others", others, persistent=False)
        self.register_buffer("contents", contents, persistent=False)

    def forward(self, batch: Batch) -> Batch:
        letters = batch["letters"]
        chance, way = torch.rand(2, len(letters), device=letters.device)
        chosen = (chance < _SHARE_OF_LETTERS) & ~batch["added_atoms"].any(dim=1)
        written = torch.where(chosen, self.others[letters, (way < 0.5).long()], letters)
        lacking = self.contents[letters] - self.contents[written]
        return batch | {
            "letters": written,
            "added_atoms": batch["added_atoms"] + lacking[:, :ATOM_FEATURES],
            "changes": batch["changes"] + lacking[:, ATOM_FEATURES:],
        }
