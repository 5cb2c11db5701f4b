import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.chemistry.parse_peptides import parse_peptides, try_parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_PEPTIDE_CHARACTERS

MODIFIED = "[UNIMOD:1]-AC[UNIMOD:4]M[UNIMOD:35]S[UNIMOD:21]K"
TAGS = ["[UNIMOD:35]", "[UNIMOD:21]", "[UNIMOD:7]", "[Formula:C2H3]", "[+123.45670]"]


@st.composite
def proforma(draw):
    tag = st.sampled_from([""] * 10 + TAGS + [TAGS[0] + TAGS[1]])
    rest = draw(st.lists(st.tuples(st.sampled_from(AMINO_ACIDS), tag), max_size=15))
    start = draw(st.sampled_from(["", "", "[UNIMOD:1]-", "[UNIMOD:737]-"]))
    end = draw(st.sampled_from(["", "", "-[UNIMOD:2]"]))
    first = draw(st.sampled_from(["A", "G", "M[UNIMOD:35]", "Q[UNIMOD:28]", "K[UNIMOD:1]"]))
    return start + first + "".join(map("".join, rest)) + end


PIECES = [*"ACKMQSnc[](){}-+._/ 012é\0,;", "ox", "UniMod:4", "[Oxidation]", "15.99", "Formula:"]
garbage = st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=8)


def spelled(texts, fixed=()):
    return parse_peptides(texts, fixed).proforma().tolist()


@pytest.mark.parametrize(
    "text",
    [
        MODIFIED,
        "[Acetyl]-AC[Carbamidomethyl]M[Oxidation]S[Phospho]K/2",
        "_(ac)AC(cam)M(ox)S(ph)K_",
        "_(Acetyl (Protein N-term))ACM(Oxidation (M))S(Phospho (STY))K_",
        "_[Acetyl (Protein N-term)]AC[Carbamidomethyl (C)]M[Oxidation (M)]S[Phospho (STY)]K_",
        "(UniMod:1)AC(UniMod:4)M(UniMod:35)S(UniMod:21)K",
        ".(UniMod:1)AC(UniMod:4)M(UniMod:35)S(UniMod:21)K.",
        "A[+42.0]C[+57.0]M[+16.0]S[+80.0]K",
        "[+42.0106]-AC[+57.0215]M[+15.9949]S[+79.9663]K",
        "n[43]AC[160]M[147]S[167]K",
        "K.n[42.0106]ACM[15.9949]S[79.9663]K.L",
        "+42.011AC+57.021M+15.995S+79.966K",
        "  [acetyl]-acm[oxidation]s[phospho]k ",
    ],
)
def test_each_programs_spelling(text):
    assert spelled([text], ["Carbamidomethyl@C"]) == [MODIFIED]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("M[+58.00548]PEK", "[UNIMOD:1]-M[UNIMOD:35]PEK"),
        ("(UniMod:28)QPEK", "Q[UNIMOD:28]PEK"),
        ("Q(UniMod:27)PEK", "Q[UNIMOD:28]PEK"),
        ("[Gln->pyro-Glu]-EPEK", "E[UNIMOD:27]PEK"),
        ("E(gl)PEK", "E[UNIMOD:27]PEK"),
        ("PEPR.(UniMod:2)", "PEPR-[UNIMOD:2]"),
        ("PEPK[+8.014199]", "PEPK[UNIMOD:259]"),
        ("PEC[0]C[-0.0]K", "PEC[+0]C[+0]K"),
        ("PEM[Oxidation|INFO:seen]M[Obs:+15.995]K", "PEM[UNIMOD:35]M[UNIMOD:35]K"),
        ("PEP[+123.4567]K", "PEP[+123.45670]K"),
    ],
)
def test_where_a_tag_belongs(text, expected):
    assert spelled([text]) == [expected]


@given(st.lists(proforma(), max_size=6))
def test_proforma_round_trips(texts):
    assert spelled(texts) == texts


@settings(max_examples=80)
@given(st.lists(garbage | proforma(), min_size=1, max_size=4))
def test_any_text_is_read_or_has_a_problem_whatever_its_neighbours(texts):
    together = try_parse_peptides(texts)
    assert (together.readable == (together.problems == "")).all()
    alone = [try_parse_peptides([text]).peptides.proforma()[0] for text in texts]
    assert together.peptides.proforma().tolist() == alone
    readable = together.peptides.take(together.readable)
    again = parse_peptides(readable.proforma())
    assert again.masses() == pytest.approx(readable.masses(), abs=0.003, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "no sequence"),
        (None, "no sequence"),
        ("PEP TIDE", "no amino acid"),
        ("PEP-TIDE", "no amino acid"),
        ("PEP[Oxidation", "unmatched bracket"),
        ("PEP[Nonsense]K", "unknown modification"),
        ("PEP[]K", "unknown modification"),
        ("A" * (MAX_PEPTIDE_CHARACTERS + 1), "too long"),
        ("PEK" + "[+1]" * 2000, "too many modifications"),
    ],
    ids=range(9),
)
def test_problems_are_named(text, problem):
    parsed = try_parse_peptides(["AAAK", text, "CCCK"])
    assert problem in parsed.problems[1]
    assert parsed.peptides.stripped().tolist() == ["AAAK", "", "CCCK"]
    with pytest.raises(InputError, match=problem):
        parse_peptides([text])


def test_a_fixed_modification_fills_only_bare_sites():
    texts = ["CAC[Nethylmaleimide]K"]
    assert spelled(texts, ["Carbamidomethyl@C", "TMT6plex@N-term"]) == [
        "[UNIMOD:737]-C[UNIMOD:4]AC[UNIMOD:108]K"
    ]


def test_a_label_stacks_once():
    rule = parse_site_rule("UNIMOD:259@K")
    heavy = parse_peptides(["AK[Acetyl]K"]).with_modification(rule, stack=True)
    twice = heavy.with_modification(rule, stack=True)
    assert twice.proforma().tolist() == ["AK[UNIMOD:1][UNIMOD:259]K[UNIMOD:259]"]


@given(st.lists(proforma(), max_size=4), st.lists(proforma(), min_size=1, max_size=4))
def test_concat_and_take_keep_the_modifications(first, second):
    joined = Peptides.concat([parse_peptides(first), parse_peptides(second)])
    assert joined.take(np.arange(len(joined))[::-1]).proforma().tolist() == (first + second)[::-1]
