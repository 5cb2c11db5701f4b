"""Designs with pairs, batches and fractions: the calls that are kept, and those under the null.

python -m benchmarks.quant_designs [paired] [null] [absences]
"""

import logging
import sys

import numpy as np
import pandas as pd

from benchmarks.quant_real import SPECIES, THREE_SPECIES, calls, design_of, true_changes
from tests.quant.simulated import (
    design_table,
    in_fractions,
    quantified,
    simulate_intensities,
    with_effects,
)

SUBJECT_SD, BATCH_SD = 0.8, 0.5
NULL_EXPERIMENTS = 40


def paired() -> None:
    """The real three-species table, with simulated differences between three subjects."""
    runs = [f"LFQ_Orbitrap_DDA_Condition_{c}_Sample_Alpha_0{n}" for c in "AB" for n in (1, 2, 3)]
    plain = design_of(runs[:3], runs[3:])
    design = plain.assign(subject=[1, 2, 3] * 2)
    table = pd.read_csv(THREE_SPECIES, sep="\t").rename(columns={"Proteins": "proteins"})
    cases = {"clean, unpaired": (table, plain), "clean, paired": (table, design)}
    for seed in range(3):
        shifted = with_effects(table, design, "subject", SUBJECT_SD, seed)
        cases[f"subject effects {seed}, unpaired"] = shifted, plain
        cases[f"subject effects {seed}, paired"] = shifted, design
    for name, case in cases.items():
        result = quantified(*case).differential
        print(
            "{}: {} true and {} false".format(name, *calls(result, true_changes(result, SPECIES)))
        )


def null() -> None:
    """Six subjects in two conditions, three uneven batches and three fractions; no change."""
    design = design_table(A=6, B=6).assign(
        subject=list(range(6)) * 2, batch=[1, 1, 1, 2, 2, 3, 1, 2, 3, 3, 2, 3]
    )
    clean, below = 0, []
    for seed in range(NULL_EXPERIMENTS):
        table = simulate_intensities(500, seed, design=design)[0]
        table = with_effects(table, design, "subject", SUBJECT_SD, seed + 1000)
        table = with_effects(table, design, "batch", BATCH_SD, seed + 2000)
        experiment = in_fractions(table, design, seed + 3000, gas_phase=seed % 2 == 1)
        clean += not quantified(*experiment).differential["significant"].any()
        if seed < NULL_EXPERIMENTS // 4:
            usual = ["quant.null_fold_change=1", "quant.majority=false"]
            below += (
                quantified(*experiment, usual).differential["p_value"].dropna() < 0.05
            ).tolist()
    print(f"no protein called in {clean} of {NULL_EXPERIMENTS} null experiments")
    print(f"against no change and without the majority, p < 0.05 for {np.mean(below):.1%}")


def absences() -> None:
    """A third of all values are lost at random, and then 5% of the proteins vanish from B."""
    rows = []
    for seed in range(10):
        table, design, changes = simulate_intensities(1000, seed)
        runs = design["run"].tolist()
        lost = np.random.default_rng(seed).random((len(table), len(runs))) < 1 / 3
        table[runs] = table[runs].mask(lost)
        gone = changes.index[:50]
        table.loc[table["proteins"].isin(gone), runs[3:]] = np.nan
        result = quantified(table, design).differential.query("presence_absence")
        rows.append(result.assign(truly_absent=result["protein"].isin(gone)))
    print(pd.concat(rows).groupby("truly_absent")["significant"].agg(tested="size", called="sum"))


def main() -> None:
    logging.getLogger("pepcast").setLevel(logging.ERROR)
    parts = {"paired": paired, "null": null, "absences": absences}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
