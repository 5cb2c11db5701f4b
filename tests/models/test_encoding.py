import numpy as np
import pytest
from pyteomics import mass

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.proteome.proteins import Proteins
from pepcast.models import ions
from pepcast.models.encoding import cut_windows, encode_peptides, unusable_reasons


def test_each_unusable_peptide_gets_its_reason():
    texts = ["PEPTIDEK", "PEPXIDEK", "AK", "A" * 81, "PEP[+999.123]TIDEK", "PEP[Formula:C2]TIDE"]
    reasons = unusable_reasons(parse_peptides(texts))
    words = ["", "amino acids", "shorter", "longer", "no known formula", ""]
    assert [bool(reason) for reason in reasons] == [bool(word) for word in words]
    assert all(word in reason for word, reason in zip(words, reasons, strict=True))


def test_a_modification_is_its_atoms_and_a_label_is_none():
    encoded = encode_peptides(parse_peptides(["AK[Malonyl]K[Formula:C3H2O3]K[UNIMOD:259]"]))
    atoms = encoded.shared["added_atoms"][encoded.per_residue["tokens"]]
    assert atoms[1].tolist() == atoms[2].tolist() == [3, 2, 0, 3, 0, 0, 0]
    assert not atoms[[0, 3]].any()


def test_a_window_stops_at_the_ends_of_its_own_protein():
    proteins = Proteins.from_sequences(["a", "b"], ["MKAAAR", "GGRCCCCCCCCC"])
    windows = cut_windows(proteins.residues, proteins.offsets, np.array([1, 8]))
    assert [bytes(row) for row in windows] == [b"______MKAAAR___", b"_____GGRCCCCCCC"]


def test_the_grid_holds_each_possible_ion_at_the_mass_that_pyteomics_gives():
    sequences, charges = ["PEPTIDEK", "SAMPLER"], np.array([1, 3])
    grid = ions.ion_grid(parse_peptides(sequences), charges, losses=False)
    found, offsets = grid.fragments(grid.mz.astype(np.float32), grid.possible)
    assert np.diff(offsets).tolist() == [7 * 2, 6 * 4]
    for index in range(len(found)):
        sequence = sequences[int(index >= offsets[1])]
        ion, number = chr(found.ion[index]), int(found.number[index])
        piece = sequence[:number] if ion == "b" else sequence[-number:]
        expected = mass.fast_mass(piece, ion, int(found.charge[index]))
        assert found.mz[index] == pytest.approx(expected, abs=1e-5)
    assert grid.fill(found, offsets) == pytest.approx(grid.mz * grid.possible)


def test_only_a_fragment_with_a_phosphate_can_lose_it():
    grid = ions.ion_grid(parse_peptides(["AAS[Phospho]AK", "AASAK"]), np.array([1, 1]), losses=True)
    found, offsets = grid.fragments(grid.mz, grid.possible & (ions.COLUMN_LOSS == 3))
    names = {f"{chr(ion)}{number}" for ion, number in zip(found.ion, found.number, strict=True)}
    assert names == {"b3", "b4", "y3", "y4"}
    assert offsets.tolist() == [0, 4, 4]
