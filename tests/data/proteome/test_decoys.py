import itertools

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.proteome.decoys import (
    decoy_peptides,
    decoy_proteins,
    entrapment_peptides,
    entrapment_proteins,
    prefixed,
)
from pepcast.data.proteome.proteins import Proteins


def random_sequences(count, length, seed=0):
    letters = np.random.default_rng(seed).choice(list(AMINO_ACIDS), (count, length))
    return ["".join(row) for row in letters]


@given(st.lists(st.text("AILK", min_size=1, max_size=8), min_size=1, max_size=30))
def test_a_decoy_is_an_anagram_with_the_same_ends_and_equals_no_target(sequences):
    decoys, rows = decoy_peptides(parse_peptides(sequences), 0)
    targets = {sequence.replace("I", "L") for sequence in sequences}
    for decoy, row in zip(decoys.stripped(), rows, strict=True):
        target = sequences[row]
        assert (sorted(decoy), decoy[0], decoy[-1]) == (sorted(target), target[0], target[-1])
        assert decoy.replace("I", "L") not in targets


def test_a_peptide_whose_shuffles_are_all_targets_gets_none():
    anagrams = ["A" + "".join(inner) + "K" for inner in itertools.permutations("DEL")]
    peptides = parse_peptides([*anagrams, "AILLIK", "PEPTIDEK"])
    assert decoy_peptides(peptides, 0).rows.tolist() == [7]


def test_shards_agree_and_seeds_differ():
    peptides = parse_peptides(random_sequences(200, 12))
    whole = decoy_peptides(peptides, 1).peptides.stripped()
    avoid = np.sort(sequence_keys(peptides))
    part = decoy_peptides(peptides.take(np.arange(150, 200)), 1, avoid).peptides.stripped()
    assert list(part) == list(whole[150:])
    for other in (decoy_peptides(peptides, 2), entrapment_peptides(peptides, 1)):
        assert (other.peptides.stripped() != whole).mean() > 0.98


def test_modifications_move_with_their_residues():
    targets = parse_peptides(["AMDESTFK", "[UNIMOD:1]-AM[UNIMOD:35]DES[UNIMOD:21]TFK"])
    bare, modified = decoy_peptides(targets, 0).peptides.proforma()
    tagged = bare.replace("M", "M[35]").replace("S", "S[21]").replace("[", "[UNIMOD:")
    assert modified == f"[UNIMOD:1]-{tagged}"


def test_a_decoy_shares_hardly_an_inner_fragment_with_its_target():
    targets = random_sequences(300, 10)
    decoys = decoy_peptides(parse_peptides(targets), 0).peptides.stripped()
    shared = [
        sorted(target[:bond]) == sorted(decoy[:bond])
        for target, decoy in zip(targets, decoys, strict=True)
        for bond in range(2, 9)
    ]
    assert np.mean(shared) < 0.002


def test_proteins_are_shuffled_whole_and_alone():
    sequences = random_sequences(3, 80)
    proteins = Proteins.from_sequences(["A", "B", "C"], sequences, ["a", "", "c"])
    decoys, entrapment = decoy_proteins(proteins, 0), entrapment_proteins(proteins, 0)
    assert list(decoys.genes) == ["DECOY_a", "", "DECOY_c"]
    assert list(entrapment.accessions) == ["ENTRAP_A", "ENTRAP_B", "ENTRAP_C"]
    assert decoys.decoy.all()
    assert not entrapment.decoy.any()
    assert list(map(sorted, decoys.sequences())) == list(map(sorted, sequences))
    assert len({*sequences, *decoys.sequences(), *entrapment.sequences()}) == 9
    assert decoy_proteins(proteins.take([2]), 0).sequences() == decoys.sequences()[2:]


def test_every_protein_of_a_group_is_prefixed():
    assert list(prefixed(pd.Series(["A;B", ""]), "X_")) == ["X_A;X_B", ""]
