import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import parser

from pepcast.data.proteome import nonspecific
from pepcast.data.proteome.decoys import decoy_proteins
from pepcast.data.proteome.digest import digest, digest_semi_specific, group_spans
from pepcast.data.proteome.enzymes import cleavage_sites, enzyme, keil_missed, rule_missed
from pepcast.data.proteome.proteins import Proteins
from pepcast.runtime.errors import InputError

SEQUENCES = st.lists(st.text("MKRPDCHYWAIL", max_size=25), min_size=1, max_size=4)
LIMITS = {"min_length": 2, "max_length": 9, "missed_cleavages": 2}


def proteins_of(sequences, genes=None):
    return Proteins.from_sequences([f"P{i}" for i in range(len(sequences))], sequences, genes)


def rule_sites(proteins, name="trypsin"):
    sites = cleavage_sites(proteins, enzyme(name))
    return sites[~rule_missed(proteins, sites, enzyme(name))]


def matches(proteins, pattern):
    return [
        offset + match.end() - 1
        for offset, sequence in zip(proteins.offsets, proteins.sequences(), strict=False)
        for match in re.finditer(pattern, sequence)
        if match.end() < len(sequence)
    ]


def reference_spans(proteins, sites, uncounted=(), ends_needed=2):
    """Try every substring."""
    for first, end in itertools.pairwise(proteins.offsets.tolist()):
        for start, stop in itertools.combinations(range(first, end + 1), 2):
            opens = start - first <= (proteins.residues[first] == ord("M")) or start - 1 in sites
            closes = stop == end or stop - 1 in sites
            missed = sum(start <= site < stop - 1 and site not in uncounted for site in sites)
            if int(opens) + int(closes) >= ends_needed and 2 <= stop - start <= 9 and missed <= 2:
                yield start, stop - start, missed


def listed(spans):
    return sorted(zip(spans.start, spans.length, spans.missed, strict=True))


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("Trypsin", "[KR](?!P)"),
        ("trypsin/P", "[KR]"),
        ("Lys-C", "K(?!P)"),
        ("AspN", ".(?=D)"),
        ("trypsin+aspn", "[KR](?!P)|.(?=D)"),
        ("lysc/p, argc", "K|R(?!P)"),
        ("after:YW", "[WY]"),
        ("before:CH", ".(?=[CH])"),
    ],
)
@given(SEQUENCES)
def test_plain_rules_match_their_patterns(name, pattern, sequences):
    proteins = proteins_of(sequences)
    assert rule_sites(proteins, name).tolist() == matches(proteins, pattern)


def test_keils_rules_agree_with_pyteomics():
    proteins = proteins_of(["".join(t) for t in itertools.product("KRPDCHYWMA", repeat=3)])
    sites = cleavage_sites(proteins, enzyme("trypsin"))
    cut, spared = (
        matches(proteins, parser.expasy_rules[n]) for n in ("trypsin", "trypsin_exception")
    )
    assert set(sites[~keil_missed(proteins, sites)]) == set(cut) - set(spared)


def test_an_unknown_enzyme_is_refused_with_the_choices():
    with pytest.raises(InputError, match="lysc"):
        enzyme("trypsine")


@given(SEQUENCES)
def test_digest_finds_every_span_once_with_its_probability(sequences):
    proteins = proteins_of(sequences)
    sites = cleavage_sites(proteins, enzyme("trypsin"))
    blocked = rule_missed(proteins, sites, enzyme("trypsin"))
    p_missed = np.random.default_rng(0).random(len(sites))
    spans = digest(proteins, sites, p_missed=p_missed, uncounted=blocked, **LIMITS)
    assert listed(spans) == sorted(reference_spans(proteins, set(sites), set(sites[blocked])))
    for start, length, found in zip(spans.start, spans.length, spans.probability, strict=True):
        last = start + length - 1
        factors = [
            1 - p if site in (start - 1, last) else p
            for site, p in zip(sites, p_missed, strict=True)
            if start - 1 <= site <= last
        ]
        assert found == pytest.approx(math.prod(factors), rel=1e-5)


