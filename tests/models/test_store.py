import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch

import pepcast
from pepcast.conf.model import KINDS
from pepcast.data.proteome.enzymes import enzyme
from pepcast.models.card import FORMAT_VERSION
from pepcast.models.store import SHIPPED, load_models, save_model
from tests.train.examples import labelled, tiny

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = FIXTURES / "models_v1"
KEPT_OUT = ("ecoli", "velos", "yeast", "qe_plus", "lumos", "malonyl")


def predictions(models, scratch, kinds):
    peptides = pd.DataFrame({"peptide": ["[Acetyl]-PEPS[Phospho]IDEK"], "charge": [2]})
    (scratch / "p.fasta").write_text(">p\nMAAKPLLRDEEKAAAAR\n")
    calls = {
        "rt": (pepcast.predict_rt, peptides, "rt_predicted"),
        "fragment": (pepcast.predict_fragments, peptides, "intensity"),
        "cleavage": (pepcast.predict_cleavage, scratch / "p.fasta", "p_missed"),
        "mobility": (pepcast.predict_mobility, peptides, "ccs"),
    }
    options = {"models": models, "settings": ["predict.precision=float32"]}
    return {
        kind: predict(source, **options)[column].tolist()
        for kind, (predict, source, column) in calls.items()
        if kind in kinds
    }


@pytest.mark.parametrize("version", [1, 2])
def test_models_of_each_format_still_predict_what_they_did(tmp_path, version):
    """The fixtures were trained on simulated data."""
    folder = FIXTURES / f"models_v{version}"
    assert json.loads((folder / "rt.json").read_text())["format_version"] == version
    expected = json.loads((folder / "expected.json").read_text())
    found = predictions(folder, tmp_path, expected)
    for kind, values in expected.items():
        assert found[kind] == pytest.approx(values, abs=2e-3)


@pytest.mark.parametrize("kind", ["rt", "fragment"])
def test_a_model_of_format_1_is_tuned_from_what_it_predicts_and_saved_anew(tmp_path, kind):
    base, data, settings = getattr(load_models(STORED), kind), labelled(kind, 60), tiny()
    save_model(data.adapt(base, settings), tmp_path)
    start = getattr(load_models(tmp_path), kind)
    assert (start.card.encoding, start.card.format_version) == ("atoms", FORMAT_VERSION)
    column = {"rt": "predicted", "fragment": "pearson"}[kind]
    before, after = data.compare_foreign(base, settings, data), data.compare(start, settings)
    assert before[column].corr(after[column]) > 0.99


def test_a_folder_of_format_1_gets_the_shipped_mobility_model():
    assert load_models(STORED).mobility.card == load_models().mobility.card


def test_the_cleavage_model_is_chosen_by_the_enzyme():
    own, shipped = load_models(STORED), load_models()
    assert own.cleavage_for(enzyme("trypsin/p")) is own.cleavage
    assert own.cleavage_for(enzyme("lysc")).card == shipped.cleavage_for(enzyme("lysc/p")).card
    assert shipped.cleavage_for(enzyme("lysc")).card.enzyme == "lysc"
    assert shipped.cleavage_for(enzyme("gluc")) is None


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
        assert not any(word in str(card.training_data) for word in KEPT_OUT)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda card: card.update(format_version=99), "newer pepcast"),
        (lambda card: card.update(kind="fragment"), "no card of a rt model"),
        (lambda card: card.update(encoding="runes"), "not a readable model"),
        (lambda card: card["conditions"][0].update(collision_energies=[30]), "energies are not"),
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
