"""Entries whose time or mobility is a placeholder, or on another scale, on a simulated run."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.search.dia.assays import without_placeholders
from pepcast.search.dia.library.decoys import with_fair_times
from pepcast.search.dia.run.time_calibration import UNKNOWN_COST, TimeCalibration
from tests.search.dia.simulated import search, simulate, targets

WRONG_TIMES = {
    "blank": lambda rt: np.nan,
    "zero": lambda rt: 0.0,
    "seconds": lambda rt: 60 * rt + 9_000,
    "overlapping": lambda rt: 0.4 * rt + 20,
    "shuffled": lambda rt: np.random.default_rng(2).permutation(rt),
}


@cache
def run_and_blocks():
    run = simulate(unknowns=2_000)
    return run, list(run.blocks())


@cache
def search_with(kind, share):
    """The true hits among the changed entries, those among the others, and the false hits."""
    (run, blocks), rt = run_and_blocks(), targets().precursors["rt"].to_numpy()
    changed = np.random.default_rng(1).random(len(rt)) < share
    table = targets().precursors.assign(rt=np.where(changed, WRONG_TIMES[kind](rt), rt))
    library = replace(targets(), precursors=table)
    _, found = search(run, Library.concat([library, decoy_library(library, 0)]), blocks=blocks)
    true = changed[found.loc[~found["false"], "row"]]
    return np.array([true.sum(), (~true).sum(), found["false"].sum()])


@pytest.mark.parametrize("share", [0.05, 0.6])
def test_entries_with_wrong_times_are_found_as_those_with_none(share):
    blank = search_with("blank", share)
    wrong = np.array([search_with(kind, share) for kind in WRONG_TIMES if kind != "blank"])
    assert blank[:2].min() > 20
    assert (wrong[:, :2] >= 0.95 * blank[:2]).all()
    assert wrong[:, 2].sum() <= 0.015 * wrong.sum()


def calibration_of(second_scale):
    """Of 1,000 hits on a curved gradient, from a library that `second_scale` changes."""
    random, times = np.random.default_rng(0), np.linspace(0, 60, 601)
    observed = random.uniform(0, 60, 5_000)
    library = second_scale(100 * (observed / 60) ** 1.5 + random.normal(0, 1, 5_000), random)
    return TimeCalibration.fit(times, observed[:1_000], library[:1_000], library, 0.03), times


def test_a_library_on_one_scale_is_sought_near_its_curve_alone():
    calibration, times = calibration_of(lambda rt, _: rt)
    assert calibration.library_rt == pytest.approx(100 * (times / 60) ** 1.5, abs=1)
    assert not calibration.outlier_rates(np.linspace(-500, 500)).any()


@pytest.mark.parametrize("share", [0.01, 0.2, 0.4])
def test_a_second_scale_costs_what_no_time_does_and_leaves_the_first_its_curve(share):
    calibration, times = calibration_of(
        lambda rt, random: np.where(random.random(len(rt)) < share, 2 * rt + 500, rt)
    )
    assert calibration.library_rt == pytest.approx(100 * (times / 60) ** 1.5, abs=1.5)
    assert calibration.spread == pytest.approx(1, rel=0.3)
    first, second = calibration.costs(np.array([10.0, 600.0]), np.array([500, 500]))
    assert second == pytest.approx(UNKNOWN_COST, abs=1) and first > UNKNOWN_COST + 3


@pytest.mark.parametrize(("placeholder", "count"), [(0, 1), (-1, 1), (9999, 30), (50.25, 900)])
def test_placeholders_become_blank_and_rounded_times_stay(placeholder, count):
    rt = np.append(np.full(count, placeholder), np.linspace(1, 100, 1_000).round(1))
    mobility = np.append(np.full(count, min(placeholder, 0)), np.linspace(0.6, 1.6, 1_000))
    table = without_placeholders(pd.DataFrame({"rt": rt, "ion_mobility": mobility}))
    assert table[:count].isna().all(axis=None) and table[count:].notna().all(axis=None)
    whole_minutes = pd.DataFrame({"rt": rt[count:].round(), "ion_mobility": np.nan})
    assert without_placeholders(whole_minutes)["rt"].notna().all()


def test_predicted_decoys_have_no_better_times_than_their_targets():
    rt = targets().precursors["rt"]

    def predictor(library, seed, avoid):
        return replace(library, precursors=library.precursors.assign(rt=rt + 1))

    def decoy_times(given):
        library = replace(targets(), precursors=targets().precursors.assign(rt=given))
        return with_fair_times(predictor, library, 0, None).precursors["rt"]

    even = rt.index % 2 == 0
    pd.testing.assert_series_equal(decoy_times(rt.where(even)), (rt + 1).where(even))
    pd.testing.assert_series_equal(decoy_times(rt.where(even, 60 * rt)), rt.where(even, 60 * rt))
