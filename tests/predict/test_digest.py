import numpy as np
import pytest

from pepcast.data.proteome.proteins import Proteins
from pepcast.models.store import load_models
from pepcast.predict.digest import predict_digest
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import load_settings

MODELS = load_models()
# By the residue after the site.
P_MISSED = {"D": 0.99, "P": 0.999}


def known_probabilities(model, proteins, sites, settings):
    return np.array([P_MISSED.get(chr(code), 0.001) for code in proteins.residues[sites + 1]])


def digested(sequences, *overrides):
    proteins = Proteins.from_sequences([f"P{i}" for i in range(len(sequences))], sequences)
    settings = load_settings(["digest.min_length=2", *overrides])
    return (
        predict_digest(proteins, MODELS, settings, known_probabilities).table().set_index("peptide")
    )


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["digest.min_probability=0.5"], "AK CKDR EKPF"),
        (["digest.min_probability=0.005"], "AK CK CKDR DR EKPF"),
        (["digest.max_peptides=3", "digest.min_probability=1"], "AK CKDR EKPF"),
        (["method=paper"], "AK CK CKDR DR EKPF"),
        (["digest.method=keil", "digest.missed_cleavages=0"], "AK CKDR EKPF"),
        (["digest.method=rules", "digest.missed_cleavages=0"], "AK CK DR EKPF"),
        (["digest.method=rules", "digest.max_peptides=4"], "AK CK DR EKPF"),
        (["digest.semi_specific=true", "digest.missed_cleavages=0"], "AK CK DR EK EKP EKPF KPF PF"),
        (["digest.enzyme=none"], "AKCKDREKPF"),
    ],
)
def test_each_method_keeps_its_peptides(overrides, expected):
    assert sorted(digested(["AKCKDREKPF"], *overrides).index) == expected.split()


def test_the_hard_cut_cuts_before_proline_where_the_model_says_so(monkeypatch):
    monkeypatch.setitem(P_MISSED, "P", 0.001)
    assert sorted(digested(["EKPF"], "method=paper").index) == ["EK", "EKPF", "PF"]


def test_a_peptide_keeps_the_proteins_in_which_it_is_unlikely():
    row = digested(["AAKDD", "AAKEE"], "digest.min_probability=0.5").loc["AAK"]
    assert (row["proteins"], row["probability"]) == ("P0;P1", pytest.approx(0.999))


def test_another_enzyme_falls_back_to_its_rule_with_a_warning():
    with ledger.recording() as record:
        table = digested(["ARDKCRPE"], "digest.enzyme=argc")
    assert sorted(table.index) == ["AR", "ARDKCRPE", "DKCRPE"]
    assert "plain rule" in record.warnings[0]
    with pytest.raises(InputError, match="for trypsin"):
        digested(["AK"], "digest.enzyme=gluc", "digest.method=keil")


def test_entries_of_the_wrong_length_are_named_when_nothing_is_cut():
    with ledger.recording() as record:
        table = digested(["MAKR", "A" * 36], "digest.enzyme=none")
    assert (list(table.index), record.skipped[0].items) == (["MAKR"], ["P1"])
