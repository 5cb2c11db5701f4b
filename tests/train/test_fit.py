from dataclasses import replace

import numpy as np
import pytest
import torch

from pepcast.conf.model import KINDS
from pepcast.models.store import load_models
from pepcast.runtime.settings import load_settings
from pepcast.train.finetune import finetune
from pepcast.train.retention import RetentionTask
from pepcast.train.training import train_from_scratch
from tests.train.examples import labelled, tiny


def weights(trained):
    return trained.model.network.state_dict()


@pytest.mark.parametrize("kind", KINDS)
def test_each_model_learns_simulated_data_that_it_has_not_seen(kind):
    trained = train_from_scratch(labelled(kind, 600), tiny("train.epochs=5"))
    (figures,) = trained.model.card.held_out.values()
    figure, least = {
        "cleavage": ("auc", 0.95),
        "fragment": ("mean_pcc", 0.5),
        "precursor": ("main_charge", 0.9),
    }.get(kind, ("pearson", 0.9))
    assert figures[figure] > least
    assert not np.isin(
        trained.test.keys.astype(np.uint32).view(np.int32), trained.model.trained_on
    ).any()


def test_a_stopped_run_resumes_to_the_same_weights(tmp_path, monkeypatch):
    data, settings = labelled("rt", 200), tiny("train.epochs=4")
    whole = train_from_scratch(data, settings)
    epochs, losses = [], RetentionTask.losses

    def stop_once_in_the_third_epoch(task, batch):
        epochs.append(task.current_epoch)
        if epochs.count(2) == 2 and epochs[-1] == 2:
            raise OSError("stopped")
        return losses(task, batch)

    monkeypatch.setattr(RetentionTask, "losses", stop_once_in_the_third_epoch)
    with pytest.raises(OSError, match="stopped"):
        train_from_scratch(data, settings, tmp_path)
    (checkpoint,) = tmp_path.glob("*/last.ckpt")
    assert checkpoint.read_bytes()[8:9] == b"{", "safetensors, not a pickle"
    stopped_at = len(epochs)
    resumed = train_from_scratch(data, settings, tmp_path)
    assert set(epochs[stopped_at:]) == {2, 3}
    torch.testing.assert_close(weights(resumed), weights(whole))
    assert len(resumed.history) == 4 and not checkpoint.exists()
    assert list(tmp_path.rglob("metrics.csv")) and list(tmp_path.rglob("events.out.tfevents*"))
    other_seed = train_from_scratch(data, tiny("train.epochs=4", "seed=1"))
    assert not torch.equal(weights(other_seed)["output.weight"], weights(whole)["output.weight"])


def test_training_on_noise_stops_early():
    data = labelled("cleavage", 300)
    noise = replace(data, missed=np.random.default_rng(1).permutation(data.missed))
    history = train_from_scratch(noise, tiny("train.epochs=50", "train.patience=2")).history
    assert len(history) == history["val_loss"].idxmin() + 3 < 50


def test_mixed_precision_with_adamw_learns():
    settings = tiny("trainer.precision=bf16-mixed", "train.optimizer=adamw", "train.epochs=8")
    losses = train_from_scratch(labelled("rt", 300), settings).history["train_loss"]
    assert losses.iloc[-1] < 0.7 * losses.iloc[0]


def test_two_processes_train_one_model(tmp_path):
    settings = tiny("trainer.devices=2", "trainer.accelerator=cpu", "train.epochs=6")
    trained = train_from_scratch(labelled("rt", 600), settings, tmp_path)
    assert trained.model.card.held_out["simulated"]["pearson"] > 0.9
    assert len(trained.history) == 6


def test_tuning_learns_another_instrument_and_its_first_ions():
    shipped = load_models().fragment
    late_ions = {"b+": 3, "y+": 3}
    base = replace(shipped, card=replace(shipped.card, lowest_ions=dict(late_ions)))
    tuned = finetune(
        base,
        labelled("fragment", 200),
        load_settings(["finetune.epochs=6", "finetune.learning_rate=0.01"]),
    )
    assert tuned.improved and tuned.after["median_pcc"] > tuned.before["median_pcc"] + 0.05
    assert (base.card.lowest_ions["y+"], tuned.model.card.lowest_ions["y+"]) == (3, 2)
    assert base.card == replace(load_models().fragment.card, lowest_ions=late_ions)


def test_the_base_is_kept_when_tuning_does_harm():
    base = load_models().rt
    settings = load_settings(["finetune.epochs=1", "finetune.learning_rate=3"])
    tuned = finetune(base, labelled("rt", 200), settings)
    assert tuned.after["mae"] > tuned.before["mae"]
    assert tuned.model is base and not tuned.improved
    torch.testing.assert_close(base.network.state_dict(), load_models().rt.network.state_dict())


def test_another_chemistry_is_learned_from_few_peptides():
    """These simulated times rise with the charged residues, which C18 does not retain."""
    data = labelled("rt", 200)
    charged = data.peptides.stripped().str.count("[DEKRH]").to_numpy(float)
    tuned = finetune(
        load_models().rt, replace(data, rt=charged), load_settings(["finetune.epochs=3"])
    )
    assert tuned.before["mae"] > 0.6 and tuned.after["pearson"] > 0.8
