"""`quant dia` on a simulated DIA-NN report with 100,000 rows a run: CPU time and peak memory.

python -m benchmarks.quant_scale [RUNS] [parquet|tsv]
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import PEPCAST, hardware, measure
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.tables.write import write_table

PROTEINS, PRECURSORS, ROWS_A_RUN = 8_000, 125_000, 100_000
CHANGED = 800


def design_of(runs: int) -> pd.DataFrame:
    """Each subject is in both conditions, and a batch has 50 runs."""
    numbers = np.arange(runs)
    return pd.DataFrame(
        {
            "run": [f"run_{number:03}" for number in numbers],
            "condition": np.where(numbers % 2, "after", "before"),
            "subject": numbers // 2,
            "batch": np.random.default_rng(0).permutation(numbers) // 50,
        }
    )


def report(design: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """A block for each run, which misses its weakest precursors; 2% of the rows fail 1% FDR."""
    random = np.random.default_rng(0)
    owner = np.sort(random.integers(0, PROTEINS, PRECURSORS))
    letters = random.choice(list(AMINO_ACIDS), (PRECURSORS, 14))
    names = pd.DataFrame(
        {
            "Protein.Group": [f"P{number:05}" for number in owner],
            "Genes": [f"GENE{number}" for number in owner],
            "Modified.Sequence": list(map("".join, letters)),
            "Precursor.Charge": random.integers(2, 4, PRECURSORS),
        }
    )
    strength = random.normal(20, 2, PRECURSORS)
    for run in design.itertuples():
        amounts = np.random.default_rng(run.subject).normal(0, 0.8, PROTEINS)
        amounts[:CHANGED] += run.condition == "after"
        logs = strength + amounts[owner] + random.normal(0, 0.3, PRECURSORS)
        seen = np.sort(
            np.argpartition(-logs - random.normal(0, 1, PRECURSORS), ROWS_A_RUN)[:ROWS_A_RUN]
        )
        yield names.iloc[seen].assign(
            **{
                "Run": run.run,
                "Q.Value": random.uniform(0, 0.0102, ROWS_A_RUN).astype(np.float32),
                "Global.Q.Value": np.float32(0.001),
                "PG.Q.Value": np.float32(0.001),
                "Precursor.Quantity": (2 ** logs[seen]).astype(np.float32),
            }
        )


def main() -> None:
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    name = f"report.{sys.argv[2] if len(sys.argv) > 2 else 'parquet'}"
    with tempfile.TemporaryDirectory() as scratch:
        folder, design = Path(scratch), design_of(runs)
        write_table(design, folder / "design.tsv")
        write_table(report(design), folder / name)
        command = [
            *PEPCAST,
            "quant",
            "dia",
            name,
            "--design",
            "design.tsv",
            "-o",
            "out",
            "threads=1",
        ]
        cost = measure(command, folder)
        record = json.loads((folder / "out" / "run.json").read_text())
        called = pd.read_csv(folder / "out" / "differential.tsv", sep="\t").query("significant")
    true = (called["protein"] < f"P{CHANGED:05}").sum()
    print(
        hardware(),
        f"{os.times().children_user + os.times().children_system:.0f} CPU seconds",
        f"{runs * ROWS_A_RUN:,} rows in {name}: {cost}",
        record["timings"],
        sep="\n",
    )
    print(f"{true} of {CHANGED} changes found, with {len(called) - true} false calls")


if __name__ == "__main__":
    main()
