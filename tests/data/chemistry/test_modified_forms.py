import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.chemistry.modified_forms import (
    ProteinEnds,
    VariableModifications,
    with_fixed,
)
from pepcast.data.chemistry.parse_peptides import parse_peptides

FIXED = ["Carbamidomethyl@C"]
VARIABLE = [
    "Oxidation@MC",
    "Oxidation@M",
    "Phospho@S",
    "Acetyl@S",
    "Acetyl@Protein_N-term",
    "UNIMOD:28@N-term:Q",
    "Amidated@C-term",
]


def rules(texts):
    return list(map(parse_site_rule, texts))


def reference_forms(sequence, starts_protein, most):
    """Each site's spellings, the unmodified one first, multiplied out."""
    inside = {"M": ["M", "M[35]"], "C": ["C[4]", "C[35]"], "S": ["S", "S[21]", "S[1]"]}
    first = ["", *["[1]-"] * starts_protein, *["[28]-"] * sequence.startswith("Q")]
    sites = [first, *(inside.get(letter, [letter]) for letter in sequence), ["", "-[2]"]]
    for choice in itertools.product(*map(enumerate, sites)):
        if sum(number > 0 for number, _ in choice) <= most:
            yield "".join(text for _, text in choice).replace("[", "[UNIMOD:")


@given(
    st.lists(st.tuples(st.text("MCSQA", min_size=1, max_size=5), st.booleans()), min_size=1),
    st.integers(0, 4),
)
def test_forms_and_their_count_agree_with_brute_force(cases, most):
    peptides = parse_peptides([sequence for sequence, _ in cases], FIXED)
    ends = ProteinEnds(np.array([starts for _, starts in cases]), np.zeros(len(cases), bool))
    variable = VariableModifications(rules(VARIABLE), most, rules(FIXED))
    forms, rows = variable.forms(peptides, ends)
    expected = [sorted(reference_forms(*case, most)) for case in cases]
    assert [sorted(forms.proforma()[rows == row]) for row in range(len(cases))] == expected
    assert variable.count_forms(peptides, ends).tolist() == list(map(len, expected))


def test_a_huge_count_neither_overflows_nor_spoils_its_neighbour():
    peptides = parse_peptides(["S" * 80, "ASK"])
    ends = ProteinEnds(np.zeros(2, bool), np.zeros(2, bool))
    counts = VariableModifications(rules(["Phospho@S"]), 10**9, []).count_forms(peptides, ends)
    assert counts[0] > 10**9
    assert counts[1] == 2


def test_a_fixed_modification_of_the_protein_terminus_stays_there():
    ends = ProteinEnds(np.array([True, False]), np.array([False, True]))
    fixed = rules(["Acetyl@Protein_N-term", "Amidated@Protein_C-term"])
    modified = with_fixed(parse_peptides(["AAK", "AAK"]), fixed, ends)
    assert list(modified.proforma()) == ["[UNIMOD:1]-AAK", "AAK-[UNIMOD:2]"]
