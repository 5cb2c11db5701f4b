"""Small made-up output folders, with every table that a report can draw."""

import numpy as np
import pandas as pd

from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.settings import load_settings
from pepcast.workflows.jobs import folder_job

HOSTILE = '</script><img src=x onerror="window.ran=1">=CMD()'
RESIDUES = list("ACDEFGHIKLMNPQRSTVWY")
IONS = ["y3", "b4", "y5", "y6", "y7^2", "b8"]


def write_folder(folder, command, details, *, warning=None, settings=None, **summary):
    with folder_job(command, folder, [], load_settings(settings)) as job:
        job.summary.update({"headline": ["The answer.", f"About {HOSTILE}."], **summary})
        if warning:
            ledger.warn(warning)
        for name, table in details.items():
            write_table(table, job.details / f"{name}.parquet")
    return folder / "report.html"


def sequences(rng, count, length):
    return ["".join(letters) for letters in rng.choice(RESIDUES, (count, length))]


def mirrors_of(rows, rng):
    peaks = rows.merge(pd.DataFrame({"label": IONS}), how="cross")
    height = rng.random(len(peaks))
    mz = rng.uniform(300, 1200, len(peaks))
    return peaks.assign(mz=mz, predicted=height, observed=height * rng.uniform(0.7, 1, len(peaks)))


def search_details(count=60, plotted=30):
    rng = np.random.default_rng(0)
    hits = pd.DataFrame(
        {
            "run": rng.choice(["a", HOSTILE], count),
            "peptide": ["AC[UNIMOD:4]DEFGHK", *sequences(rng, count - 1, 11)],
            "charge": 2,
            "proteins": ["P0", HOSTILE, *(f"P{i}" for i in range(2, count))],
            "score": np.linspace(9, 3, count),
            "q_value": np.linspace(1e-4, 0.01, count),
            "rt": rng.uniform(5, 55, count),
            "intensity": rng.lognormal(13, 1, count),
        }
    )
    best = hits[["run", "peptide", "charge"]].head(plotted)
    times = pd.DataFrame({"rt": np.linspace(20, 21, 21)})
    traces = best.merge(pd.DataFrame({"trace": [*IONS, "MS1"]}), how="cross")
    traces = traces.assign(height=rng.random(len(traces))).merge(times, how="cross")
    traces["intensity"] = traces.pop("height") * np.exp(-(((traces["rt"] - 20.5) / 0.15) ** 2))
    score = np.concatenate([hits["score"], rng.normal(0, 1, 20 * count)])
    scores = pd.DataFrame({"run": "a", "score": score, "q_value": np.where(score > 3, 0.01, 0.5)})
    scores["decoy"] = np.arange(len(score)) >= 11 * count
    ppm, irt = rng.normal(0, 2, count), 2 * hits["rt"] + rng.normal(0, 2, count)
    return {
        "scores": pd.concat([scores.assign(level=level) for level in ("peptide", "protein")]),
        "entrapment": pd.DataFrame(
            {"level": "peptide", "claimed": [0.01, 0.05, 0.1], "estimated": [0.008, 0.04, 0.11]}
        ),
        "mass_calibration": hits[["run", "rt"]].assign(
            mz=rng.uniform(400, 1000, count), ppm_before=ppm + 4, ppm_after=ppm
        ),
        "rt_calibration": hits[["run"]].assign(
            rt_library=irt, rt_observed=hits["rt"], rt_fitted=irt / 2
        ),
        "hits": hits,
        "proteins": hits.assign(genes="", peptides=2, decoy=np.arange(count) >= count - 5),
        "chromatograms": traces.sample(frac=1, random_state=0),
        "mirrors": mirrors_of(best, rng),
    }


def quant_details(count=200):
    rng = np.random.default_rng(0)
    names = [HOSTILE, *(f"P{i}" for i in range(1, count))]
    change = np.where(np.arange(count) < 12, np.resize([2.0, 2.0, -2.0], count), 0.0)
    p_value = np.where(change != 0, np.geomspace(1e-60, 1e-3, count), rng.random(count))
    level = rng.normal(20, 2, count)
    intensities = pd.concat(
        pd.DataFrame({"protein": names, "run": f"{condition}{replicate}"}).assign(
            condition=condition, intensity=2 ** (level + shift + rng.normal(0, 0.15, count))
        )
        for condition, shift in (("A", 0), (HOSTILE, change))
        for replicate in (1, 2, 3)
    )
    differential = pd.DataFrame({"protein": names, "condition": HOSTILE, "control": "A"}).assign(
        log2_fold_change=change + rng.normal(0, 0.15, count),
        p_value=p_value,
        q_value=p_value,
        significant=change != 0,
    )
    enrichment = pd.DataFrame({"term": ["GO:0006412"], "name": [HOSTILE], "q_value": [0.001]})
    return {"differential": differential, "intensities": intensities, "enrichment": enrichment}


