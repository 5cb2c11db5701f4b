from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepcast.data import ragged
from pepcast.data.libraries.library import Fragments, Library
from pepcast.predict.assay.schedule import concurrency
from pepcast.predict.assay.transitions import choose_transitions, interference
from pepcast.runtime.settings import load_settings

OPTIONS = load_settings(["assay.transitions=4"]).assay


def library(mz, rt, fragment_mz, intensity, **columns):
    fragment_mz = np.asarray(fragment_mz, float)
    codes = [np.ones(fragment_mz.size, np.uint8)] * 4
    peaks = Fragments(fragment_mz.ravel(), np.asarray(intensity, np.float32).ravel(), *codes)
    offsets = np.arange(len(mz) + 1) * fragment_mz.shape[1]
    return Library(pd.DataFrame({"mz": mz, "rt": rt, **columns}), peaks, offsets)


@given(st.integers(0, 2**32 - 1))
def test_interference_equals_a_comparison_of_every_pair(seed):
    random = np.random.default_rng(seed)
    mz, rt = random.uniform(500, 504, 12), random.uniform(0, 6, 12)
    every = library(mz, rt, random.uniform(700, 700.3, (12, 3)), random.random((12, 3)))
    peaks, row = every.fragments, ragged.row_of_each(every.offsets)
    expected = [
        sum(
            peaks.intensity[other] * (1 if row[other] < 4 else 0.5)
            for other in range(36)
            if row[other] != row[own]
            and -0.8 - 0.50168 <= mz[row[other]] - mz[row[own]] <= 0.8
            and abs(rt[row[other]] - rt[row[own]]) <= 2
            and abs(peaks.mz[other] - peaks.mz[own]) <= 0.02
        )
        for own in range(12)
    ]
    found = interference(every.take(np.arange(4)), every.take(np.arange(4, 12)), 4.0, OPTIONS)
    assert found == pytest.approx(expected, abs=1e-5)


def test_both_forms_avoid_what_either_shares_and_the_precursors_window():
    fragment_mz = np.array([[900, 500.5, 800, 700, 600, 400, 300]]) + np.array([[0], [8]])
    intensity = [[1, 0.9, 0.8, 0.5, 0.3, 0.2, 0.01]] * 2
    assay = library([500, 504], [9, 9], fragment_mz, intensity, target=0)
    interfering = np.zeros(14)
    interfering[7] = 0.6
    chosen, shared = choose_transitions(assay, interfering, OPTIONS)
    assert np.flatnonzero(chosen).tolist() == [2, 3, 4, 5, 9, 10, 11, 12]
    assert np.flatnonzero(shared).tolist() == [0, 7]

    # With too few left, the least disturbed make up three.
    interfering[[2, 3, 4]] = 5, 0.1, 5
    chosen, _ = choose_transitions(assay, interfering, replace(OPTIONS, transitions=6))
    assert np.flatnonzero(chosen[:7]).tolist() == [0, 3, 5]


def test_windows_that_are_open_at_once():
    table = concurrency(np.array([0.0, 1, 1, 3]), np.array([2.0, 3, 3, 5]))
    assert table.to_numpy().tolist() == [[0, 1], [1, 3], [2, 2], [3, 1], [5, 0]]
