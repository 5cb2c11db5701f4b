from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pepcast
from pepcast import predict_precursors
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.models.store import load_models
from pepcast.predict import precursors
from pepcast.runtime.settings import load_settings
from pepcast.train.inputs import TrainingInputs
from pepcast.train.precursors import PrecursorLabels
from tests.shared_data import real
from tests.train.examples import TINY, random_peptides

EXACT = ["predict.precision=float32"]
SETTINGS = load_settings(EXACT)


def labels(table, **options):
    return PrecursorLabels.read(TrainingInputs([table], SETTINGS, **options))


def test_each_peptide_gets_six_shares_that_follow_its_basic_sites():
    peptides = ["LGGNEQVTR", "HLVDEPQNLIKHEGGVK", "AAAATMALL", "LGGNEQVTR", "PEPXIDEK"]
    table = predict_precursors(pd.DataFrame({"peptide": peptides}), settings=EXACT)
    assert list(table) == ["peptide", "charge", "share", "detectability"]
    assert table["peptide"].tolist() == np.repeat(peptides[:3], 6).tolist()
    shares = table["share"].to_numpy().reshape(3, 6)
    assert shares.sum(axis=1) == pytest.approx(1, abs=1e-4)
    assert shares[0, 1] > 0.95 and shares[1, 2:4].sum() > 0.9 and shares[2, 0] > 0.5
    own = pepcast.Predictor(settings=EXACT).precursors([*peptides[:3], "PEPXIDEK"])
    pd.testing.assert_frame_equal(own[:18], table, atol=1e-4)
    assert own["share"][18:].isna().tolist() == [True] * 6


def test_blocks_and_heavy_labels_change_nothing(monkeypatch):
    model, texts = load_models().precursor, ["AK", "AXAAK", *random_peptides(9, lengths=(7, 30))]
    whole = precursors.predict_priors(model, parse_peptides(texts), SETTINGS.predict)
    monkeypatch.setattr(precursors, "_PEPTIDES_AT_ONCE", 2)
    heavy = parse_peptides([text + "[Label:13C(6)15N(2)]" for text in texts])
    for expected, found in zip(
        whole, precursors.predict_priors(model, heavy, SETTINGS.predict), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-5)
    assert np.isnan(whole.detectability).tolist() == [True] * 2 + [False] * 9


def test_a_folder_without_this_kind_gets_the_shipped_model():
    stored = load_models(Path(__file__).parents[2] / "fixtures" / "models_v2")
    assert stored.precursor.card == load_models().precursor.card


def test_shares_are_of_intensity_or_else_of_identifications():
    data = labels(
        pd.DataFrame(
            {
                "peptide": ["AAAAK"] * 3 + ["GGGGK"] * 3 + ["LLLLK"],
                "charge": [2, 2, 3, 2, 3, 3, 0],
                "intensity": [10, 20, 10, None, 0, None, None],
                "level": [None] * 6 + [0],
            }
        )
    )
    np.testing.assert_allclose(data.shares[:, 1:3], [[0.75, 0.25], [1 / 3, 2 / 3], [0, 0]])
    np.testing.assert_array_equal(data.detected, [np.nan, np.nan, 0])
    with pytest.raises(pepcast.InputError, match="several charges"):
        labels(pd.DataFrame({"peptide": ["AAAAK", "GGGGK"], "charge": 2}))


def test_only_a_well_covered_protein_tells_which_peptides_are_not_seen(tmp_path):
    peptides = [letter * 8 + "K" for letter in "ADEFGHNQ"]
    fasta = tmp_path / "p.fasta"
    fasta.write_text(f">A\n{''.join(peptides[:4])}\n>B\n{''.join(peptides[4:])}\n")
    data = labels(pd.DataFrame({"peptide": peptides[1:5]}), fasta=[fasta])
    assert data.peptides.stripped().tolist() == peptides[:4]
    assert data.detected.tolist() == [0, 1, 1, 1]


def test_labels_of_charges_leave_detectability_as_shipped(tmp_path):
    """Simulated: every peptide takes one proton more than it has basic sites."""
    table = pd.DataFrame({"peptide": random_peptides(300)})
    table["charge"] = 2 + table["peptide"].str.count("[HKR]")
    settings = [*EXACT, "finetune.epochs=8", "finetune.learning_rate=0.01"]
    summary = pepcast.finetune_model("precursor", table, tmp_path / "tuned", settings=settings)
    before, after = (summary["precursor"][stage]["main_charge"] for stage in ("before", "after"))
    assert summary["precursor"]["kept"] == "tuned" and before < 0.2 and after > 0.8
    assert "Main charge" in (tmp_path / "tuned" / "report.html").read_text()
    pepcast.train_model("precursor", table, tmp_path / "new", settings=TINY)
    shipped = predict_precursors(table, settings=EXACT)["detectability"]
    for folder in ("tuned", "new"):
        own = predict_precursors(table, models=tmp_path / folder, settings=EXACT)
        assert own["detectability"].tolist() == shipped.tolist()


def test_the_shipped_model_on_a_lab_and_an_organism_that_it_has_not_seen():
    evidence = real("identifications/ecoli_maxquant_evidence.txt.gz")
    figures = pepcast.evaluate_model("precursor", evidence, fasta=real("fasta/ecoli.fasta.gz"))
    assert figures["main_charge"] > 0.8 and figures["auc"] > 0.7
    assert figures["seen_in_training"] < 0.001 * figures["n"]
