from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import toy_library
from pepcast.runtime.settings import load_settings
from pepcast.search.dia.assays import Assays, MeasuredAssays
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.search import search_run
from pepcast.search.dia.sites.forms import count_isomers, list_isomers, variable_sites
from pepcast.search.dia.sites.table import COLUMNS, site_table, spell_sites
from tests.search.dia.simulated import GRADIENT, MZ_RANGE, search

PHOSPHO, OXIDATION = "[UNIMOD:21]", "[UNIMOD:35]"


def named(sites):
    return {slot[0].name: bytes(letters).decode() for slot, letters in sites.items()}


def test_fixed_modifications_and_labels_are_not_variable():
    heavy = [f"A{residue}K[Lys8]DK[Lys8]" for residue in "ADEFG"]
    others = ["AC[UNIMOD:4]S[Phospho]K", "AM[Oxidation]MK", "[Acetyl]-AC[UNIMOD:4]K"]
    sites = variable_sites(parse_peptides(heavy + others))
    assert named(sites) == {"Phospho": "STY", "Oxidation": "M", "Acetyl": ""}


def test_isomers_are_all_the_ways_to_arrange_the_modifications():
    texts = ["S[Phospho]AT[Phospho]YM[Oxidation]MK", "AK[Acetyl]K[Methyl]K", "AS[Phospho]K"]
    peptides = parse_peptides(texts)
    sites = variable_sites(peptides)
    forms, offsets = list_isomers(peptides, sites)
    first = [
        f"S{s}AT{t}Y{y}M{m}M{n}K"
        for s, t, y in set(permutations([PHOSPHO, PHOSPHO, ""]))
        for m, n in permutations([OXIDATION, ""])
    ]
    second = [f"AK{a}K{b}K{c}" for a, b, c in permutations(["[UNIMOD:1]", "[UNIMOD:34]", ""])]
    listed = [sorted(part) for part in np.split(forms.proforma().to_numpy(), offsets[1:-1])]
    assert listed == [sorted(first), sorted(second), [f"AS{PHOSPHO}K"]]
    assert count_isomers(peptides, sites).tolist() == [6, 9, 1]


@cache
def isomer_run(tag, letters, apart):
    """400 peptides with three sites. The first form is present, and every fourth's second too."""
    random = np.random.default_rng(0)
    texts = []
    for _ in range(400):
        residues = [*random.choice(list("ADEFGLNPQV"), 7), *random.choice(list(letters), 3)]
        residues = [*random.permutation(residues), "R"]
        for site in random.permutation([at for at, r in enumerate(residues) if r in letters]):
            texts.append("".join(r + tag * (at == int(site)) for at, r in enumerate(residues)))
    library = toy_library(parse_peptides(texts), np.full(len(texts), 2))
    family, form = np.divmod(np.arange(len(texts)), 3)
    rt = random.uniform(0, 100, 400)[family]
    shift = apart * random.choice([-1, 1], 400)[family]
    present = (form == 0) | ((form == 1) & (family % 4 == 0))
    truth = replace(library, precursors=library.precursors.assign(rt=rt + shift * (form - 0.5)))
    heights = present * 10 ** random.normal(5.7, 0.4, len(texts))
    sample = make_sample(truth, abundance=heights, unknowns=300, rt_error=0.0)
    # The library cannot tell the isomers apart by their times.
    library = replace(
        library, precursors=library.precursors.assign(rt=rt, family=family, form=form)
    )
    inside = library.precursors["mz"].between(*MZ_RANGE).to_numpy()
    return SimulatedRun(sample, replace(GRADIENT, peak_seconds=5)), library.take(inside)


def search_isomers(run, library, *overrides):
    found = search(run, Library.concat([library, decoy_library(library, 0)]), *overrides)[1]
    return found.join(library.precursors[["family", "form"]], on="row")


