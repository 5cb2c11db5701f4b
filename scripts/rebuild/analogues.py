"""Say what the fragment network makes of modifications of which it has seen no spectrum.

Left alone, its answer to their atoms is chance, and changes with every training.
"""

import torch
from torch import Tensor

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.models.embedding import ResidueEmbedding
from pepcast.models.encoding import ATOM_FEATURES, LETTERS, encode_peptides

# Each reads as its key. Malonyl is left out, as it is a test.
_READ_AS = {
    "K": [f"K[{name}]" for name in ("Methyl", "Dimethyl", "Trimethyl", "TMT6plex", "mTRAQ", "GG")],
    "R": ["R[Methyl]", "R[Dimethyl]"],
    "Q": [f"K[{name}]" for name in ("Acetyl", "Formyl", "Butyryl", "Succinyl", "Biotin")],
    "D": ["N[Deamidated]"],
    "E": ["Q[Deamidated]"],
    "Y": ["Y[Nitro]"],
    "S": ["S[HexNAc]"],
    "C[Carbamidomethyl]": ["C[Methylthio]", "C[Propionamide]"],
}
# What training saw, which must stay as it is.
_SEEN = (
    "[Acetyl]-C[Carbamidomethyl]M[Oxidation]S[Phospho]T[Phospho]Y[Phospho]",
    "Q[Gln->pyro-Glu]",
    "E[Glu->pyro-Glu]",
    "C[Pyro-carbamidomethyl]",
)
# Meeting every wish exactly takes huge weights, which would ruin all other formulas.
_SLACK = 0.3


@torch.no_grad()
def anchor_analogues(embedding: ResidueEmbedding) -> None:
    """Make the least change to the last layer of the chemistry that comes near to `_READ_AS`."""
    modified = [text for texts in _READ_AS.values() for text in texts]
    plain = [letter for letter, texts in _READ_AS.items() for _ in texts]
    inputs = encode_peptides(parse_peptides([*modified, *plain, *_SEEN]))
    own, like = torch.tensor(inputs.per_residue["tokens"][: 2 * len(plain)]).chunk(2)
    letters, atoms, changes = (torch.tensor(values) for values in inputs.shared.values())
    last, hidden = embedding.chemistry[-1], list[Tensor]()
    with last.register_forward_pre_hook(lambda _, given: hidden.extend(given)):
        table = embedding.table(letters, atoms, changes)
        embedding.table(letters, torch.zeros_like(atoms), changes)
    effects = (hidden[0] - hidden[1]).double()
    wanted, slack = torch.zeros_like(table).double(), torch.full((len(table),), 1e-9)
    wanted[own], slack[own] = (table[like] - table[own]).double(), _SLACK
    change = effects.T @ torch.linalg.solve(effects @ effects.T + slack.diag(), wanted)

    bare = torch.arange(LETTERS), torch.zeros(LETTERS, ATOM_FEATURES)
    before = embedding.table(*bare)
    last.weight += change.T.float()
    embedding.letter.weight += before - embedding.table(*bare)
