"""How often a reported phosphosite is wrong, on a simulated run of measured spectra."""

import argparse
from collections.abc import Iterable
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.dia_samples import PHOSPHO, accepted_hits, phospho
from pepcast.data import ragged
from pepcast.data.libraries.library import Library
from pepcast.data.runs.spectra import Spectra
from pepcast.search.dia.run import localise
from pepcast.search.dia.sites.table import LOCALISED

BANDS = (0, 0.5, 0.75, 0.9, 0.99, 1)
# Other weights are positive. The models have seen these spectra, which flatters the cosine.
BOUNDS = {"rt_error": (None, 0), "cosine": (0, 3)}


def report(hits: pd.DataFrame, truth: pd.DataFrame) -> str:
    """A form is wrong if the sample lacks it, even if the sample lacks all its isomers too."""
    chosen = hits[hits["site_probability"].notna()].assign(right=hits["abundance"].notna())
    sure = chosen[chosen["site_probability"] >= LOCALISED]
    absent = ~_families(hits).isin(_families(truth))
    bands = chosen.groupby(pd.cut(chosen["site_probability"], BANDS, include_lowest=True))
    calibration = bands.agg(
        forms=("right", "size"), claimed=("site_probability", "mean"), right=("right", "mean")
    )
    return (
        f"{len(hits):,} forms at 1% FDR, {hits['abundance'].notna().sum():,} of them right, and "
        f"{absent.mean():.2%} of absent peptides.\n"
        f"{len(chosen):,} have a choice of sites, and {1 - chosen['right'].mean():.1%} are wrong.\n"
        f"At {LOCALISED} and above: {1 - sure['right'].mean():.1%} of {len(sure):,} are wrong, and "
        f"{sure['right'].sum() / chosen['right'].sum():.1%} of the right ones remain.\n"
        f"{calibration.round(3)}"
    )


def form_evidence(blocks: Iterable[Spectra], library: Library, truth: pd.DataFrame) -> pd.DataFrame:
    """The evidence for each form at each accepted `peak` where exactly one of them is `right`."""
    parts, weigh = [], localise.isomer_evidence

    def recorded(peaks: Any, hits: Any, at: Any, half_width: int, isomers: Any, listed: Any) -> Any:
        evidence = weigh(peaks, hits, at, half_width, isomers, listed)
        hit = ragged.row_of_each(isomers.offsets)
        where = {
            "charge": hits.precursor_charge[hit],
            "apex": peaks.times[at.apex[hit]],
            "hit": hit,
        }
        parts.append(evidence.assign(peptide=isomers.forms.proforma(), **where))
        return evidence

    with patch.object(localise, "isomer_evidence", recorded):
        found = accepted_hits(blocks, library, truth)
    forms = pd.concat(parts, keys=range(len(parts)), names=["part"]).reset_index("part")
    forms = forms.merge(truth, "left", ["peptide", "charge"])
    forms["peak"] = forms.groupby(["part", "hit"]).ngroup()
    forms["right"] = (forms["apex"] - forms["rt"]).abs() < forms["width"]
    keys = ["peptide", "charge", "apex"]
    accepted = forms.merge(found[["peptide", "charge", "rt"]].set_axis(keys, axis=1))["peak"]
    one_right = forms.groupby("peak")["right"].transform("sum") == 1
    return forms[forms["peak"].isin(accepted) & one_right]


def fitted_weights(forms: pd.DataFrame) -> dict[str, float]:
    """Conditional logistic regression."""
    evidence, right = forms[list(localise.WEIGHTS)].to_numpy(), forms["right"].to_numpy()
    offsets = ragged.offsets_from_lengths(forms.groupby("peak", sort=False).size().to_numpy())

    def loss(weights: np.ndarray) -> float:
        odds = evidence @ weights
        return ragged.reduce_rows(np.logaddexp, odds, offsets).sum() - odds[right].sum()

    bounds = [BOUNDS.get(name, (0, None)) for name in localise.WEIGHTS]
    best = minimize(loss, np.zeros(evidence.shape[1]), bounds=bounds)
    return dict(zip(localise.WEIGHTS, best.x.round(2).tolist(), strict=True))


def _families(forms: pd.DataFrame) -> pd.MultiIndex:
    bare = forms["peptide"].str.replace(PHOSPHO, "", regex=False)
    return pd.MultiIndex.from_arrays([bare, forms["peptide"].str.len(), forms["charge"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true", help="fit the weights, on other peptides")
    if parser.parse_args().fit:
        run, library = phospho(0)
        print(fitted_weights(form_evidence(run.blocks(), library, run.truth)))
    else:
        run, library = phospho(1)
        print(report(accepted_hits(run.blocks(), library, run.truth), run.truth))


if __name__ == "__main__":
    main()
