"""What each step beyond DirectMS1 gains, against E. coli and yeast proteins.

python -m benchmarks.ms1_gains [half-simulated] [simulated] [timstof]
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.measure import DATA
from benchmarks.ms1 import ECOLI, FEATURES, YEAST
from pepcast.conf.ms1 import Ms1Settings
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.simulate.acquisition import Acquisition, diapasef
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import toy_library
from pepcast.models.store import load_models
from pepcast.predict.mobility import predict_ion_mobility
from pepcast.runtime.settings import load_settings
from pepcast.search.ms1.calibration.calibrator import CalibratedMatches
from pepcast.search.ms1.features.detect import find_features
from pepcast.search.ms1.search import calibrate, identify_proteins, score_matches
from pepcast.search.ms1.space import SearchSpace, shuffle_across_peptides
from pepcast.workflows.ms1.predictors import Networks
from pepcast.workflows.ms1.run import load_features
from pepcast.workflows.ms1.space import space_from_fasta

DEFAULTS = load_settings()
# Each row changes the one before it.
STEPS: dict[str, dict[str, object]] = {
    "method=paper": {},
    "fixed LightGBM parameters": {"classifier_trials": 0},
    "likelihood score": {"protein_score": "likelihood"},
    "network not tuned": {"rt_model": "calibrated"},
    "second search": {"second_search": True, "ppm": DEFAULTS.ms1.ppm},
    "cleavage prior": {"fully_cleaved": False},
    "detectability": {"evidence": ["signal", "detectability"]},
    "charge": {"evidence": ["signal", "detectability", "charge"]},
    "abundance (the default)": {"evidence": DEFAULTS.ms1.evidence},
}
# Each row changes the default.
VARIANTS: dict[str, dict[str, object]] = {
    "no signal, charge or abundance": {"evidence": ["detectability"]},
    "network tuned": {"rt_model": "tuned"},
    "every site by the cleavage network": {"quick_digest": False},
    "additive RT alone": {"rt_model": "additive"},
}
MOBILITY_ROWS = {
    "mobility not used": replace(DEFAULTS.ms1, evidence=DEFAULTS.ms1.evidence[:-1]),
    "mobility used": DEFAULTS.ms1,
}
# E. coli has no measured mobilities, so the true ones are the model's, wrong by a median of 1.3%.
MOBILITY_ERROR = 0.018


@cache
def identified() -> pd.DataFrame:
    evidence = pd.read_csv(
        DATA / "identifications/ecoli_maxquant_evidence.txt.gz", sep="\t", low_memory=False
    )
    return evidence.dropna(subset=["Intensity", "Proteins"])


def simulated_features(*, timstof: bool = False) -> pd.DataFrame:
    """The identified E. coli ions among twice as many foreign ones, which have the same lengths,
    charges, times and heights: nothing but mass and sequence tells the two apart.
    """
    ions = identified().drop_duplicates(["Modified sequence", "Charge"])
    real = parse_peptides(ions["Modified sequence"], DEFAULTS.fixed_modifications)
    peptides = Peptides.concat(
        [real, *(shuffle_across_peptides(real, "KR", seed) for seed in (1, 2))]
    )
    ions = pd.concat([ions] * 3, ignore_index=True)
    library = toy_library(peptides, ions["Charge"])
    library.precursors["rt"] = ions["Retention time"]
    heights = 3e5 * ions["Intensity"] / ions["Intensity"].median()
    method = Acquisition(30, cycle_seconds=1.0, peak_seconds=4.0)
    if timstof:
        method = replace(diapasef(30, (0, 0)), cycle_seconds=1.0, peak_seconds=4.0)
        rows, charges = np.arange(len(ions)), ions["Charge"].to_numpy()
        library.precursors["ion_mobility"] = predict_ion_mobility(
            load_models().mobility, peptides, rows, charges, DEFAULTS.predict
        )
    sample = make_sample(
        library, abundance=heights, unknowns=0, rt_error=0, mobility_error=MOBILITY_ERROR
    )
    return find_features(SimulatedRun(sample, method).blocks(), DEFAULTS.features)


@cache
def search_space(fully_cleaved: bool, quick_digest: bool) -> SearchSpace:
    settings = load_settings({"ms1.fully_cleaved": fully_cleaved, "ms1.quick_digest": quick_digest})
    return space_from_fasta([ECOLI, YEAST], load_models(), settings)


def steps() -> dict[str, Ms1Settings]:
    rows, step = {}, load_settings(["method=paper"]).ms1
    for name, change in STEPS.items():
        rows[name] = step = replace(step, **change)  # type: ignore[arg-type]
    return rows | {name: replace(step, **change) for name, change in VARIANTS.items()}  # type: ignore[arg-type]


def report(features: pd.DataFrame, rows: dict[str, Ms1Settings]) -> None:
    present = identified()["Proteins"].str.split(";").explode().unique()
    calibrated: dict[tuple, CalibratedMatches] = {}
    for name, ms1 in rows.items():
        space = search_space(ms1.fully_cleaved, ms1.quick_digest)
        networks = Networks(None, space.peptides, replace(DEFAULTS, ms1=ms1))
        key = (ms1.fully_cleaved, ms1.quick_digest, ms1.second_search, ms1.rt_model)
        if key not in calibrated:
            calibrated[key] = calibrate(space, features, networks, ms1, 0)
        evidence = score_matches(space, features, calibrated[key], ms1, 0, networks.ion_mobility)
        q = identify_proteins(space, evidence, ms1).q_value
        found = [
            space.proteins["accession"][(q <= cut) & ~space.decoy_protein] for cut in (0.01, 0.05)
        ]
        counts = (f"{len(each):,} ({np.sum(~each.isin(present))})" for each in found)
        print(f"{name}: at 1% and 5% (false), {', '.join(counts)}", flush=True)


def main() -> None:
    sources = {
        "half-simulated": lambda: load_features(FEATURES, DEFAULTS.features),
        "simulated": simulated_features,
        "timstof": lambda: simulated_features(timstof=True),
    }
    for name in sys.argv[1:] or sources:
        features = sources[name]()
        print(f"{name}: {len(features):,} features", flush=True)
        report(features, MOBILITY_ROWS if name == "timstof" else steps())


if __name__ == "__main__":
    main()
