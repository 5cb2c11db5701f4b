"""Designs with pairs, batches and fractions: the calls that are kept, and those under the null.

python -m benchmarks.quant_designs [paired] [null] [absences]
"""

import logging
import sys

import numpy as np
import pandas as pd

from benchmarks.measure import DATA
from benchmarks.quant_real import SPECIES, THREE_SPECIES, calls, true_changes
from tests.quant.simulated import (
    design_table,
    in_fractions,
    quantified,
    simulate_intensities,
    with_effects,
)

SUBJECT_SD, BATCH_SD = 0.8, 0.5
NULL_EXPERIMENTS = 40
SKYLINE = DATA / "formats" / "skyline_report.tsv.gz"


def paired() -> None:
    """Two real tables of 3 runs against 3, and a simulated one, with three simulated subjects."""
    table, design, changes = simulate_intensities(1000, 0, changed=0.3)
    runs = design["run"].tolist()
    names = [f"LFQ_Orbitrap_DDA_Condition_{c}_Sample_Alpha_0{n}" for c in "AB" for n in (1, 2, 3)]
    orbitrap = pd.read_csv(THREE_SPECIES, sep="\t")
    orbitrap = orbitrap.rename(columns=dict(zip(names, runs, strict=True), Proteins="proteins"))
    names = [f"lgillet_L150206_{number:03}.mzML" for number in (7, 9, 11, 8, 10, 12)]
    ions = ["ModifiedSequence", "PrecursorCharge", "ProteinName"]
    swath = pd.read_csv(SKYLINE, sep="\t").pivot_table("TotalArea", ions, "FileName").reset_index()
    swath = swath.rename(columns=dict(zip(names, runs, strict=True), ProteinName="proteins"))
    subjects = design.assign(subject=[1, 2, 3] * 2)

    def count(table: pd.DataFrame, design: pd.DataFrame, settings: list[str]) -> str:
        result = quantified(table, design, settings).differential
        truth = result["protein"].map(changes).fillna(true_changes(result, SPECIES))
        return "{}/{}".format(*calls(result, truth))

    # Most proteins of the TripleTOF excerpt change, which no normalisation can allow for.
    cases = {"simulated": (table, []), "three species": (orbitrap, [])}
    cases["TripleTOF"] = swath, ["quant.normalisation=none"]
    for name, (clean, settings) in cases.items():
        shifted = [with_effects(clean, subjects, "subject", SUBJECT_SD, seed) for seed in (1, 2, 3)]
        print(
            f"{name}, true/false: clean {count(clean, design, settings)};",
            f"clean and paired {count(clean, subjects, settings)};",
            f"with subjects, unpaired {count(shifted[0], design, settings)}; paired",
            *(count(each, subjects, settings) for each in shifted),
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
