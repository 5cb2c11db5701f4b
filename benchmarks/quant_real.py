"""Quantification of real data with known ratios, beside directLFQ, and alignment of real runs."""

import logging
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import pepcast
from benchmarks.measure import DATA, peer_environment
from pepcast.quant.ican.alignment import align, landmarks_of
from tests.quant.simulated import quantified

CPTAC = DATA / "quant" / "cptac6_maxquant_peptides.txt.gz"
THREE_SPECIES = DATA / "quant" / "three_species_ions.tsv.gz"
SPECIES = {"HUMAN": 0.0, "YEAST": -1.0, "ECOLI": 2.0}
UPS = {"UPS": np.log2(3)}
VARIANTS = {
    "default": [],
    "paper": ["method=paper"],
    **{
        change: [f"quant.{change}"]
        for change in (
            "normalisation=median", "normalisation=loess", "missing=ignore", "combine=maxlfq",
            "combine=sum", "test=student", "null_fold_change=1", "majority=false", "correction=bh",
            "peptide_outlier_p=0.05",
        )
    },
}  # fmt: skip


def design_of(control: Sequence[str], treated: Sequence[str]) -> pd.DataFrame:
    conditions = ["control"] * len(control) + ["treated"] * len(treated)
    return pd.DataFrame({"run": [*control, *treated], "condition": conditions})


def quantify(table: Path | pd.DataFrame, design: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
    return quantified(table, design, settings).differential


def true_changes(result: pd.DataFrame, by_suffix: dict[str, float]) -> pd.Series:
    return result["protein"].str.rsplit("_", n=1).str[-1].map(by_suffix).fillna(0)


def calls(result: pd.DataFrame, truth: pd.Series) -> tuple[int, int]:
    """True and false calls; a change in the wrong direction is false."""
    right = (result["log2_fold_change"] * truth > 0)[result["significant"]]
    return int(right.sum()), int((~right).sum())


def directlfq(design: pd.DataFrame) -> pd.DataFrame:
    """directLFQ's defaults, then Student's t-test, Benjamini-Hochberg at 5% and 1.3-fold."""
    python = peer_environment("directlfq", ["directlfq==0.3.3", "pyyaml"]) / "python"
    ions = pd.read_csv(THREE_SPECIES, sep="\t")
    ions = ions[~ions["Proteins"].str.contains("Cont_")]
    names = {
        "protein": ions["Proteins"],
        "ion": ions["Modified sequence"] + ions["Charge"].map(str),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ions.aq_reformat.tsv"
        pd.DataFrame(names).join(ions[design["run"]].fillna(0)).to_csv(path, sep="\t", index=False)
        code = "import sys, directlfq.lfq_manager as m; m.run_lfq(sys.argv[1], num_cores=1)"
        subprocess.run([python, "-c", code, path], check=True, capture_output=True)
        written = next(Path(folder).glob("*protein_intensities.tsv"))
        levels = pd.read_csv(written, sep="\t", index_col="protein")[design["run"]]
    logs = np.log2(levels[levels > 0])
    logs = logs[(logs.iloc[:, :3].count(axis=1) > 1) & (logs.iloc[:, 3:].count(axis=1) > 1)]
    control, treated = logs.iloc[:, :3], logs.iloc[:, 3:]
    p_values = stats.ttest_ind(treated, control, axis=1, nan_policy="omit").pvalue
    change = treated.mean(axis=1) - control.mean(axis=1)
    called = (stats.false_discovery_control(p_values) <= 0.05) & (change.abs() >= np.log2(1.3))
    return pd.DataFrame({"log2_fold_change": change, "significant": called}).reset_index()


def three_species() -> pd.DataFrame:
    runs = [f"LFQ_Orbitrap_DDA_Condition_{c}_Sample_Alpha_0{n}" for c in "AB" for n in (1, 2, 3)]
    design = design_of(runs[:3], runs[3:])
    results = {name: quantify(THREE_SPECIES, design, changes) for name, changes in VARIANTS.items()}
    rows = {}
    for name, result in (results | {"directLFQ": directlfq(design)}).items():
        truth = true_changes(result, SPECIES)
        true, false = calls(result, truth)
        medians = {
            key: result["log2_fold_change"][truth == v].median() for key, v in SPECIES.items()
        }
        rows[name] = {
            "true": true,
            "false": false,
            "share": false / max(true + false, 1),
            **medians,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def cptac() -> pd.DataFrame:
    """True / false calls in each lab, and the median absolute error of the UPS log2 ratios."""
    table = pd.read_csv(CPTAC, sep="\t", low_memory=False)
    table = table.filter(regex="^(Sequence|Proteins|Intensity |Reverse|Potential)")
    rows: dict[str, dict[str, object]] = {name: {} for name in VARIANTS}
    for name, changes in VARIANTS.items():
        for control, treated in ("AB", "BC"):
            errors = []
            for lab in range(3):
                runs = [[f"6{c}_{3 * lab + n}" for n in (1, 2, 3)] for c in (control, treated)]
                result = quantify(table, design_of(*runs), changes)
                truth = true_changes(result, UPS)
                rows[name][f"{treated}/{control} {lab + 1}"] = "{}/{}".format(*calls(result, truth))
                errors.append((result["log2_fold_change"] - truth)[truth > 0].abs())
            rows[name][f"{treated}/{control} error"] = pd.concat(errors).median()
    return pd.DataFrame.from_dict(rows, orient="index")


def antibody_alignment() -> str:
    """Align on half of one run's features, and measure on features that the fit did not see."""
    first, second = (
        landmarks_of(pepcast.detect_features(DATA / "ms1" / f"antibody_{number}.mzML.gz"))
        for number in (1, 2)
    )
    fitted, held_out = align(second.iloc[::2], first), align(second.iloc[1::2], first)
    if fitted is None or held_out is None:
        return "the antibody runs could not be aligned"
    rt, target = held_out.pairs["rt"], held_out.pairs["reference_rt"]
    before, after = (60 * (target - times).abs().median() for times in (rt, fitted.curve(rt)))
    return f"antibody runs, {len(rt)} held-out features: {before:.2f} s apart, then {after:.2f} s"


def main() -> None:
    logging.getLogger("pepcast").setLevel(logging.ERROR)
    print(three_species().round(3).to_string(), end="\n\n")
    print(cptac().round(2).to_string(), end="\n\n")
    print(antibody_alignment())


if __name__ == "__main__":
    main()
