"""How right the DIA search's intensities are, on six simulated runs with twofold changes."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.dia_samples import dense
from pepcast import search_dia
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.experiment import random_changes, simulate_experiment
from pepcast.data.simulate.sample import Sample

KEYS = ["peptide", "charge"]


def write_inputs(folder: Path, seed: int, unlisted: int) -> None:
    """Each sequence is a protein, and three in ten change between runs A and B."""
    run, library = dense(seed, absent=4_000, unlisted=unlisted)
    write_library(library, folder / "library.parquet", NATIVE)
    ions = run.sample.ions
    table = ions.precursors.assign(proteins=ions.peptides.stripped(merge_isoleucine=True))
    sample = Sample(replace(ions, precursors=table), pd.Series(1.0, table["proteins"].unique()))
    conditions = {"A": None, "B": random_changes(sample, seed, share=0.3)}
    experiment = simulate_experiment(sample, run.acquisition, conditions, seed)
    experiment.write(folder)
    truth = pd.concat(each.truth.assign(run=name) for name, each in experiment.runs.items())
    truth[["run", *KEYS, "abundance", "rt", "width"]].to_parquet(folder / "truth.parquet")


def figures(hits: pd.DataFrame, truth: pd.DataFrame) -> dict[str, str]:
    """Errors are against what each run truly held, and no hit is left out for a wrong peak."""
    hits = hits.merge(truth, on=["run", *KEYS])
    hits["error"] = np.log2(hits["intensity"] / hits["abundance"])
    errors = hits.pivot(index=KEYS, columns="run", values="error")
    off_row = errors.sub(errors.median(axis=1), axis=0).stack().dropna()
    ratio = errors.filter(like="B").mean(axis=1) - errors.filter(like="A").mean(axis=1)
    complete = errors.notna().all(axis=1)
    return {
        "precursors with a ratio": f"{ratio.count():,}",
        "RMSE of log2 ratios": f"{np.sqrt(np.square(ratio).mean()):.3f}",
        "off by over 0.5": f"{(ratio.dropna().abs() > 0.5).mean():.2%}",
        "in all six runs": f"{complete.sum():,}",
        "their RMSE": f"{np.sqrt(np.square(ratio[complete]).mean()):.3f}",
        "values": f"{len(off_row):,}",
        "ten times too high": f"{(off_row > np.log2(10)).sum()}",
        "highest, lowest": f"{2 ** off_row.max():.3g}, {2 ** off_row.min():.3g}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="seed 0 chose the method")
    parser.add_argument("--unlisted", type=int, default=50_000, help="interfering precursors")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the runs and their hits")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        if not (folder / "truth.parquet").exists():
            write_inputs(folder, options.seed, options.unlisted)
        search_dia(
            sorted(folder.glob("*.mzML")), folder / "out", library=folder / "library.parquet"
        )
        hits = pd.read_csv(folder / "out" / "precursors.tsv", sep="\t").query("accepted")
        print(pd.Series(figures(hits, pd.read_parquet(folder / "truth.parquet"))).to_string())


if __name__ == "__main__":
    main()
