from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pepcast.data.simulate.acquisition import Noise, diapasef
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.timstof import without_mobility
from pepcast.data.simulate.toy import with_toy_mobility
from tests.search.dia.simulated import MZ_RANGE, search, targets, with_decoys


@cache
def timstof_run(seed=0):
    sample = make_sample(with_toy_mobility(targets(seed)), seed, unknowns=3_000)
    run = SimulatedRun(sample, diapasef(2, MZ_RANGE), Noise(noise_peaks=600), seed)
    return run, list(run.blocks())


def test_mobility_is_calibrated_and_finds_more_peptides():
    run, blocks = timstof_run()
    library = with_toy_mobility(with_decoys())
    # As from another lab: a slope, and an offset for each charge.
    table = library.precursors.eval("ion_mobility = 1.1 * ion_mobility + 0.03 * charge")
    result, found = search(run, replace(library, precursors=table), blocks=blocks, examples=50)
    true = found[~found["false"]]
    assert (true["ion_mobility"] - true["ion_mobility_true"]).abs().quantile(0.9) < 0.008
    calibration = result.tables["mobility_calibration"]
    assert (calibration["fitted"] - calibration["observed"]).abs().median() < 0.012
    examples = result.evidence.examples.precursors
    assert examples["ion_mobility"].tolist() == found["ion_mobility"].head(50).tolist()

    _, blind = search(run, library, blocks=map(without_mobility, blocks))
    assert blind["ion_mobility"].isna().all()
    assert true["peptide"].nunique() >= 1.05 * blind[~blind["false"]]["peptide"].nunique()


def test_the_false_share_with_mobilities_of_which_a_third_are_zero():
    false = []
    for seed in range(3):
        (run, blocks), library = timstof_run(seed), with_toy_mobility(with_decoys(seed))
        table = library.precursors
        zero = (table["mz"] * 1e3).astype(int) % 3 == 0
        table = table.assign(ion_mobility=table["ion_mobility"].mask(zero, 0))
        _, found = search(run, replace(library, precursors=table), blocks=blocks)
        assert zero[found["row"]].mean() == pytest.approx(1 / 3, abs=0.07)
        false += list(found["false"])
    assert len(false) > 1_200 and np.mean(false) <= 0.015


def test_a_library_without_mobility_gets_it_from_the_fragments():
    run, blocks = timstof_run()
    result, found = search(run, with_decoys(), blocks=blocks)
    assert len(found) > 300 and "mobility_calibration" not in result.tables
    errors = (found["ion_mobility"] - found["ion_mobility_true"]).abs()
    assert errors.median() == pytest.approx(0, abs=0.003)


def test_another_species_finds_nothing():
    run, blocks = timstof_run()
    result, found = search(run, with_toy_mobility(with_decoys(1)), blocks=blocks)
    assert np.isfinite(result.evidence.hits["ion_mobility"]).sum() > 100 and found.empty
