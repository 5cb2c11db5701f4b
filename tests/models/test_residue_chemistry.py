import pytest

from pepcast.data.chemistry.modifications import resolve_modification
from pepcast.models.residue_chemistry import change_at


@pytest.mark.parametrize(
    ("name", "site", "bases", "acids"),
    [
        ("Acetyl", "K", -1, 0),
        ("Acetyl", "n", -1, 0),
        ("Acetyl", "S", 0, 0),
        ("Carbamyl", "n", -1, 0),
        ("Biotin", "K", -1, 0),
        ("Methyl", "K", 0, 0),
        ("Dimethyl", "n", 0, 0),
        ("UNIMOD:199", "K", 0, 0),
        ("Oxidation", "K", 0, 0),
        ("Carbamidomethyl", "K", 0, 0),
        ("Succinyl", "K", -1, 1),
        ("Formula:C3H2O3", "K", -1, 1),
        ("GG", "K", 0, 0),
        ("TMT6plex", "n", 0, 0),
        ("TMTpro", "K", 0, 0),
        ("TMT6plex", "S", 1, 0),
        ("mTRAQ", "K", 0, 0),
        ("Deamidated", "R", -1, 0),
        ("Deamidated", "N", 0, 1),
        ("Phospho", "Y", 0, 1),
        ("UNIMOD:28", "Q", -1, 0),
        ("UNIMOD:27", "E", -1, -1),
        ("Amidated", "c", 0, -1),
        ("UNIMOD:259", "K", 0, 0),
    ],
)
def test_a_modification_changes_the_charged_groups_that_a_chemist_expects(name, site, bases, acids):
    change = change_at(site, resolve_modification(name, site).composition)
    assert (change.bases, change.acids) == (bases, acids)
