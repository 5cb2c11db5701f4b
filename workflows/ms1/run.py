"""Search one run or table of features."""

import pandas as pd

from pepcast.conf.features import FeatureSettings
from pepcast.conf.schema import Settings
from pepcast.data.runs.read import is_run
from pepcast.data.runs.surveys import ms1_blocks
from pepcast.data.tables.feature_table import read_features
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.store import load_models
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.search.ms1.calibration.calibrator import TooFewMatches
from pepcast.search.ms1.features.chromatograms import draw_hits
from pepcast.search.ms1.run_summary import Ms1Result, run_result
from pepcast.search.ms1.search import calibrate, identify_proteins, score_matches
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.run_result import RunResult
from pepcast.workflows.ms1.features import features_of_run
from pepcast.workflows.ms1.space import NetworkRetention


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
    result = run_result(space, features, run, evidence, assignment)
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
