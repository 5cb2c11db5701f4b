import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch

import pepcast
from pepcast.models.card import KINDS
from pepcast.models.store import SHIPPED, load_models, save_model

STORED = Path(__file__).parents[1] / "fixtures" / "models_v1"


def test_models_of_format_1_still_predict_what_they_did(tmp_path):
    """The fixture was trained on simulated data."""
    expected = json.loads((STORED / "expected.json").read_text())
    peptides = pd.DataFrame({"peptide": ["[Acetyl]-PEPS[Phospho]IDEK"], "charge": [2]})
    (tmp_path / "p.fasta").write_text(">p\nMAAKPLLRDEEKAAAAR\n")
    options = {"models": STORED, "settings": ["predict.precision=float32"]}
    found = {
        "rt": pepcast.predict_rt(peptides, **options)["rt_predicted"],
        "fragment": pepcast.predict_fragments(peptides, **options)["intensity"],
        "cleavage": pepcast.predict_cleavage(tmp_path / "p.fasta", **options)["p_missed"],
    }
    for kind in found:
        assert found[kind].tolist() == pytest.approx(expected[kind], abs=2e-3)


def test_a_saved_model_comes_back_and_a_missing_one_is_the_shipped_one(tmp_path):
    stored = load_models(STORED).rt
    save_model(stored, tmp_path)
    models = load_models(tmp_path)
    assert models.rt.card == stored.card
    assert (models.rt.trained_on == stored.trained_on).all()
    torch.testing.assert_close(models.rt.network.state_dict(), stored.network.state_dict())
    assert models.fragment.card == load_models().fragment.card


def test_the_shipped_models_are_small_and_credit_their_data():
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 15e6
    for kind in KINDS:
        card = getattr(load_models(), kind).card
        assert card.credit and card.held_out and card.training_data
        assert not any(word in str(card.training_data) for word in ("ecoli", "velos", "yeast"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda card: card.update(format_version=99), "newer pepcast"),
        (lambda card: card.update(kind="fragment"), "no card of a rt model"),
        (lambda card: card.update(conditions="none"), "not a readable model"),
        (lambda card: card["architecture"].update(lstm=10**6), "not a readable model"),
        (lambda card: card["architecture"].update(lstm_layers=10**9), "not a readable model"),
    ],
)
def test_a_wrong_card_is_refused(tmp_path, change, message):
    shutil.copy(STORED / "rt.safetensors", tmp_path)
    card = json.loads((STORED / "rt.json").read_text())
    change(card)
    (tmp_path / "rt.json").write_text(json.dumps(card))
    with pytest.raises(pepcast.InputError, match=message):
        _ = load_models(tmp_path).rt


def test_pickled_weights_and_an_empty_folder_are_refused(tmp_path):
    with pytest.raises(pepcast.InputError, match="no model here"):
        load_models(tmp_path)
    shutil.copy(STORED / "rt.json", tmp_path)
    torch.save({"weight": torch.ones(1)}, tmp_path / "rt.safetensors")
    with pytest.raises(pepcast.InputError, match=r"rt\.safetensors: not a readable"):
        _ = load_models(tmp_path).rt
