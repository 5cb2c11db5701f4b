"""How often a reported phosphosite is wrong, on simulated runs of measured spectra."""

import argparse
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.dia_samples import PHOSPHO, accepted_hits, phospho
from pepcast import search_dia
from pepcast.data import ragged
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.experiment import simulate_experiment
from pepcast.data.simulate.run import SimulatedRun
from pepcast.search.dia.run import localise
from pepcast.search.dia.sites.table import LOCALISED

BANDS = (0, 0.5, 0.75, 0.9, 0.99, 1)
# Other weights are positive.
BOUNDS = {"rt_error": (None, 0)}
FIT_SEEDS, TEST_SEED = (0, 2, 4, 6), 1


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


def searched_replicates(
    run: SimulatedRun, library: Library, folder: Path
) -> Iterator[tuple[bool, pd.DataFrame]]:
    """The accepted precursors of two runs, without and with matching between them."""
    write_library(library, path := folder / "library.parquet", NATIVE)
    runs = simulate_experiment(run.sample, run.acquisition, {"A": None}, replicates=2).write(folder)
    truth = run.truth[["peptide", "charge", "abundance"]]
    for matched in (False, True):
        settings = [f"dia.match_between_runs={matched}"]
        search_dia(runs, folder / "out", library=path, settings=settings)
        hits = pd.read_csv(folder / "out" / "precursors.tsv", sep="\t").query("accepted")
        yield matched, hits.merge(truth, "left")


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
        return -np.log(localise.form_probabilities(evidence @ weights, offsets)[right]).sum()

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
        parts = []
        for seed in FIT_SEEDS:
            run, library = phospho(seed)
            forms = form_evidence(run.blocks(), library, run.truth)
            parts.append(forms.assign(peak=forms["peak"].astype(str) + f"/{seed}"))
        print(fitted_weights(pd.concat(parts)))
    else:
        run, library = phospho(TEST_SEED)
        with tempfile.TemporaryDirectory() as name:
            for matched, hits in searched_replicates(run, library, Path(name)):
                print(f"match_between_runs={matched}: {report(hits, run.truth)}", flush=True)


if __name__ == "__main__":
    main()
