import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass as reference

from pepcast.data.chemistry import masses
from pepcast.data.chemistry.isotopes import (
    TABLE_STEP,
    averagine_envelopes,
    averagine_table,
    peptide_envelopes,
)
from pepcast.data.chemistry.modifications import parse_site_rule, resolve_modification, unimod
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.runtime.errors import InputError

sequences = st.text(masses.AMINO_ACIDS + "UO", min_size=2, max_size=40)


def test_element_masses_match_pyteomics():
    for name, mass in masses.ELEMENT_MASS.items():
        element = name.lstrip("0123456789")
        isotope = int(name.removesuffix(element) or 0)
        assert mass == pytest.approx(reference.nist_mass[element][isotope][0], abs=1e-6), name


@given(st.lists(sequences, min_size=1, max_size=5))
def test_peptide_masses_match_pyteomics(texts):
    expected = [reference.calculate_mass(sequence=text) for text in texts]
    assert parse_peptides(texts).masses() == pytest.approx(expected, abs=1e-6)


@given(sequences, st.integers(1, 3))
def test_fragment_mz_match_pyteomics(text, charge):
    peptides = parse_peptides(["FILLER", text])
    number = np.arange(1, len(text))
    for ion, pieces in ((B_ION, [text[:n] for n in number]), (Y_ION, [text[-n:] for n in number])):
        found = peptides.fragment_mz(
            np.ones_like(number), np.full_like(number, ion), number, charge
        )
        expected = [reference.fast_mass(p, ion_type=chr(ion), charge=charge) for p in pieces]
        assert found == pytest.approx(expected, abs=2e-4)


def test_a_modification_shifts_only_the_fragments_that_hold_it():
    peptides = parse_peptides(["PESTK", "[Acetyl]-PES[Phospho]TK-[Amidated]"])
    ion, number = np.repeat([B_ION, Y_ION], 2), np.array([2, 3, 2, 3])
    plain, modified = (peptides.fragment_mz(np.full(4, row), ion, number, 1) for row in (0, 1))
    shifts = [42.010565, 42.010565 + 79.966331, -0.984016, 79.966331 - 0.984016]
    assert modified - plain == pytest.approx(shifts, abs=1e-5)
    lost = peptides.fragment_mz(np.full(4, 1), ion, number, 1, masses.LOSSES.index("H3PO4"))
    assert modified - lost == pytest.approx([97.976896] * 4, abs=1e-5)


def test_a_letter_without_a_mass_spoils_only_its_peptide():
    peptides = parse_peptides(["PEXK", "PEPK"])
    mz = peptides.fragment_mz(np.array([0, 1]), np.full(2, Y_ION), np.array([1, 1]), 1)
    assert np.isnan(peptides.masses()).tolist() == np.isnan(mz).tolist() == [True, False]


@pytest.mark.parametrize(
    ("accession", "mass"),
    [(4, 57.021464), (35, 15.994915), (259, 8.014199), (267, 10.008269), (737, 229.162932)],
)
def test_unimod_masses(accession, mass):
    assert unimod(accession).mass == pytest.approx(mass, abs=2e-6)


def test_the_spellings_of_a_formula_agree():
    assert masses.parse_formula("H(2) C(2) O") == masses.parse_formula("C2H2O")
    assert masses.parse_formula("[13C6]C-6") == masses.parse_formula("C(-6) 13C(6)")


@given(st.text("CHNOSXx[]()-0123456789 :@+.Uunimod", max_size=12))
def test_any_text_is_a_modification_or_a_clean_refusal(text):
    for name in (text, f"Formula:{text}"):
        try:
            assert np.isfinite(resolve_modification(name, "K").mass)
        except ValueError as error:
            assert "modification" in str(error) or "formula" in str(error)


@pytest.mark.parametrize("rule", ["Oxidation", "Nonsense@M", "Oxidation@", "Formula:Xx2@K"])
def test_a_bad_site_rule_is_refused_with_examples(rule):
    with pytest.raises(InputError, match="Oxidation@M"):
        parse_site_rule(rule)


def convolved(atoms, peaks):
    envelope = np.ones(1)
    for element, count in atoms.items():
        isotopes = {
            n: share for n, (_, share) in reference.nist_mass[element].items() if n and share
        }
        shares = [isotopes.get(min(isotopes) + extra, 0) for extra in range(5)]
        for _ in range(count):
            envelope = np.convolve(envelope, shares)[:peaks]
    return envelope


@pytest.mark.parametrize("text", ["PEPTIDEK", "MCMCMWYR", "ELVISLIVESK" * 4])
def test_envelopes_match_plain_convolution(text):
    expected = convolved(reference.Composition(sequence=text), 7)
    assert peptide_envelopes(parse_peptides([text]), 7)[0] == pytest.approx(expected, abs=1e-5)


def test_an_envelope_counts_the_atoms_of_modifications():
    same_atoms = peptide_envelopes(parse_peptides(["PEPGK", "PEPK[Carbamidomethyl]"]), 4)
    assert same_atoms[0] == pytest.approx(same_atoms[1])


def test_averagine_resembles_real_peptides():
    peptides = parse_peptides(["LVNELTEFAK", "HPYFYAPELLYYANKYNGVFQECCQAEDK"])
    average = averagine_envelopes(peptides.masses(), 6)
    assert average == pytest.approx(peptide_envelopes(peptides, 6), abs=0.03)
    assert average.argmax(1).tolist() == [0, 2]
    assert averagine_table(6)[round(3000 / TABLE_STEP)] == pytest.approx(
        averagine_envelopes([3000], 6)[0]
    )
