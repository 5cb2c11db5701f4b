"""What is kept of one run's search: its figures, its tables, and its evidence."""

import numpy as np
import pandas as pd

from pepcast.search.ms1.assignment import Assignment
from pepcast.search.ms1.calibration.calibrator import Calibrated
from pepcast.search.ms1.search import Evidence
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.ms1.tables import ResultTables
from pepcast.search.run_result import RunResult
from pepcast.search.stats.fdr import ACCEPTED_Q, q_values

_POINTS_IN_PLOT = 3_000


# A run that could not be calibrated has no tables and no evidence.
Ms1Result = RunResult[Evidence | None]


def run_result(
    space: SearchSpace,
    features: pd.DataFrame,
    run: Calibrated,
    evidence: Evidence,
    assignment: Assignment,
) -> Ms1Result:
    found = features.iloc[evidence.matches["feature"]]
    columns = {
        name: found[name].to_numpy() for name in ("mz", "charge", "rt", "intensity", "faims")
    }
    matches = evidence.matches.assign(**columns, feature=found.index.to_numpy())
    results = ResultTables(space, matches, assignment)
    proteins, peptides = results.proteins(), results.peptides()
    accepted = proteins[(proteins["q_value"] <= ACCEPTED_Q) & ~proteins["decoy"]]
    matched, theoretical = (int(accepted[name].sum()) for name in ("peptides", "theoretical"))
    summary = {
        "proteins": len(accepted),
        "peptides": matched,
        "features": len(features),
        "peptide_fdr": float(results.peptide_fdr(matched, theoretical)) if matched else None,
        "median_coverage": float(accepted["coverage"].median()),
        "mass_offset_ppm": run.mass.centre,
        "mass_sd_ppm": run.mass.sigma,
        "rt_sd_minutes": run.rt_sigma,
        "calibrants": len(run.calibrants.rt),
    }
    tables = {
        "proteins": proteins,
        "peptides": peptides,
        "matches": results.all_matches(),
        "scores": _scores(space, matches, assignment),
        **_calibration_plots(_thinned(peptides[~peptides["decoy"]])),
    }
    slim = matches.loc[matches["counted"], list(Evidence.POOLED_COLUMNS)]
    return RunResult(summary, tables, Evidence(slim, evidence.detectability))


def _scores(space: SearchSpace, matches: pd.DataFrame, assignment: Assignment) -> pd.DataFrame:
    score, q_value, _ = assignment
    proteins = pd.DataFrame({"score": score, "decoy": space.decoy_protein, "q_value": q_value})
    decoy = space.decoy[matches["peptide"]]
    pairs = matches[["score"]].assign(decoy=decoy, q_value=q_values(matches["score"], decoy))
    return pd.concat(
        [proteins.dropna().assign(level="protein"), _thinned(pairs, 10).assign(level="match")]
    )


def _calibration_plots(peptides: pd.DataFrame) -> dict[str, pd.DataFrame]:
    predicted = peptides["rt"] - peptides["rt_error"]
    mass = {"ppm_before": peptides["ppm"], "ppm_after": peptides["mass_error"]}
    times = {"rt_library": predicted, "rt_observed": peptides["rt"], "rt_fitted": predicted}
    return {
        "mass_calibration": peptides[["mz", "rt"]].assign(**mass),
        "rt_calibration": pd.DataFrame(times),
    }


def _thinned(table: pd.DataFrame, plots: int = 1) -> pd.DataFrame:
    return table.iloc[:: max(int(np.ceil(len(table) / (plots * _POINTS_IN_PLOT))), 1)]
