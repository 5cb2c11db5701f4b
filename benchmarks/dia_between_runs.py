"""What match-between-runs gains and risks, on dense simulated runs made of measured spectra."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.dia_samples import dense
from pepcast import search_dia
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.experiment import simulate_experiment
from pepcast.data.simulate.sample import Sample

KEYS = ["peptide", "charge"]
EXPERIMENTS = {"one species": "AB", "two species": "AC"}


def write_inputs(folder: Path, seed: int) -> None:
    """Runs A and B hold the whole sample. Runs C lack every other sequence, listed or not."""
    run, library = dense(seed)
    write_library(library, folder / "library.parquet", NATIVE)
    ions = run.sample.ions
    table = ions.precursors.assign(proteins=ions.peptides.stripped(merge_isoleucine=True))
    sample = Sample(replace(ions, precursors=table), pd.Series(1.0, table["proteins"].unique()))
    conditions = {"A": None, "B": None, "C": pd.Series(-60.0, sample.proteins.index[::2])}
    experiment = simulate_experiment(sample, run.acquisition, conditions, seed)
    experiment.write(folder)
    truth = pd.concat(each.truth.assign(run=name) for name, each in experiment.runs.items())
    truth[["run", *KEYS, "abundance", "rt", "width"]].to_parquet(folder / "truth.parquet")


def figures(output: Path, truth: pd.DataFrame) -> dict[str, str]:
    hits = pd.read_csv(output / "precursors.tsv", sep="\t").query("accepted")
    hits = hits.merge(truth, "left", ["run", *KEYS], suffixes=("", "_true"))
    absent, unknown = hits["abundance"] < 1, hits["abundance"].isna()
    elsewhere = ~absent & ((hits["rt"] - hits["rt_true"]).abs() > hits["width"])
    peptides, lacking = hits.drop_duplicates(["run", "peptide"]), hits["run"].str.startswith("C")
    return {
        "peptides in a run": f"{peptides.groupby('run').size().mean():,.0f}",
        "in any": f"{peptides['peptide'].nunique():,}",
        "in all six": f"{(peptides.groupby('peptide').size() == 6).sum():,}",
        "false": f"{(absent | unknown).mean():.2%}",
        "on another peak": f"{elsewhere.mean():.2%}",
        "of the absent species": f"{absent[lacking].mean():.2%}" if lacking.any() else "",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the runs and their hits")
    options, rows = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        if not (folder / "truth.parquet").exists():
            write_inputs(folder, options.seed)
        truth, library = pd.read_parquet(folder / "truth.parquet"), folder / "library.parquet"
        for name, conditions in EXPERIMENTS.items():
            runs = sorted(folder.glob(f"[{conditions}]?.mzML"))
            for matched in (False, True):
                settings = [f"dia.match_between_runs={matched}"]
                search_dia(runs, folder / "out", library=library, settings=settings)
                rows[name, "matched" if matched else "alone"] = figures(folder / "out", truth)
    print(pd.DataFrame(rows).to_string())


if __name__ == "__main__":
    main()
