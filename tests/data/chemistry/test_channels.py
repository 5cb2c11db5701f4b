import pytest
from pyteomics import mass

from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries import spellings
from pepcast.runtime.errors import InputError

DIMETHYL = ["Dimethyl@K", "Dimethyl@N-term"]
DEUTERIUM = mass.nist_mass["H"][2][0] - mass.nist_mass["H"][1][0]


def forms(texts, channels=(), heavy=(), fixed=()):
    channels = Channels.of(channels, heavy, fixed)
    return channels.forms(parse_peptides(texts, channels.fixed))


def test_heavy_isotopes_go_on_top_of_other_modifications():
    peptides, rows = forms(["AK[UNIMOD:1]AR", "AAAA"], heavy=["Lys8@K", "Arg10@R"])
    assert rows.tolist() == [0, 0, 1]
    assert peptides.proforma()[1] == "AK[UNIMOD:1][UNIMOD:259]AR[UNIMOD:267]"


def test_a_heavy_tag_replaces_its_light_form_and_spares_a_blocked_amine():
    texts = ["AGK", "[Acetyl]-AK[GG]K[Dimethyl][Lys8]"]
    peptides, _ = forms(texts, heavy=["Dimethyl:2H(4)@K", "UNIMOD:199@N-term"], fixed=DIMETHYL)
    assert peptides.proforma()[1::2].tolist() == [
        "[UNIMOD:199]-AGK[UNIMOD:199]",
        "[UNIMOD:1]-AK[UNIMOD:121]K[UNIMOD:199][UNIMOD:259]",
    ]
    shifts = peptides.masses()[1::2] - peptides.masses()[::2]
    assert shifts == pytest.approx([8 * DEUTERIUM, 4 * DEUTERIUM])


@pytest.mark.parametrize(
    ("channels", "shifts"),
    [
        # The shifts of one site, from DIA-NN's manual.
        ([f"dimethyl{n}" for n in (0, 2, 4, 6, 8)], [28.0313, 30.0439, 32.0564, 34.069, 36.0757]),
        (["mtraq0", "mtraq4", "mTRAQ8"], [140.09496, 144.10206, 148.10916]),
        (["light", "silac_medium", "Label:13C(6)15N(2)@K + Arg10@R"], [0, 5.02262, 9.01123]),
    ],
)
def test_channels_by_name_need_no_fixed_modification(channels, shifts):
    text = "AKAR" if "light" in channels else "AAAK"
    peptides, _ = forms([text], channels)
    assert Channels.of(channels, [], []).differ_in_isotopes_only
    assert (peptides.masses() - mass.fast_mass(text)) / 2 == pytest.approx(shifts, abs=1e-4)


def test_a_tag_against_no_tag_is_another_molecule():
    assert not Channels.of([], ["UNIMOD:199@K"], []).differ_in_isotopes_only
    assert not Channels.of(["dimethyl0", "mtraq0"], [], []).differ_in_isotopes_only


@pytest.mark.parametrize("channel", ["heavy", "Lys8@K+Arg10", ""])
def test_an_unknown_channel_is_refused_with_the_choices(channel):
    with pytest.raises(InputError, match="dimethyl4"):
        Channels.of([channel], [], [])


@pytest.mark.parametrize(
    ("text", "proforma"),
    [
        ("_[DimethNter0]AAK[DimethLys0]_", "[UNIMOD:36]-AAK[UNIMOD:36]"),
        ("_K[DimethLys8][DimethNter8]AR_", "[UNIMOD:330]-K[UNIMOD:330]AR"),
        ("_AK[LeuArgGlyGly]R[Arg10]_", "AK[UNIMOD:535]R[UNIMOD:267]"),
        ("_[+C2+H2+O]M[+O]C[+C2+H3+N+O]K_", "[UNIMOD:1]-M[UNIMOD:35]C[UNIMOD:4]K"),
        ("_Q[-H3-N]AW[+C31+H3-O]_", "Q[UNIMOD:28]AW[Formula:C31H3O-1]"),
        ("_[TMTpro_Nter]AK[TMT_Lys]_", "[UNIMOD:2016]-AK[UNIMOD:737]"),
        ("K(SILAC)AK(SILAC-K-L)R(SILAC-R-H)", "KAKR[UNIMOD:267]"),
        ("(Dimethyl-n-8)AAK(Dimethyl-K-8)", "[UNIMOD:330]-AAK[UNIMOD:330]"),
        ("(mTRAQ)SAK(mTRAQ-K-4)", "[UNIMOD:888]-SAK[UNIMOD:889]"),
        ("_AK(ly)R(ar)_", "AK[UNIMOD:259]R[UNIMOD:267]"),
        ("K[+64.1128]AK[+32.0564]", "[UNIMOD:199]-K[UNIMOD:199]AK[UNIMOD:199]"),
        ("[1Ac]-AN[Dea]C[-1H]K[+08]", "[UNIMOD:1]-AN[UNIMOD:7]C[UNIMOD:374]K[UNIMOD:259]"),
        ("[PGQ]-QM[2Ox]K-[Ami]", "Q[UNIMOD:28]M[UNIMOD:425]K-[UNIMOD:2]"),
    ],
)
def test_labels_as_other_programs_spell_them(text, proforma):
    assert parse_peptides([text]).proforma().tolist() == [proforma]


def test_spectronaut_gets_its_own_names_for_labels():
    peptides = parse_peptides(["AK[UNIMOD:259]R[UNIMOD:267]", "[UNIMOD:199]-K[UNIMOD:199]AR"])
    spelled = spellings.spectronaut(peptides)
    assert spelled.tolist() == ["_AK[Lys8]R[Arg10]_", "_[DimethNter4]K[DimethLys4]AR_"]
    assert parse_peptides(spelled).proforma().equals(peptides.proforma())
