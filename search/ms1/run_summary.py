"""What is kept of one run's search: its figures, its tables, and its evidence."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pepcast.data.runs.spectra import Spectra
from pepcast.search.ms1.assignment import Assignment
from pepcast.search.ms1.calibration.calibrator import CalibratedMatches
from pepcast.search.ms1.features.chromatograms import hit_evidence
from pepcast.search.ms1.search import ScoredMatches
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.ms1.tables import ResultTables
from pepcast.search.run_result import RunResult
from pepcast.search.stats.acceptance import accepted_rows
from pepcast.search.stats.fdr import q_values
from pepcast.search.stats.run_quality import timeline

_POINTS_IN_PLOT = 3_000

# A run that could not be calibrated has no evidence, and of the tables only its timeline.
Ms1Result = RunResult[ScoredMatches | None]


def empty_result(features: pd.DataFrame) -> Ms1Result:
    summary: dict[str, Any] = {"proteins": 0, "peptides": 0, "features": len(features)}
    summary |= dict.fromkeys(["mass_offset_ppm", "peak_width_seconds", "points_per_peak"])
    summary["signal"] = float(features["intensity"].sum()) or None
    return RunResult(summary, {"timeline": _timeline(features, features.iloc[:0])}, None)


def run_result(
    space: SearchSpace,
    features: pd.DataFrame,
    run: CalibratedMatches,
    evidence: ScoredMatches,
    assignment: Assignment,
) -> Ms1Result:
    """Its counts are of what passes in this run, whatever the others will say."""
    found = features.iloc[evidence.matches["feature"]]
    names = features.columns.intersection(
        ["mz", "charge", "rt", "intensity", "faims", "ion_mobility"]
    )
    columns = {name: found[name].to_numpy() for name in names}
    matches = evidence.matches.assign(**columns, feature=found.index.to_numpy())
    results = ResultTables(space, matches, assignment)
    proteins, peptides, ions = results.proteins(), results.peptides(), results.ions()
    passing, hits = proteins[accepted_rows(proteins)], _hits(proteins, peptides)
    matched, theoretical = (int(passing[name].sum()) for name in ("peptides", "theoretical"))
    summary = empty_result(features).summary | {
        "proteins": len(passing),
        "peptides": matched,
        "peptide_fdr": float(results.peptide_fdr(matched, theoretical)) if matched else None,
        "median_coverage": float(passing["coverage"].median()),
        "mass_offset_ppm": run.mass.centre,
        "mass_sd_ppm": run.mass.sigma,
        "rt_sd_minutes": run.rt_sigma,
        "calibrants": len(run.calibrants.rt),
    }
    if "mobility_error" in hits and hits["mobility_error"].notna().any():
        summary["median_mobility_error"] = float(hits["mobility_error"].abs().median())
    tables = {
        "proteins": proteins,
        "peptides": peptides,
        "ions": ions.assign(rt_error=ions["rt_error"] / run.rt_sigma),
        "matches": results.all_matches(),
        "scores": _scores(space, matches, assignment),
        "timeline": _timeline(features, hits),
        **_calibration_plots(_thinned(peptides[~peptides["decoy"]])),
    }
    slim = matches.loc[matches["counted"], list(ScoredMatches.POOLED_COLUMNS)]
    return RunResult(summary, tables, ScoredMatches(slim, evidence.detectability))


def add_chromatograms(result: Ms1Result, features: pd.DataFrame, blocks: Iterable[Spectra]) -> None:
    """Extract the `evidence` of the peptides of the proteins that pass, and the peaks' width."""
    hits = _hits(result.tables["proteins"], result.tables["peptides"])
    if hits.empty:
        return
    hits = hits.drop_duplicates(["peptide", "charge"])
    table = hit_evidence(blocks, hits.join(features[["rt_start", "rt_end"]], on="feature"))
    result.summary["peak_width_seconds"] = 60 * float(table.pop("width").median())
    result.summary["points_per_peak"] = float(table.pop("points").median())
    result.tables["evidence"] = table


def _hits(proteins: pd.DataFrame, peptides: pd.DataFrame) -> pd.DataFrame:
    return peptides[peptides["leader"].isin(proteins.index[accepted_rows(proteins)])]


def _timeline(features: pd.DataFrame, hits: pd.DataFrame) -> pd.DataFrame:
    return timeline(features["rt"], features["intensity"].fillna(0), hits["rt"])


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
    plots = {
        "mass_calibration": peptides[["mz", "rt"]].assign(**mass),
        "rt_calibration": pd.DataFrame(times),
    }
    if "mobility_error" in peptides:
        plots["mobility_calibration"] = (
            peptides[["charge"]]
            .assign(
                predicted=peptides["predicted_mobility"],
                observed=peptides["ion_mobility"],
                fitted=peptides["ion_mobility"] - peptides["mobility_error"],
            )
            .dropna()
        )
    return plots


def _thinned(table: pd.DataFrame, plots: int = 1) -> pd.DataFrame:
    return table.iloc[:: max(int(np.ceil(len(table) / (plots * _POINTS_IN_PLOT))), 1)]