@pytest.mark.parametrize(("tag", "letters"), [(PHOSPHO, "STY"), (OXIDATION, "M")])
def test_each_peak_goes_to_its_own_isomer(tag, letters):
    run, library = isomer_run(tag, letters, apart=0 if letters == "M" else 12)
    found = search_isomers(run, library)
    sure = found[found["site_probability"] >= 0.75]
    assert found["site_probability"].between(0, 1).all()
    assert sure["false"].mean() <= 0.04
    assert (~sure["false"]).sum() >= max(0.75 * (~found["false"]).sum(), 200)
    if letters != "M":
        pairs = library.precursors.query("form == 1 and family % 4 == 0")["family"]
        assert (found[~found["false"]]["family"].value_counts().reindex(pairs) == 2).mean() > 0.6


def test_a_library_with_only_the_wrong_isomer_is_not_believed():
    run, library = isomer_run(PHOSPHO, "STY", apart=12)
    found = search_isomers(run, library.take((library.precursors["form"] == 2).to_numpy()))
    assert len(found) > 100 and found["false"].all()
    assert (found["site_probability"] >= 0.75).mean() <= 0.04


def test_spectra_that_were_measured_for_a_wrong_isomer_do_not_confirm_it():
    run, library = isomer_run(PHOSPHO, "STY", apart=0)
    first = Assays.from_library(Library.concat([library, decoy_library(library, 0)]), 12)
    # As after a first search that saw the last form's ions, and poorly those of the others.
    blurred = np.where((first.precursors["form"] == 2).to_numpy()[:, None], first.weight, 0.29)
    measured = replace(first, weight=(blurred * (first.mz > 0)).astype(np.float32))
    assays = MeasuredAssays.of(measured, first, np.arange(len(first)))
    assert (assays.take(np.array([5, 1])).as_predicted().weight == first.weight[[5, 1]]).all()

    def wrong_and_sure(assays):
        scans = DiaRun.from_blocks("run", run.blocks())
        hits = search_run(scans, assays, load_settings().dia, 0).evidence.hits
        sure = hits.query("q_value <= 0.01 and site_probability >= 0.75")
        return (first.precursors["form"][sure["row"]] == 2).sum()

    assert wrong_and_sure(assays) <= 3 < wrong_and_sure(measured)


def test_sites_are_spelled_with_their_positions():
    peptides = parse_peptides(["[Acetyl]-AS[Phospho]TC[UNIMOD:4]K", "AK", "M[Oxidation]MK"])
    spelled = spell_sites(peptides, variable_sites(peptides), np.arange(10) / 10)
    assert spelled.tolist() == ["1 1 Acetyl;2 0.1 Phospho", "", "1 0.7 Oxidation"]


PRECURSORS = pd.DataFrame(
    [
        ("a", f"LS{PHOSPHO}TK", "P1;P2", 10.0, "2 0.9 Phospho"),
        ("a", f"KLS{PHOSPHO}T{PHOSPHO}K", "P1", 5.0, "3 1 Phospho;4 0.6 Phospho"),
        ("a", f"LS{PHOSPHO}TKAR", "P1", 100.0, "2 0.5 Phospho"),
        ("b", f"LS{PHOSPHO}TK", "P1", np.nan, "2 0.8 Phospho"),
        ("b", "LSTK", "P1", 7.0, ""),
    ],
    columns=["run", "peptide", "proteins", "intensity", "site_probabilities"],
)


def test_a_site_sums_the_precursors_that_localise_it():
    table = site_table(PRECURSORS, {"P1": "MAKISTKAR"})
    assert table.fillna({"intensity": -1}).to_numpy().tolist() == [
        ["a", "P1", 5, "S", "Phospho", 1.0, 15.0, "P1_S5_Phospho"],
        ["a", "P1", 6, "T", "Phospho", 0.6, 5.0, "P1_T6_Phospho"],
        ["b", "P1", 5, "S", "Phospho", 0.8, -1, "P1_S5_Phospho"],
    ]


def test_without_the_protein_a_site_is_named_by_its_peptide():
    table = site_table(PRECURSORS, None)
    assert table["position"].isna().all() and "P1_LSTK_S2_Phospho" in set(table["site"])
    assert list(site_table(PRECURSORS.tail(1), None)) == COLUMNS
