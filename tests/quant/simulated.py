"""Simulated inputs of quantification, for the tests and the benchmarks."""

import numpy as np
import pandas as pd

from pepcast.data.chemistry.masses import AMINO_ACIDS


def design_table(**replicates):
    rows = [(f"{name}{n + 1}", name) for name, count in replicates.items() for n in range(count)]
    return pd.DataFrame(rows, columns=["run", "condition"])


def simulate_intensities(proteins, seed, *, changed=0.0, log2=1.0, biological=0.15):
    """A peptide table of 3 runs against 3, its design, and each protein's true log2 change.

    Weak ions are noisier and go missing more often, noise has long tails, and a protein's ions
    vary together between replicates.
    """
    random = np.random.default_rng(seed)
    design = design_table(A=3, B=3)
    changes = np.where(np.arange(proteins) < changed * proteins, log2, 0.0)
    owner = np.repeat(np.arange(proteins), random.geometric(0.22, proteins))
    amounts = random.normal(23, 1.5, (proteins, 1)) + random.normal(0, biological, (proteins, 6))
    amounts[:, 3:] += changes[:, None]
    logs = amounts[owner] + random.normal(0, 1.5, (len(owner), 1))
    logs += (0.1 + 0.3 / (1 + 2 ** (logs - 21))) * random.standard_t(5, logs.shape)
    logs[logs < random.normal(18.5, 1, logs.shape)] = np.nan
    table = pd.DataFrame(2 ** (logs + random.normal(0, 0.3, 6)), columns=design["run"].tolist())
    letters = random.choice(list(AMINO_ACIDS), (len(owner), 10))
    names = np.array([f"P{number}" for number in range(proteins)])
    table = table.assign(peptide=list(map("".join, letters)), proteins=names[owner])
    return table, design, pd.Series(changes, names)


def sampled_identifications(experiment, seed):
    """PSMs as DDA gives them: half of each run's clear ions, anywhere on the peak, 1% false."""
    random = np.random.default_rng(seed)
    parts = []
    for name, run in experiment.runs.items():
        ions = run.truth.query("row >= 0 and scans >= 3 and isotopes >= 2")
        ions = ions[random.random(len(ions)) < 0.5]
        rt = ions["rt"] + ions["width"] * random.uniform(-0.7, 0.7, len(ions))
        wrong = random.random(len(ions)) < 0.01
        rt[wrong] = random.uniform(0, run.acquisition.minutes, wrong.sum())
        parts.append(ions[["peptide", "charge", "proteins"]].assign(run=name, rt=rt, q_value=0.0))
    return pd.concat(parts, ignore_index=True)


def judge(folder, changes):
    """The share of the changed proteins that was found, and the share of calls that is false."""
    result = pd.read_csv(folder / "differential.tsv", sep="\t").query("significant")
    truth = result["protein"].str.split(";").str[0].map(changes).fillna(0)
    right = (result["log2_fold_change"] * truth > 0).sum()
    return right / max((changes != 0).sum(), 1), (len(result) - right) / max(len(result), 1)
