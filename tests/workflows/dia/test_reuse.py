"""What a repeated search takes from its folder, and what it must not."""

import shutil

import pandas as pd
import pytest
from safetensors.torch import load_file, save_file

from pepcast import search_dia
from pepcast.models.store import load_models, save_model
from pepcast.predict.engine import Engine
from pepcast.workflows.dia import loop
from tests.workflows.dia.test_loop import QUICK, inputs

SETTINGS = [*QUICK, "dia.calibrate_energy=false", "dia.tune=false"]


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched")
    inputs(folder, 0, count=20)
    save_model(load_models().rt, folder / "models")
    # As in the folder that `finetune` writes.
    (folder / "models/run.json").write_text("{}")
    search(folder)
    return folder


@pytest.fixture
def folder(searched, tmp_path):
    return shutil.copytree(searched, tmp_path / "copy")


def calls_of(monkeypatch, owner, name):
    noted, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: noted.append(1) or original(*given))
    return noted


@pytest.fixture
def predictions(monkeypatch):
    """Each time that a network is run."""
    return calls_of(monkeypatch, Engine, "run")


def search(folder, *settings):
    files = {"fasta": folder / "proteins.fasta", "models": folder / "models"}
    search_dia(folder / "run.mzML", folder / "out", **files, settings=[*SETTINGS, *settings])
    return pd.read_parquet(folder / "out/library.parquet")["rt"]


def test_a_fasta_of_twenty_proteins_gives_proteins(searched):
    assert pd.read_csv(searched / "out/proteins.tsv", sep="\t")["accepted"].sum() >= 8


def test_a_search_setting_repeats_only_the_search(folder, predictions, searches):
    search(folder, "threads=1")
    assert not searches
    search(folder, "dia.ppm=25")
    assert len(searches) == 1 and not predictions and not (folder / "out/earlier").exists()


def test_a_kill_after_the_fitting_does_not_cost_it(folder, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    fits = calls_of(monkeypatch, loop._Loop, "_learn")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop._Loop, "_opened", killed)
        search(folder, "dia.calibrate_energy=true")
    search(folder, "dia.calibrate_energy=true")
    assert fits == [1] and len(list(folder.glob("out/.stored/*/choice-*"))) == 1


def test_changed_weights_give_a_new_library(folder):
    before = pd.read_parquet(folder / "out/library.parquet")["rt"]
    weights = load_file(path := folder / "models/rt.safetensors")
    save_file({k: v * 1.02 if v.is_floating_point() else v for k, v in weights.items()}, path)
    assert (search(folder) != before).mean() > 0.9


def test_changed_shipped_weights_give_a_new_library(folder, predictions, monkeypatch):
    monkeypatch.setattr(loop, "SHIPPED", shutil.copytree(loop.SHIPPED, folder / "shipped"))
    search(folder)
    assert not predictions
    (folder / "shipped/fragment.safetensors").write_bytes(b"other")
    search(folder)
    assert predictions


def test_nothing_that_another_version_stored_is_used(folder, predictions, searches, monkeypatch):
    earlier = set(folder.glob("out/.stored/*/*"))
    for module in ("digest", "store"):
        monkeypatch.setattr(f"pepcast.runtime.{module}.VERSION", "0.2.0")
    search(folder)
    later = set(folder.glob("out/.stored/*/*"))
    assert predictions and searches and len(later) == len(earlier) and not later & earlier