def model_details(count=400):
    rng = np.random.default_rng(0)
    epoch = np.arange(1, 9)
    peptides = pd.DataFrame({"peptide": sequences(rng, count, 10), "charge": 2})
    rt = rng.uniform(0, 100, count)
    windows = [f"{flanks[:7]}K{flanks[7:]}" for flanks in sequences(rng, count, 14)]
    missed = np.array([window[8] in "PDE" for window in windows])
    maps = pd.MultiIndex.from_product(
        [[False, True], range(15), range(12)], names=["missed", "position", "unit"]
    ).to_frame(index=False)
    details = {
        "rt_test": peptides[["peptide"]].assign(
            observed=rt, predicted=rng.normal(rt, 2), before=rng.normal(rt, 6)
        ),
        "fragment_test": peptides.assign(
            pearson=rng.beta(20, 1, count), pearson_before=rng.beta(8, 2, count)
        ),
        "fragment_mirrors": mirrors_of(peptides.head(9), rng),
        "cleavage_test": pd.DataFrame(
            {
                "window": windows,
                "missed": missed,
                "p_missed": 0.3 * missed + 0.7 * rng.random(count),
            }
        ),
        "cleavage_feature_maps": maps.assign(activation=rng.normal(0, 0.3, len(maps))),
    }
    for kind in ("rt", "fragment", "cleavage"):
        details[f"{kind}_history"] = pd.DataFrame(
            {"epoch": epoch, "train_loss": 1 / epoch, "val_loss": 0.1 + 0.9 / epoch}
        )
        details[f"{kind}_embedding"] = pd.DataFrame(
            {"residue": RESIDUES, "x": rng.normal(size=20), "y": rng.normal(size=20)}
        )
    return details


RUNS = ["r1", "r2", HOSTILE]
SEARCHED = [
    {"run": run, "precursors": 15, "mass_offset_ppm": ppm, "flags": flags}
    for run, ppm, flags in zip(RUNS, [1, 14.25, 0.5], [[], ["masses off"], []], strict=True)
]


def experiment_details():
    """Format 2: five proteins of three peptides in three runs. The last protein is not accepted."""
    rng = np.random.default_rng(0)
    peptides = ["ACM[UNIMOD:35]DEFGHK", "ACMDEFGHK", "LLACMDEFGHK", *sequences(rng, 12, 11)]
    groups = ["sp|P10|TEN_HUMAN", "sp|P1|ONE_HUMAN;sp|P7|SEVEN_HUMAN", HOSTILE, "P3", "P4"]
    names = pd.DataFrame({"proteins": groups, "genes": ["ALB2", "ALB", "", "G3", "G4"]})
    runs = pd.DataFrame({"run": RUNS})
    proteins = names.merge(runs, how="cross").assign(peptides=3, decoy=False, intensity=1e6)
    proteins["accepted"] = (proteins["proteins"] != "P4") & (proteins.index != 1)
    proteins["q_value"] = np.where(proteins["accepted"], 0.001, 0.05)
    proteins["score"] = np.linspace(9, 3, len(proteins))
    hits = names.loc[names.index.repeat(3)].assign(peptide=peptides).merge(runs, how="cross")
    hits = hits.assign(charge=2, protein_group=hits["proteins"], accepted=True, rt=20.5)
    hits["q_value"] = np.geomspace(1e-5, 0.01, len(hits))
    hits["score"], hits["intensity"] = np.linspace(9, 3, len(hits)), rng.lognormal(11, 2, len(hits))
    times = np.linspace(20, 21, 21)
    peak = np.exp(-(((times - 20.5) / 0.15) ** 2))
    lists = {
        "times": times,
        "traces": [*IONS, "MS1"],
        "labels": IONS,
        "mz": 300.0 + 99 * np.arange(6),
    }
    lists |= {"observed": np.ones(6), "predicted": np.ones(6)}
    lists["intensity"] = np.outer([6e4, 5e4, 4e4, 3e4, 2e4, 1e4, 9e6], peak).ravel()
    evidence = hits[["run", "peptide", "charge"]].assign(rt_start=20.25, rt_end=20.75)
    evidence = evidence.assign(**{name: [values] * len(hits) for name, values in lists.items()})
    timeline = runs.merge(pd.DataFrame({"rt": times, "signal": peak, "hits": 9 * peak}), "cross")
    return {
        "proteins": proteins,
        "hits": (part for _, part in hits.groupby("run")),
        "evidence": (part for _, part in evidence.groupby("run")),
        "timeline": timeline,
    }


def write_experiment(folder, command="search dia"):
    return write_folder(folder, command, experiment_details(), runs=SEARCHED)


def contrast_details():
    """Format 2: P1 is missing in two runs, one of them filled in, and has two peptides."""
    details = quant_details(30)
    values, title = details["intensities"], f"{HOSTILE} against A"
    details["differential"] = details["differential"].assign(comparison=title)
    details["samples"] = values[["run", "condition"]].drop_duplicates()
    gaps = (values["protein"] == "P1") & values["run"].isin(["A1", "A2"])
    details["intensities"] = values[~gaps]
    details["imputed"] = values[gaps].head(1).assign(comparison=title)
    both = values[~gaps].merge(pd.DataFrame({"peptide": ["AAAK", "CCCK"]}), "cross")
    details["peptide_intensities"] = both.assign(peptide=both["protein"].str[-1] + both["peptide"])
    return details
