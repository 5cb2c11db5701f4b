"""Quantification of simulated runs with drift: calls, null experiments, and cost for many runs.

python -m benchmarks.quant_simulated [calls] [null] [scale]
"""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import pepcast
from benchmarks.measure import PEPCAST, Cost, hardware, measure
from pepcast.data.proteome.proteins import Proteins
from pepcast.data.simulate.acquisition import Acquisition, Noise
from pepcast.data.simulate.experiment import Experiment, random_changes, simulate_experiment
from pepcast.data.simulate.proteome import random_library, random_proteins, write_fasta
from pepcast.data.simulate.sample import make_sample
from tests.quant.simulated import quantified, sampled_identifications, simulate_intensities

METHODS = ("default", "paper")
QUICK_SEARCH = "ms1.rt_model=additive ms1.fully_cleaved=true"
# A run's times shift by about 3% of the gradient, which is a peak's width or more.
DRIFT = Noise(rt_drift=0.03)


def experiment(seed: int, replicates: int = 3) -> tuple[Proteins, pd.Series, Experiment]:
    """300 of 600 proteins are present, and 15% of those change twofold."""
    proteins = random_proteins(600, seed)
    sample = make_sample(random_library(proteins), seed)
    changes = random_changes(sample, seed)
    acquisition = Acquisition(minutes=6, cycle_seconds=1, peak_seconds=5)
    conditions = {"A": None, "B": changes}
    runs = simulate_experiment(
        sample, acquisition, conditions, seed, replicates=replicates, noise=DRIFT
    )
    return proteins, changes, runs


def judge(folder: Path, changes: pd.Series) -> dict[str, float]:
    result = pd.read_csv(folder / "differential.tsv", sep="\t")
    truth = result["protein"].str.split(";").str[0].map(changes).fillna(0)
    right = (result["log2_fold_change"] * truth > 0)[result["significant"]]
    matrix = pd.read_csv(folder / "protein_matrix.tsv", sep="\t").drop(columns="genes")
    return {
        "changed": (changes != 0).sum(),
        "changed, in the table": (truth != 0).sum(),
        "found": right.sum(),
        "false": (~right).sum(),
        "proteins": len(matrix),
        "complete": len(matrix.dropna()),
    }


def calls(folder: Path) -> None:
    rows = []
    for seed in (1, 2):
        proteins, changes, runs = experiment(seed)
        paths, psms = runs.write(folder), sampled_identifications(runs, seed)
        write_fasta(proteins, folder / "proteins.fasta")
        pepcast.search_ms1(paths, folder / "search", fasta=folder / "proteins.fasta")
        for method in METHODS:
            options = {"design": runs.design, "settings": [f"method={method}"]}
            pepcast.quant_ican(paths, folder / "ican", identifications=psms, **options)
            pepcast.quant_ms1(folder / "search", folder / "ms1", **options)
            for name in ("ican", "ms1"):
                rows.append({"command": name, "method": method, **judge(folder / name, changes)})
    print(pd.DataFrame(rows).groupby(["command", "method"]).sum().to_string())


def null(_: Path) -> None:
    for method, experiments in zip(METHODS, (100, 20), strict=True):
        clean = 0
        for seed in range(experiments):
            table, design, _ = simulate_intensities(500, seed)
            result = quantified(table, design, [f"method={method}"]).differential
            clean += not result["significant"].any()
        print(f"{method}: no protein called in {clean} of {experiments} null experiments")


def write_forty_runs(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    proteins, _, runs = experiment(0, replicates=20)
    runs.write(folder)
    write_fasta(proteins, folder / "proteins.fasta")
    return runs.design, sampled_identifications(runs, 0)


def scale(folder: Path) -> None:
    # A command's peak memory is reported as at least that of this process, so it must stay small.
    with ProcessPoolExecutor(1) as pool:
        whole_design, psms = pool.submit(write_forty_runs, folder).result()
    costs = {}
    # The first round also compiles the kernels, and the second replaces it.
    for replicates in (2, 2, 20):
        design = whole_design.groupby("condition").head(replicates)
        design.to_csv(folder / "design.csv", index=False)
        psms[psms["run"].isin(design["run"])].to_csv(folder / "psms.csv", index=False)
        files = " ".join(design["run"] + ".mzML")
        commands = {
            "quant ican": f"{files} --identifications psms.csv --design design.csv -o ican",
            "search ms1": f"{files} --fasta proteins.fasta -o search {QUICK_SEARCH}",
            "quant ms1": "search --design design.csv -o ms1",
        }
        for name, arguments in commands.items():
            cost = measure([*PEPCAST, *name.split(), *arguments.split()], folder)
            costs[name, len(design)] = cost._asdict()
    table = pd.DataFrame.from_dict(costs, orient="index").unstack()
    for measured in Cost._fields:
        table[measured, "ratio"] = table[measured, 40] / table[measured, 4]
    print(hardware(), table.round(2).to_string(), sep="\n")


def main() -> None:
    logging.getLogger("pepcast").setLevel(logging.ERROR)
    parts = {"calls": calls, "null": null, "scale": scale}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
