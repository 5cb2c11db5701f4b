import numpy as np
import pandas as pd
import pytest

from pepcast.data.identifications.read import read_identifications
from pepcast.runtime import ledger
from tests.data.identifications.conftest import DEFAULTS

RNG = np.random.default_rng(0)
PEPTIDES = np.array(["".join(RNG.choice(list("ADEFGHLNPQSTVY"), 9)) + "K" for _ in range(600)])
TIMES = RNG.uniform(5, 60, 600)


def run(name, rows, warp=lambda rt: rt):
    return pd.DataFrame({"run": name, "peptide": PEPTIDES[rows], "rt": warp(TIMES[rows])})


def test_runs_are_put_on_the_largest_through_their_neighbours():
    far = run("far", np.arange(450, 600), lambda rt: 2 * rt + 7)
    near = run("near", np.arange(380, 520), lambda rt: rt + 3 * np.sin(rt / 15))
    # False identifications.
    near.loc[:9, "rt"] = RNG.uniform(5, 60, 10)
    table = pd.concat([far, run("largest", np.arange(450)), near])
    rt = read_identifications(table, DEFAULTS).precursors["rt"].to_numpy()
    np.testing.assert_array_equal(rt[150:600], TIMES[:450])
    np.testing.assert_allclose(rt[:150], TIMES[450:], atol=0.5)
    np.testing.assert_allclose(rt[610:], TIMES[390:520], atol=0.5)
    unaligned = read_identifications(table, DEFAULTS, align=False).precursors["rt"]
    np.testing.assert_array_equal(unaligned, table["rt"])


@pytest.mark.parametrize(
    ("other", "is_kept"),
    [
        (run("b", np.arange(390, 600), lambda rt: rt + 5), True),
        (run("b", np.arange(390, 600), lambda rt: 2 * rt), False),
        (run("b", np.flatnonzero(abs(TIMES - 50) < 2), RNG.permutation), True),
        (run("b", np.arange(200), RNG.permutation), False),
    ],
    ids=["a fraction", "another gradient", "a slice", "another chemistry"],
)
def test_only_a_fraction_keeps_times_that_cannot_be_aligned(other, is_kept):
    with ledger.recording() as record:
        psms = read_identifications([run("a", np.arange(400)), other], DEFAULTS)
    np.testing.assert_array_equal(psms.precursors["rt"][400:], other["rt"] if is_kept else np.nan)
    assert "'b'" in record.warnings[0]


def test_a_plain_list_keeps_every_row_and_time():
    plain = run("", np.arange(300).repeat(2), lambda rt: rt * 60).drop(columns="run")
    plain["proteins"] = "CON__P02769"
    plain.loc[0, ["peptide", "rt"]] = "PEPXK", np.nan
    psms = read_identifications([plain, run("a", np.arange(600))], DEFAULTS)
    pd.testing.assert_frame_equal(psms.precursors[plain.columns][:600], plain)
