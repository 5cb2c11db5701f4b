import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.dpmscore import removed_shares
from pepcast.data.chemistry.peptides import Y_ION
from pepcast.data.identifications.dpmscore import CUTS, cut_score, dpmscore_filter, judge_spectra
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.library import Fragments, Library
from pepcast.runtime import ledger
from pepcast.runtime.settings import load_settings
from tests.shared_data import real

TRUE = np.array([10.0, 100, 40, 5, 70, 20, 55, 2])
FOREIGN = np.array([90.0, 3, 10, 100, 5, 60, 8, 45])


def replicates(spectra, **columns):
    """Spectra of one precursor, from the intensities of y1, y2 and so on; 0 is no peak."""
    spectra = np.asarray(spectra, np.float32)
    count, width = spectra.shape
    blank = {"rt": np.nan, "proteins": "", "genes": "", "decoy": False}
    precursor = {"peptide": "LVESYDAFGHHK", "charge": 2, "mz": 700.0}
    number = np.tile(np.arange(1, width + 1, dtype=np.uint8), count)
    one = np.ones(len(number), np.uint8)
    ions = Fragments(number * 100.0, spectra.ravel(), one * Y_ION, number, one, one * 0)
    table = pd.DataFrame(precursor | blank | columns, range(count))
    return Library(table, ions, np.arange(count + 1) * width).keep_fragments(spectra.ravel() > 0)


def noisy(count, seed=0, spread=0.08):
    return TRUE * np.random.default_rng(seed).lognormal(0, spread, (count, len(TRUE)))


@pytest.mark.parametrize(
    ("sizes", "cut", "score"),
    [([4], 0.2, 4.3749), ([1, 0, 3], 0.01, 5.2077), ([1, 3, 1], 0.07, 2.0265)],
)
def test_worked_scores(sizes, cut, score):
    assert cut_score(np.array(sizes), cut) == pytest.approx(score, abs=1e-4)


def reference(spectra):
    """The best score, and the clusters of that cut which are largest."""
    from scipy.cluster.hierarchy import fcluster, linkage

    common = spectra[:, (spectra > 0).sum(axis=0) > len(spectra) / 2]
    tree = linkage(common, "average", "correlation")
    best = 0, []
    for cut in CUTS:
        labels = fcluster(tree, cut, "distance")
        sizes = np.bincount(labels)[1:]
        products = np.cumprod(np.sort(sizes)[::-1] / len(spectra))
        score = -np.log(cut) * products.sum() * np.exp(products[-1])
        if score > best[0]:
            best = score, [(labels == n + 1).tolist() for n in np.flatnonzero(sizes == sizes.max())]
        if len(sizes) == 1:
            break
    return best


@given(st.integers(3, 25), st.integers(0, 1000), st.sampled_from([0.05, 0.2, 0.5]))
def test_agrees_with_scipy(count, seed, spread):
    spectra = noisy(count, seed, spread).astype(np.float32)
    spectra[:, :4] *= np.random.default_rng(seed).random((count, 4)) > [0.6, 0.03, 0.1, 0.5]
    keep, scores = judge_spectra(replicates(spectra))
    score, clusters = reference(spectra)
    assert scores[0] == pytest.approx(score)
    assert keep.tolist() in clusters


def test_planted_wrong_and_chimeric_spectra_go():
    psms = replicates([FOREIGN, *noisy(6), TRUE + FOREIGN], run="a", scan=range(8))
    with ledger.recording() as record:
        kept = dpmscore_filter(psms)
    assert kept.precursors["scan"].tolist() == [1, 2, 3, 4, 5, 6]
    assert record.skipped[0].items == [f"LVESYDAFGHHK/2 in a, scan {n}" for n in (0, 7)]


def test_planted_among_real_replicates():
    psms = read_identifications(real("replicates/velos_hcd40.msp.gz"), load_settings())
    wrong, genuine, _ = removed_shares(psms, 1.0, seed=1)
    chimeric, _, _ = removed_shares(psms, 0.5, seed=1)
    assert (wrong > 0.9, chimeric > 0.5, genuine < 0.15) == (True, True, True)


@pytest.mark.parametrize(
    "psms",
    [
        replicates([TRUE, FOREIGN]),
        replicates([TRUE, TRUE, FOREIGN], charge=[2, 2, 3]),
        replicates([TRUE, TRUE, FOREIGN], collision_energy=[25, 25, 35]),
        replicates([TRUE, TRUE, FOREIGN], instrument=["FTMS HCD", "FTMS HCD", "ITMS CID"]),
        replicates([TRUE, FOREIGN, TRUE * 0]),
        replicates([[1, 2], [2, 1], [1, 2]]),
    ],
)
def test_too_little_to_compare_passes_unscored(psms):
    keep, scores = judge_spectra(psms)
    assert keep.all()
    assert np.isnan(scores).all()


def test_filtering_twice_removes_no_more():
    once = dpmscore_filter(replicates([*noisy(29, spread=0.3), FOREIGN]))
    assert len(dpmscore_filter(once)) == len(once) < 30


def test_very_many_replicates():
    keep, _ = judge_spectra(replicates([*noisy(1100, spread=0.02), FOREIGN]))
    assert keep.tolist() == [True] * 1100 + [False]
