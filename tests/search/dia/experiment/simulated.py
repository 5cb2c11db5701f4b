"""Simulated hits, for what needs many runs and no spectra."""

import numpy as np
import pandas as pd

from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.search.dia.run.quantities import Measured
from pepcast.search.dia.run.search import RunHits
from pepcast.search.run_result import RunResult
from pepcast.search.stats.fdr import q_values

# The running sum of a peak of even height, at the knots of `Measured.cumulative`.
_CUMULATIVE = np.linspace(-2, 2, 17).clip(-1, 1).astype(np.float32) / 2


def library_with_decoys(proteins, length=120, seed=0):
    targets = random_library(random_proteins(proteins, seed, length=length)).top_fragments(12)
    return Library.concat([targets, decoy_library(targets, seed)])


def simulated_result(assays, signal, random, kept=20_000, select=None):
    """`signal` is what each assay scores beyond noise of SD 1. Each run has a scale of its own."""
    score = signal + random.normal(size=len(signal))
    ranked = pd.DataFrame({"row": np.argsort(-score)})
    ranked["score"] = random.uniform(0.3, 10) * score[ranked["row"]] + random.normal(0, 10)
    ranked = ranked if select is None else select(ranked)
    q = q_values(ranked["score"], assays.decoy[ranked["row"]])
    hits = ranked.assign(q_value=q).iloc[: max(kept, (q <= 0.3).sum())].reset_index(drop=True)
    rows = hits["row"].to_numpy()
    rt = assays.rt[rows] + random.normal(0, 0.05, len(rows))
    hits = hits.assign(
        rt=rt,
        scan=random.integers(100_000, size=len(rows)),
        faims=0.0,
        rt_start=rt - 0.1,
        rt_end=rt + 0.1,
        ion_mobility=np.nan,
        site_probability=np.nan,
        site_probabilities=pd.Series("", hits.index, "str"),
    )
    height = np.exp(score[rows] / 2 + 8).astype(np.float32)
    area = np.square(assays.weight[rows]) * height[:, None]
    quality = random.random(area.shape, np.float32) ** 0.2
    ones = np.ones((len(rows), 1), np.float32)
    measured = Measured(
        area, quality, 1.01 - quality, ones * _CUMULATIVE, ones[:, 0], 0 * ones, ones
    )
    evidence = RunHits(
        hits=hits, measured=measured, spectra=None, mz_range=(0, 2e3), infused=False, examples=None
    )
    return RunResult({"scoring": "simulated"}, {}, evidence)
