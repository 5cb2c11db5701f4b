"""What each step beyond DirectMS1 gains, against E. coli and yeast proteins.

python -m benchmarks.ms1_gains [half-simulated] [simulated]
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.measure import DATA
from benchmarks.ms1 import ECOLI, FEATURES, YEAST
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.simulate.acquisition import Acquisition
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import toy_library
from pepcast.models.store import load_models
from pepcast.runtime.settings import load_settings
from pepcast.search.ms1.calibration.calibrator import Calibrated
from pepcast.search.ms1.features.detect import find_features
from pepcast.search.ms1.search import calibrate, identify_proteins, score_matches
from pepcast.search.ms1.space import SearchSpace, deal_residues
from pepcast.workflows.ms1.run import load_features
from pepcast.workflows.ms1.space import NetworkRetention, space_from_fasta

DEFAULTS = load_settings()
# Each row changes the one before it.
STEPS: dict[str, dict[str, object]] = {
    "method=paper": {},
    "fixed LightGBM parameters": {"classifier_trials": 0},
    "likelihood score": {"protein_score": "likelihood"},
    "second search": {"second_search": True, "ppm": DEFAULTS.ms1.ppm},
    "cleavage prior": {"fully_cleaved": False},
    "detectability": {"evidence": ["signal", "detectability"]},
    "charge": {"evidence": ["signal", "detectability", "charge"]},
    "abundance (the default)": {"evidence": DEFAULTS.ms1.evidence},
}
# Each row changes the default.
VARIANTS: dict[str, dict[str, object]] = {
    "no signal, charge or abundance": {"evidence": ["detectability"]},
    "network not tuned": {"rt_model": "calibrated"},
    "additive RT alone": {"rt_model": "additive"},
}


@cache
def identified() -> pd.DataFrame:
    evidence = pd.read_csv(
        DATA / "identifications/ecoli_maxquant_evidence.txt.gz", sep="\t", low_memory=False
    )
    return evidence.dropna(subset=["Intensity", "Proteins"])


def simulated_features() -> pd.DataFrame:
    """The identified E. coli ions among twice as many foreign ones, which have the same lengths,
    charges, times and heights: nothing but mass and sequence tells the two apart.
    """
    ions = identified().drop_duplicates(["Modified sequence", "Charge"])
    real = parse_peptides(ions["Modified sequence"], DEFAULTS.fixed_modifications)
    peptides = Peptides.concat([real, *(deal_residues(real, "KR", seed) for seed in (1, 2))])
    ions = pd.concat([ions] * 3, ignore_index=True)
    library = toy_library(peptides, ions["Charge"])
    library.precursors["rt"] = ions["Retention time"]
    heights = 3e5 * ions["Intensity"] / ions["Intensity"].median()
    sample = make_sample(library, abundance=heights, unknowns=0, rt_error=0)
    run = SimulatedRun(sample, Acquisition(30, cycle_seconds=1.0, peak_seconds=4.0))
    return find_features(run.blocks(), DEFAULTS.features)


@cache
def search_space(fully_cleaved: bool) -> SearchSpace:
    settings = load_settings({"ms1.fully_cleaved": fully_cleaved})
    return space_from_fasta([ECOLI, YEAST], load_models(), settings)


def report(features: pd.DataFrame) -> None:
    present = identified()["Proteins"].str.split(";").explode().unique()
    rows, step = {}, load_settings(["method=paper"]).ms1
    for name, change in STEPS.items():
        rows[name] = step = replace(step, **change)  # type: ignore[arg-type]
    rows |= {name: replace(step, **change) for name, change in VARIANTS.items()}  # type: ignore[arg-type]

    calibrated: dict[tuple, Calibrated] = {}
    for name, ms1 in rows.items():
        space, key = search_space(ms1.fully_cleaved), (ms1.fully_cleaved, ms1.ppm, ms1.rt_model)
        if key not in calibrated:
            network = NetworkRetention(load_models().rt, replace(DEFAULTS, ms1=ms1))
            predictor = None if ms1.rt_model == "additive" else network
            calibrated[key] = calibrate(space, features, predictor, ms1, 0)
        evidence = score_matches(space, features, calibrated[key], ms1, 0)
        q = identify_proteins(space, evidence, ms1).q_value
        found = [
            space.proteins["accession"][(q <= cut) & ~space.decoy_protein] for cut in (0.01, 0.05)
        ]
        counts = (f"{len(each):,} ({np.sum(~each.isin(present))} false)" for each in found)
        print(f"{name}: at 1% and 5%, {', '.join(counts)}", flush=True)


def main() -> None:
    sources = {
        "half-simulated": lambda: load_features(FEATURES, DEFAULTS.features),
        "simulated": simulated_features,
    }
    for name in sys.argv[1:] or sources:
        features = sources[name]()
        print(f"{name}: {len(features):,} features", flush=True)
        report(features)


if __name__ == "__main__":
    main()
