import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning import Callback, Trainer

import pepcast
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.formats.native import to_frame
from pepcast.data.simulate.toy import with_toy_mobility
from pepcast.models.store import load_models
from tests.shared_data import real
from tests.train.examples import library

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


class StopAfterTwoEpochs(Callback):
    def on_train_epoch_end(self, trainer, _):
        trainer.should_stop = trainer.current_epoch == 1


@pytest.mark.parametrize("kind", ["fragment", "mobility", "cleavage"])
def test_what_an_endless_trainer_made_is_saved_and_read_back(kind, tmp_path):
    measured = to_frame(with_toy_mobility(library(80)))
    fasta = tmp_path / "proteins.fasta"
    fasta.write_text("".join(f">P{i}\nMAR{p}AAR\n" for i, p in enumerate(measured["peptide"])))
    module, data = pepcast.lightning_parts(kind, measured, None, ["finetune.epochs=1"], fasta=fasta)
    # Several devices get a copy each.
    module, data = pickle.loads(pickle.dumps((module, data)))
    before = module.network.output.weight.detach().clone()
    Trainer(max_epochs=-1, callbacks=[StopAfterTwoEpochs()], **QUIET).fit(module, data)
    saved = getattr(load_models(module.save(tmp_path / "models")), kind)
    torch.testing.assert_close(saved.network.state_dict(), module.network.state_dict())
    assert not torch.equal(saved.network.output.weight, before)
    (figures,) = saved.card.held_out.values()
    assert figures["n"] == len(data.validation)


def test_a_library_is_the_same_table_from_any_format_and_can_be_handed_back(tmp_path):
    original = to_frame(library(5))
    for name in ("a.parquet", "a.tsv", "a.blib"):
        pepcast.convert_library(original, tmp_path / name)
        table = pepcast.read_library(tmp_path / name)
        assert table["peptide"].tolist() == original["peptide"].tolist()
        assert np.sort(table["fragment_mz"][0]) == pytest.approx(
            np.sort(original["fragment_mz"][0])
        )
        assert table.attrs["rt_scale"] in ("iRT", "unknown") and set(table) >= set(original)
    assert pepcast.read_library(tmp_path / "a.parquet").attrs == {"rt_scale": "iRT"}
    with pytest.raises(pepcast.InputError, match="no such file"):
        pepcast.read_library(tmp_path / "absent.tsv")


def test_identifications_keep_the_times_that_their_runs_measured():
    path = real("formats/maxquant_msms.txt.gz")
    psms, own = pepcast.read_identifications(path), pd.read_csv(path, sep="\t")
    both = psms.merge(own, left_on=["run", "scan"], right_on=["Raw file", "Scan number"])
    assert len(both) >= len(psms) > 0
    assert both["rt"].to_numpy() == pytest.approx(both["Retention time"].to_numpy())
    assert psms["fragment_intensity"].map(len).median() > 5


def test_the_runs_of_a_table_that_is_handed_back_are_aligned():
    first = to_frame(library(60)).assign(run="a")
    both = pd.concat([first, first.assign(run="b", rt=first["rt"] + 30)], ignore_index=True)
    times = read_identifications(both, pepcast.load_settings()).precursors.groupby("peptide")["rt"]
    assert (times.size() == 2).all() and (times.max() - times.min()).max() < 1