@given(SEQUENCES)
def test_semi_specific_spans_have_one_specific_end(sequences):
    proteins = proteins_of(sequences)
    sites = rule_sites(proteins)
    expected = sorted(reference_spans(proteins, set(sites), ends_needed=1))
    assert listed(digest_semi_specific(proteins, sites, **LIMITS)) == expected


@given(SEQUENCES)
def test_peptides_and_their_proteins_agree_with_pyteomics(sequences):
    proteins = proteins_of(sequences)
    spans = digest(proteins, rule_sites(proteins), clip_methionine=False, **LIMITS)
    table = group_spans(proteins, spans).table()
    expected = {}
    for accession, sequence in zip(proteins.accessions, sequences, strict=True):
        for peptide in parser.cleave(sequence, "[KR](?=[^P])", 2, 2, 9, regex=True):
            expected.setdefault(peptide, []).append(accession)
    assert len(table) == len(expected)
    assert dict(zip(table["peptide"], table["proteins"].str.split(";"), strict=True)) == expected


def test_a_peptide_has_each_gene_once_and_knows_the_protein_ends():
    proteins = proteins_of(["MAAKDDK", "CCKDDKAAK", "DDK"], genes=["x", "", "x"])
    limits = {**LIMITS, "missed_cleavages": 0}
    peptides = group_spans(proteins, digest(proteins, rule_sites(proteins), **limits))
    table = peptides.table().set_index("peptide")
    table["starts"], table["ends"] = peptides.at_protein_ends()
    assert table["genes"].to_dict() == {"MAAK": "x", "AAK": "x", "DDK": "x", "CCK": ""}
    assert table["starts"].all()
    assert list(table.index[table["ends"]]) == ["AAK", "DDK"]
    assert list(peptides.slice(1, 99).table()["peptide"]) == ["AAK", "DDK", "CCK"]


def test_a_decoy_protein_gives_up_the_peptides_of_a_target():
    targets = proteins_of(["AIKAIKAIKAIKALKALK"])
    proteins = Proteins.concat([targets, decoy_proteins(targets, 0)])
    table = group_spans(proteins, digest(proteins, rule_sites(proteins), **LIMITS)).table()
    merged, decoy = table["peptide"].str.replace("I", "L"), table["proteins"].str.contains("DECOY")
    assert decoy.any()
    assert not set(merged[decoy]) & set(merged[~decoy])
    assert set(table["proteins"]) == {"P0", "DECOY_P0"}


BROKEN = st.lists(st.text("MKRPDAIL*", max_size=25), min_size=1, max_size=3)


@pytest.mark.parametrize("cut", [digest, digest_semi_specific])
@pytest.mark.parametrize("name", ["trypsin", "aspn"])
@given(BROKEN)
def test_a_stop_gives_the_peptides_of_separate_proteins(cut, name, sequences):
    def peptides(proteins):
        found = group_spans(proteins, cut(proteins, rule_sites(proteins, name), **LIMITS))
        return list(zip(found.peptides().stripped(), *found.at_protein_ends(), strict=True))

    assert peptides(proteins_of(sequences)) == peptides(proteins_of("*".join(sequences).split("*")))


@given(BROKEN)
def test_the_parts_of_a_nonspecific_digest_hold_every_stretch_once(monkeypatch, sequences):
    monkeypatch.setattr(nonspecific, "_SPANS_IN_A_PART", 15)
    stretches = [
        (sequence[start : start + length], f"P{row}")
        for row, sequence in enumerate(sequences)
        for length in (2, 3, 4)
        for start in range(len(sequence) - length + 1)
        if "*" not in sequence[start : start + length]
    ]
    whole = nonspecific.NonspecificDigest(proteins_of(sequences), 2, 4)
    assert whole.span_count == len(stretches)
    found = []
    for number, part in enumerate(whole):
        assert (whole.part_of(part.peptides()) == number).all()
        found += part.table()[["peptide", "proteins"]].to_numpy().tolist()
    assert len(found) == len({peptide for peptide, _ in stretches}) == len(whole.whole())
    assert {(peptide, p) for peptide, names in found for p in names.split(";")} == set(stretches)
    if stretches:
        assert set(whole.sample(20).peptides().stripped()) <= {text for text, _ in stretches}
