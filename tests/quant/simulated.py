"""Simulated inputs of quantification, for the tests and the benchmarks."""

import functools

import numpy as np
import pandas as pd

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.experiments.design_table import read_design
from pepcast.data.experiments.intensities import read_intensities
from pepcast.quant.ican.compare import quantify
from pepcast.quant.inputs.grouping import unique_to_one_group
from pepcast.runtime.settings import load_settings


def design_table(**replicates):
    rows = [(f"{name}{n + 1}", name) for name, count in replicates.items() for n in range(count)]
    return pd.DataFrame(rows, columns=["run", "condition"])


def simulate_intensities(proteins, seed, *, changed=0.0, log2=1.0, biological=0.15, design=None):
    """A peptide table, its design (by default 3 runs against 3), and each protein's log2 change.

    The change is that of each condition over the one before it.

    Weak ions are noisier and go missing more often, noise has long tails, and a protein's ions
    vary together between replicates.
    """
    random = np.random.default_rng(seed)
    design = design_table(A=3, B=3) if design is None else design
    runs = len(design)
    changes = np.where(np.arange(proteins) < changed * proteins, log2, 0.0)
    owner = np.repeat(np.arange(proteins), random.geometric(0.22, proteins))
    amounts = random.normal(23, 1.5, (proteins, 1)) + random.normal(0, biological, (proteins, runs))
    amounts += changes[:, None] * pd.factorize(design["condition"])[0]
    logs = amounts[owner] + random.normal(0, 1.5, (len(owner), 1))
    logs += (0.1 + 0.3 / (1 + 2 ** (logs - 21))) * random.standard_t(5, logs.shape)
    logs[logs < random.normal(18.5, 1, logs.shape)] = np.nan
    table = pd.DataFrame(2 ** (logs + random.normal(0, 0.3, runs)), columns=design["run"].tolist())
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


@functools.cache
def _settings(*changes):
    return load_settings(list(changes)).quant


def quantified(table, design, settings=(), **questions):
    """What `quant_ican` works out from a table, without the time that its files take."""
    ions, plan = read_intensities(table, read_design(design, **questions))
    return quantify(unique_to_one_group(ions), plan, _settings(*settings))


def judge(folder, changes):
    """The share of the changed proteins that was found, and the share of calls that is false."""
    result = pd.read_csv(folder / "differential.tsv", sep="\t").query("significant")
    truth = result["protein"].str.split(";").str[0].map(changes).fillna(0)
    right = (result["log2_fold_change"] * truth > 0).sum()
    return right / max((changes != 0).sum(), 1), (len(result) - right) / max(len(result), 1)


def with_effects(table, design, factor, sd, seed):
    """Shift each protein by its own amount in each subject or batch of the design."""
    random = np.random.default_rng(seed)
    proteins = pd.factorize(table["proteins"])[0]
    levels = pd.factorize(design[factor])[0]
    shifts = random.normal(0, sd, (proteins.max() + 1, levels.max() + 1))
    runs = design["run"].tolist()
    shifted = table[runs] * 2 ** shifts[proteins][:, levels]
    return table.assign(**shifted)


def in_fractions(table, design, seed, *, gas_phase=False):
    """Measure each run as three fractions, each with its own loading and a little noise.

    A fifth of the ions are in two neighbours, and now and then lost in one. Gas-phase fractions
    both show all of such an ion; others share it out, differently in each sample.
    """
    random = np.random.default_rng(seed)
    ions, columns = len(table), {}
    home, spills = random.integers(0, 3, ions), random.random(ions) < 0.2
    for sample in design["run"]:
        second = spills & (random.random(ions) < 0.7)
        share = random.uniform(0.1, 0.5, ions) * second
        own, other = (np.ones(ions), second * 1.0) if gas_phase else (1 - share, share)
        for fraction in range(3):
            part = np.select([home == fraction, (home + 1) % 3 == fraction], [own, other])
            noise = random.normal(random.normal(0, 0.5), 0.05, ions)
            columns[f"{sample}_f{fraction + 1}"] = table[sample] * part * 2**noise
    runs = design.rename(columns={"run": "sample"}).merge(
        pd.DataFrame({"fraction": [1, 2, 3]}), how="cross"
    )
    return table.drop(columns=design["run"]).assign(**columns), runs.assign(run=list(columns))
