from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.locate import locate
from pepcast.data.proteome.proteins import Proteins
from pepcast.train import splits
from pepcast.train.cleavage import CleavageSites
from pepcast.train.cleavage_labels import count_sites, flanked
from pepcast.train.fragments import MeasuredSpectra
from tests.train.examples import library, random_peptides, tiny

PROTEINS = Proteins.from_sequences(
    ["a", "b"], ["MAAAAAAKCCCCCCRDDDDDDKPEEEEERFFFFFF", "GGGGGGKLLLLLLRHHHHHH"]
)


def labels(counts):
    sites = CleavageSites.from_counts(counts, "any")
    return {bytes(w[6:9]).decode(): m for w, m in zip(sites.windows, sites.missed, strict=True)}


def test_ends_are_cut_and_inner_sites_are_missed():
    found = ["AAAAAAK", "AAAAAAKCCCCCCR", "DDDDDDKPEEEEER", "IIIIIIR", "CCCCCRDD", "FFFFFFGGGGGGK"]
    occurrences = locate(parse_peptides(found), PROTEINS)
    assert occurrences.peptide.tolist() == [0, 1, 2, 3, 4]
    expected = {"AKC": 0.5, "CRD": 0, "DKP": 1, "ERF": 0, "GKL": 0, "LRH": 0}
    assert labels(count_sites(PROTEINS, occurrences, enzyme("trypsin"))) == expected
    assert labels(count_sites(PROTEINS, occurrences, enzyme("lysc"))) == {"AKC": 0}


def test_maxquants_windows_give_what_the_fasta_gives():
    row = {"nterm_window": "ACCCCCCRDDDDDDKP", "cterm_window": "KPEEEEERFFFFFF__"}
    table = pd.DataFrame([{"sequence": "DDDDDDKPEEEEER", "proteins": "a", **row}])
    trypsin = enzyme("trypsin")
    from_fasta = count_sites(PROTEINS, locate(parse_peptides(table["sequence"]), PROTEINS), trypsin)
    from_windows = count_sites(*flanked(table), trypsin)
    assert labels(from_windows) == labels(from_fasta)
    assert (from_windows.windows[1:] == from_fasta.windows[1:]).all()


def test_forms_of_a_sequence_stay_on_one_side_of_a_split():
    plain = random_peptides(2000)
    forms = [f"[Acetyl]-{sequence.replace('I', 'L')}" for sequence in plain]
    parts = splits.three_way(sequence_keys(parse_peptides(plain + forms)), 0.1, 0.2)
    assert (parts[:2000] == parts[2000:]).all()
    assert 0.17 < (parts == "test").mean() < 0.23 and 0.07 < (parts == "validation").mean() < 0.13
    fewer = splits.hold_out(sequence_keys(parse_peptides(plain[:500])), 0.2)
    assert (fewer == (parts[:500] == "test")).all()


def test_the_keys_that_stored_models_hold_do_not_change():
    assert splits.short_keys(sequence_keys(parse_peptides(["PEPTIDEK"]))).tolist() == [-1045342005]


def test_ions_that_a_file_cannot_hold_are_hidden_not_zero():
    full = library(50)
    cut = full.keep_fragments((full.fragments.number >= 4) & (full.fragments.mz < 900))
    spectra = MeasuredSpectra.from_libraries({"cut": cut})
    card = spectra.new_card(tiny())
    observed = spectra.examples(card).batch(np.array([0]))["observed"][0].numpy()
    assert card.lowest_ions == {"b+": 4, "y+": 4}
    assert (observed[:3, 0] == -1).all() and (observed[3:5, 0] >= 0).all()
    assert (observed[:, 4:] == -1).all() and (observed[:, [1, 3]] == -1).all()


def test_dpmscore_drops_a_wrong_replicate_from_training_unless_switched_off():
    good = library(1)
    wrong = replace(good.fragments, intensity=good.fragments.intensity[::-1].copy())
    spectra = MeasuredSpectra.from_libraries(
        {"runs": Library.concat([good] * 4 + [replace(good, fragments=wrong)])}
    )
    assert len(spectra.for_training(tiny())) == 4
    assert len(spectra.for_training(tiny("train.dpmscore=false"))) == 5
