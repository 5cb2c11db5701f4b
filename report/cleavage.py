"""Plots of the cleavage model, and of the sites that it was tested on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.report.axes import axis_around, axis_between, named_axis
from pepcast.report.blocks import Block, Figure, Panel
from pepcast.report.chart import BLUE, ORANGE, Chart
from pepcast.report.heatmap import heat_map
from pepcast.report.training import learning_curve, residue_embedding

_RESIDUES = "ACDEFGHIKLMNPQRSTVWY"
_MOST_SITES = 20_000
_KMERS_SHOWN = 8
_FEWEST_SITES_OF_A_KMER = 5
_MOST_UNITS = 32
_SITES_A_BIN = 100


def log_ratios(letters: NDArray[np.uint8], missed: NDArray[np.bool_]) -> NDArray[np.float64]:
    """(residue, position): log2 of a residue's share at missed sites over that at cleaved ones."""
    holds = np.stack([letters == ord(residue) for residue in _RESIDUES])
    return _log_ratio(holds[:, missed].sum(axis=1), holds[:, ~missed].sum(axis=1), missed)


def enriched_kmers(letters: NDArray[np.uint8], missed: NDArray[np.bool_]) -> pd.Series:
    """The log2 ratio of each common 2-mer and 3-mer that spans the site; | marks the bond."""
    p1, is_residue = letters.shape[1] // 2, np.isin(letters, list(_RESIDUES.encode()))
    ratios = {}
    for start, stop in ((-1, 1), (0, 2), (-2, 1), (-1, 2), (0, 3)):
        span = slice(p1 + start, p1 + stop)
        whole = is_residue[:, span].all(axis=1)
        words = np.ascontiguousarray(letters[whole, span]).view(f"S{stop - start}").ravel()
        kmers, which, total = np.unique(words, return_inverse=True, return_counts=True)
        at_missed = np.bincount(which, missed[whole])
        ratio = _log_ratio(at_missed, total - at_missed, missed)
        for index in np.flatnonzero(total >= max(_FEWEST_SITES_OF_A_KMER, len(missed) // 500)):
            kmer = kmers[index].decode()
            ratios[f"{kmer[: 1 - start]}|{kmer[1 - start :]}"] = ratio[index]
    return pd.Series(ratios, dtype=float).sort_values(kind="stable")


def _log_ratio(
    at_missed: np.ndarray, at_cleaved: np.ndarray, missed: NDArray[np.bool_]
) -> NDArray[np.float64]:
    # The share of one site in the smaller class: this keeps a rare or absent residue near zero.
    prior = 1 / min(missed.sum(), (~missed).sum())
    return np.log2((at_missed / missed.sum() + prior) / (at_cleaved / (~missed).sum() + prior))


def _accuracy(test: pd.DataFrame) -> Iterator[Block]:
    # As in the summary's figures, a site missed by exactly half of its peptides has no class.
    share = test.get("missed_share", test["missed"]).astype(float)
    decided = test[(share != 0.5) & test["p_missed"].notna()]
    missed, p_missed = decided["missed"].to_numpy(bool), decided["p_missed"].to_numpy(float)
    if missed.any() and not missed.all():
        # scikit-learn is slow to import, and most reports have no ROC curve.
        from sklearn.metrics import auc, roc_curve

        false_rate, true_rate, _ = roc_curve(missed, p_missed)
        chart = _unit_square("Cleaved sites called missed", "Missed sites found")
        chart.line(false_rate, true_rate, BLUE)
        area = auc(false_rate, true_rate)
        yield chart.figure("ROC curve", f"Area {area:.3f}, on {len(decided):,} held-out sites.")
    yield _calibration(test["p_missed"], share)


def _calibration(p_missed: pd.Series, missed_share: pd.Series) -> Figure:
    bins = np.clip(len(p_missed) // _SITES_A_BIN, 3, 10)
    bin_of = np.minimum(np.floor(p_missed * bins), bins - 1)
    x, y = p_missed.groupby(bin_of).mean(), missed_share.groupby(bin_of).mean()
    chart = _unit_square("Predicted probability of a miss", "Share of sites missed")
    chart.line(x, y, BLUE)
    chart.markers(x, y, [f"{count:,} sites" for count in p_missed.groupby(bin_of).size()], BLUE)
    return chart.figure("Calibration", "On the diagonal, a probability means what it says.")


def _unit_square(across: str, up: str) -> Chart:
    chart = Chart(axis_between(across, 0, 1), axis_between(up, 0, 1))
    chart.guide((0, 1), (0, 1))
    return chart


def _site_context(test: pd.DataFrame) -> Iterator[Block]:
    test = test.iloc[:: -(-len(test) // _MOST_SITES)]
    missed = test["missed"].to_numpy(bool)
    if missed.all() or not missed.any():
        return
    letters = np.array(test["window"].tolist(), "S").view(np.uint8).reshape(len(test), -1)
    matrix = pd.DataFrame(log_ratios(letters, missed), list(_RESIDUES))
    yield heat_map(_centred(matrix), "Position from P1", "Residue", limit=2).figure(
        "Residues around the site",
        "log2 of a residue's share at missed sites over its share at cleaved ones.",
    )
    kmers = enriched_kmers(letters, missed)
    kmers = pd.concat([kmers[kmers < 0].head(_KMERS_SHOWN), kmers[kmers > 0].tail(_KMERS_SHOWN)])
    if len(kmers):
        x = axis_around("log2 (missed / cleaved)", kmers, [0])
        chart = Chart(x, named_axis("", list(kmers.index), most=len(kmers)))
        for row, (kmer, ratio) in enumerate(kmers.items()):
            tint = ORANGE if ratio > 0 else BLUE
            chart.box((0, ratio), (row - 0.36, row + 0.36), tint, f"{kmer}: {ratio:.2f}")
        chart.legend = {"more often cleaved": BLUE, "more often missed": ORANGE}
        yield chart.figure("Enriched k-mers", "Two or three residues at the site; | is the bond.")


def _feature_maps(maps: pd.DataFrame) -> Iterator[Block]:
    mean = maps.groupby(["missed", "unit", "position"])["activation"].mean().unstack()
    # The units that differ most between the two kinds of site.
    units = mean.groupby("unit").std().mean(axis=1).nlargest(_MOST_UNITS).index
    mean = mean[mean.index.isin(units, level="unit")]
    for missed, matrix in mean.groupby("missed"):
        limit = mean.abs().max(axis=None)
        chart = heat_map(_centred(matrix.droplevel("missed")), "Position from P1", "Unit", limit)
        yield chart.figure(
            f"Feature map of {'missed' if missed else 'cleaved'} sites",
            "Mean output of the BiLSTM units that tell missed from cleaved sites best.",
        )


def _centred(matrix: pd.DataFrame) -> pd.DataFrame:
    return matrix.set_axis(np.arange(matrix.shape[1]) - matrix.shape[1] // 2, axis=1)


PANELS = (
    Panel("Cleavage model", _accuracy, ["cleavage_test"]),
    Panel("Cleavage model", learning_curve, ["cleavage_history"]),
    Panel("Cleavage model", _site_context, ["cleavage_test"]),
    Panel("Cleavage model", residue_embedding, ["cleavage_embedding"]),
    Panel("Cleavage model", _feature_maps, ["cleavage_feature_maps"]),
)
