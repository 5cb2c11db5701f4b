from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

from pepcast import load_settings
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.models.store import load_models
from pepcast.predict.cached import PredictionCache
from pepcast.predict.engine import Engine
from pepcast.predict.library.spectra import predict_library
from pepcast.runtime import store


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PEPCAST_CACHE", str(tmp_path))
    return tmp_path / "predictions"


@pytest.fixture(scope="module")
def predict():
    table, models = random_library(random_proteins(30)).precursors.iloc[:500], load_models()

    def predict(cache, *overrides):
        settings = load_settings(overrides)
        return predict_library(
            table, models.rt, models.fragment, settings, None, models.mobility, cache=cache
        )

    return predict


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.precursors, other.precursors, check_exact=True)
    for own, others in zip(astuple(one.fragments), astuple(other.fragments), strict=True):
        np.testing.assert_array_equal(own, others, strict=True)


@pytest.mark.parametrize(
    ("change", "networks"),
    [
        ("library.min_mz=310", []),
        ("predict.collision_energy=24", ["FragmentNetwork"]),
        ("predict.losses=true", ["FragmentNetwork"]),
        ("library.max_fragments=5", ["FragmentNetwork"]),
        ("library.min_fragment_mz=500", ["FragmentNetwork"]),
        ("library.min_fragment_number=5", ["FragmentNetwork"]),
    ],
)
def test_only_what_a_setting_changes_is_predicted_again(predict, monkeypatch, change, networks):
    predict(PredictionCache())
    expected, used, run = predict(None, change), [], Engine.run
    monkeypatch.setattr(Engine, "run", lambda self, *a: used.append(self.network) or run(self, *a))
    assert_same(predict(PredictionCache(), change), expected)
    assert [type(network).__name__ for network in used] == networks


def test_a_damaged_or_unwritable_cache_changes_nothing(predict, folder, monkeypatch):
    expected = predict(PredictionCache())
    files = list(folder.glob("*/arrays.npz"))
    assert len(files) == 3
    for file in files:
        file.write_bytes(file.read_bytes()[:-99])
    assert_same(predict(PredictionCache()), expected)
    monkeypatch.setenv("PEPCAST_CACHE", str(files[0]))
    assert_same(predict(PredictionCache()), expected)


def test_a_job_that_outgrows_the_cache_keeps_its_first_shards(folder, monkeypatch):
    monkeypatch.setattr(store, "_CACHE_BYTES", 100_000)

    def job(name):
        cache, made = PredictionCache(), []
        for shard in range(30):
            cache.get(lambda s=shard: made.append(s) or {"a": np.zeros(1_250)}, 999, name, shard)
        return made

    assert job("one") == job("other") == list(range(30))
    assert job("other") == list(range(10, 30))
    assert store.size_of(folder) < 120_000
