from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.runtime.errors import InputError
from pepcast.search.dia.assays import log_priors
from pepcast.search.dia.library.searchable import SearchableLibrary
from tests.search.dia.simulated import GRADIENT, search, targets


def with_prior(library, values):
    return replace(library, precursors=library.precursors.assign(detectability=values))


def test_a_prior_never_rules_a_precursor_out_and_a_blank_says_nothing():
    table = pd.DataFrame({"charge_share": [0, 1, None, "high", 7, -1]})
    assert np.exp(log_priors(table)[:, 1]) == pytest.approx([0.01, 1, 1, 1, 1, 0.01])
    assert not log_priors(table)[:, [0, 2]].any()


def test_a_true_prior_finds_more_and_keeps_the_promise():
    found = {False: [], True: []}
    for seed in range(2):
        random, plain = np.random.default_rng(seed), targets(seed)
        prior = random.choice([0.02, 0.9], len(plain), p=[0.8, 0.2])
        heights = (random.random(len(plain)) < prior) * 10 ** random.normal(4.8, 0.5, len(plain))
        run = SimulatedRun(make_sample(plain, seed, abundance=heights, unknowns=2_000), GRADIENT)
        for known, library in ((False, plain), (True, with_prior(plain, prior))):
            found[known].append(
                search(run, Library.concat([library, decoy_library(library, 0)]))[1]
            )
    without, informed = (pd.concat(found[known]) for known in (False, True))
    assert len(informed) > len(without) > 300
    assert informed["false"].mean() <= 0.015


def test_decoys_without_their_targets_priors_are_refused(tmp_path):
    library = with_prior(targets(), 0.5)
    assert SearchableLibrary.of([library, decoy_library(library, 0)], 12, tmp_path).decoys
    with pytest.raises(InputError, match="do not both have detectability"):
        SearchableLibrary.of([library, decoy_library(targets(), 0)], 12, tmp_path)
