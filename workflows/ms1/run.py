"""Search one run or table of features."""

import numpy as np
import pandas as pd

from pepcast.conf.features import FeatureSettings
from pepcast.conf.schema import Settings
from pepcast.data.runs.read import is_run
from pepcast.data.tables.feature_table import read_features
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.store import load_models
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.search.ms1.assignment import Assignment
from pepcast.search.ms1.calibration import Calibrated, TooFewMatches
from pepcast.search.ms1.features.chromatograms import draw_hits
from pepcast.search.ms1.search import Evidence, calibrate, identify_proteins, score_matches
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.ms1.tables import ResultTables
from pepcast.search.run_result import RunResult
from pepcast.search.stats.fdr import ACCEPTED_Q, q_values
from pepcast.workflows.ms1.features import features_of_run, ms1_blocks
from pepcast.workflows.ms1.space import NetworkRetention

_POINTS_IN_PLOT = 3_000


# A run that could not be calibrated has no tables and no evidence.
Ms1Result = RunResult[Evidence | None]


def search_run(
    space: SearchSpace, models: StrPath | None, settings: Settings, drawn: int, source: TableSource
) -> Ms1Result:
    """The report gets the chromatograms of the best `drawn` peptides of a run."""
    features = load_features(source, settings.features)
    ledger.keep("features", len(features))
    predictor = None
    if settings.ms1.rt_model != "additive":
        predictor = NetworkRetention(load_models(models).rt, settings)
    try:
        run = calibrate(space, features, predictor, settings.ms1, settings.seed)
    except TooFewMatches as cause:
        ledger.warn(
            f"{source_name(source)}: too few matches to calibrate mass and retention time "
            f"({len(features):,} features; {cause}), so nothing is identified. Check the species "
            f"of the proteins, digest.enzyme, fixed_modifications, and that the mass error is "
            f"within ms1.ppm={settings.ms1.ppm:g}. The sample must hold dozens of proteins."
        )
        return RunResult({"proteins": 0, "peptides": 0, "features": len(features)}, {}, None)
    evidence = score_matches(space, features, run, settings.ms1, settings.seed)
    assignment = identify_proteins(space, evidence, settings.ms1)
    result = _result(space, features, run, evidence, assignment)
    best = result.tables["peptides"].query("not decoy").head(drawn)
    if "rt_start" in features and not isinstance(source, pd.DataFrame) and len(best):
        hits = best.join(features[["rt_start", "rt_end"]], on="feature")
        # What the run skips has been reported.
        with ledger.muted():
            result.tables.update(draw_hits(ms1_blocks(source), hits))
    return result


def load_features(source: TableSource, settings: FeatureSettings) -> pd.DataFrame:
    """Detect the features of a run, or read those of a table that meet the same conditions."""
    if not isinstance(source, pd.DataFrame) and is_run(source):
        return features_of_run(source, settings)
    table = read_features(source)
    wanted = table["charge"].between(settings.min_charge, settings.max_charge)
    wanted &= ~(table["scans"] < settings.min_scans) & ~(table["isotopes"] < settings.min_isotopes)
    ledger.skip(
        source_name(source),
        "a feature outside the charges, scans or isotopes that the `features` settings ask for",
        (f"m/z {mz:.4f} at {rt:.2f}" for mz, rt in table.loc[~wanted, ["mz", "rt"]].to_numpy()),
    )
    return table[wanted]


def _result(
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
