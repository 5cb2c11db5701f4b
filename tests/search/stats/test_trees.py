import sys

import lightgbm
import numpy as np
import pytest

from pepcast.runtime.errors import InputError
from pepcast.search.stats import trees
from pepcast.search.stats.trees import BoostedTrees, require_lightgbm


def test_threads_follow_the_limit_but_not_on_macos_and_change_no_score(monkeypatch):
    features = np.random.default_rng(0).normal(size=(2000, 5))
    asked, train = [], lightgbm.train
    monkeypatch.setattr(lightgbm, "train", lambda p, *a: asked.append(p) or train(p, *a))
    monkeypatch.setattr(trees, "_ROWS_A_THREAD", 100)
    scores = []
    for platform, limit in [("linux", 1), ("linux", 2), ("darwin", 2)]:
        monkeypatch.setattr(sys, "platform", platform)
        monkeypatch.setattr(trees, "thread_count", lambda limit=limit: limit)
        scores.append(BoostedTrees(0, trees=5)(features, features[:, 0] > 0)(features))
    assert [options["num_threads"] for options in asked] == [1, 2, 1]
    assert (np.array(scores) == scores[0]).all()
    assert ((scores[0] > 0) == (features[:, 0] > 0)).mean() > 0.95


def test_a_mac_without_libomp_is_told_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "lightgbm.py").write_text("raise OSError('Library not loaded: libomp.dylib')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lightgbm")
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(InputError, match=r"libomp.dylib.*brew install libomp"):
        require_lightgbm()
