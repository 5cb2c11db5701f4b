"""On a real GPU, beside the CPU. PEPCAST_TEST_DEVICE=cpu runs the tests themselves without one."""

import os

import numpy as np
import pytest
import torch

from pepcast import Predictor, build_library, load_settings
from pepcast.conf.model import KINDS
from pepcast.data.libraries.read import read_library
from pepcast.data.simulate.proteome import random_proteins, write_fasta
from pepcast.models.store import load_models
from pepcast.train.finetune import finetune
from pepcast.train.training import train_from_scratch
from tests.train.examples import labelled, random_peptides, tiny

DEVICE = os.environ.get("PEPCAST_TEST_DEVICE", "cuda" if torch.cuda.is_available() else "")
ON_DEVICE = [f"predict.device={DEVICE}", f"trainer.accelerator={DEVICE.replace('cuda', 'gpu')}"]
EXACT = ["predict.device=cpu", "predict.precision=float32", "trainer.accelerator=cpu"]
TRAINING = ["32", "bf16-mixed", *["16-mixed"] * (DEVICE != "cpu")]
# In iRT, and as a share of the base peak. Even float32 may be rounded to TF32.
TOLERANCES = {"float32": (0.3, 0.01), "bfloat16": (1.5, 0.06)}

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(not DEVICE, reason="needs a CUDA GPU")]


@pytest.mark.parametrize("precision", TRAINING)
@pytest.mark.parametrize("kind", KINDS)
def test_training_reaches_the_cpus_loss(kind, precision):
    ours, exact = (
        train_from_scratch(labelled(kind), tiny("train.epochs=3", *chosen)).history["train_loss"]
        for chosen in ([*ON_DEVICE, f"trainer.precision={precision}"], EXACT)
    )
    assert ours.iloc[-1] < ours.iloc[0] and ours.iloc[-1] < 1.3 * exact.iloc[-1]


@pytest.mark.parametrize("precision", TRAINING)
def test_tuning_learns_another_instrument(precision):
    chosen = ["finetune.epochs=6", "finetune.learning_rate=0.01", f"trainer.precision={precision}"]
    tuned = finetune(
        load_models().fragment, labelled("fragment", 200), load_settings([*ON_DEVICE, *chosen])
    )
    assert tuned.improved and tuned.after["median_pcc"] > tuned.before["median_pcc"] + 0.05


@pytest.mark.parametrize("precision", TOLERANCES)
def test_predictions_are_the_cpus(precision):
    peptides, (time, height) = random_peptides(300, lengths=range(7, 31)), TOLERANCES[precision]
    ours, exact = (
        Predictor(settings=s) for s in ([*ON_DEVICE, f"predict.precision={precision}"], EXACT)
    )
    np.testing.assert_allclose(ours.rt(peptides), exact.rt(peptides), atol=time)
    np.testing.assert_allclose(ours.mobility(peptides, 2), exact.mobility(peptides, 2), rtol=0.01)
    found, expected = (each.fragments(peptides, 2)["intensity"] for each in (ours, exact))
    np.testing.assert_allclose(found, expected, atol=height)


@pytest.mark.parametrize("precision", TOLERANCES)
def test_a_library_is_the_cpus(precision, tmp_path):
    write_fasta(random_proteins(20), fasta := tmp_path / "proteins.fasta")
    tables = []
    for chosen in ([*ON_DEVICE, f"predict.precision={precision}"], EXACT):
        build_library(fasta, path := tmp_path / f"{len(tables)}.parquet", settings=chosen)
        tables.append(read_library(path, []).precursors)
    both = tables[0].merge(tables[1], on=["peptide", "charge"])
    assert len(both) > 0.98 * max(map(len, tables))
    np.testing.assert_allclose(both["rt_x"], both["rt_y"], atol=TOLERANCES[precision][0])


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_two_gpus_train_one_model():
    settings = tiny(*ON_DEVICE, "trainer.devices=2", "train.epochs=6")
    trained = train_from_scratch(labelled("rt", 600), settings)
    assert trained.model.card.held_out["simulated"]["pearson"] > 0.9
