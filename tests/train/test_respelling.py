import numpy as np
import torch

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.models.encoding import encode_peptides, letter_atoms
from pepcast.train.respelling import Respelling


def batch_of(text):
    return encode_peptides(parse_peptides([text])).batch(np.array([0]))


def respellings(batch, count=200):
    torch.manual_seed(0)
    return [Respelling()(batch) for _ in range(count)]


def test_a_residue_keeps_its_atoms_and_a_modified_one_its_letter():
    batch, atoms = batch_of(f"[Acetyl]-{AMINO_ACIDS}K[GG]S[Phospho]"), torch.tensor(letter_atoms())
    rewritten = set()
    for other in respellings(batch):
        before, after = (atoms[b["letters"]] + b["added_atoms"] for b in (batch, other))
        assert torch.equal(before, after)
        changed = other["letters"] != batch["letters"]
        assert not batch["added_atoms"][changed].any()
        rewritten |= {AMINO_ACIDS[letter] for letter in batch["letters"][changed]}
    assert rewritten == set(AMINO_ACIDS) - set("GPC")


def test_aspartate_is_written_just_as_a_deamidated_asparagine_is_read():
    def first_residue(batch):
        kind = batch["tokens"][0, 0]
        return [batch[name][kind].tolist() for name in ("letters", "added_atoms", "changes")]

    ways = [first_residue(other) for other in respellings(batch_of("DGGG"))]
    assert first_residue(batch_of("N[Deamidated]GGG")) in ways
