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


def write_folder(folder, command, details, *, warning=None, **summary):
    with folder_job(command, folder, [], load_settings()) as job:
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
