"""Search one run or table of features."""

from functools import partial

import pandas as pd

from pepcast.conf.features import FeatureSettings
from pepcast.conf.ms1 import WIDEST_PPM
from pepcast.conf.schema import Settings
from pepcast.data.runs.read import is_run, run_start
from pepcast.data.runs.surveys import ms1_blocks
from pepcast.data.tables.feature_table import read_features
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime import ledger
from pepcast.search.ms1.calibration.calibrator import TooFewMatches
from pepcast.search.ms1.calibration.far_offset import feature_offset
from pepcast.search.ms1.features.detect import wanted_features
from pepcast.search.ms1.run_summary import Ms1Result, add_chromatograms, empty_result, run_result
from pepcast.search.ms1.search import calibrate, identify_proteins, score_matches
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.stats.run_quality import diagnose_masses
from pepcast.workflows.ms1.features import features_of_run
from pepcast.workflows.ms1.predictors import Networks


def search_run(
    space: SearchSpace, networks: Networks, settings: Settings, source: TableSource
) -> Ms1Result:
    features = load_features(source, settings.features)
    ledger.keep("features", len(features))
    result = _identify(space, networks, settings, features, source_name(source))
    seen = result.summary["mass_offset_ppm"] if result.summary["proteins"] else None
    find = partial(feature_offset, space, features, settings.ms1, settings.seed)
    result.summary.update(diagnose_masses(seen, find, "ms1.ppm", settings.ms1.ppm, WIDEST_PPM))
    if not isinstance(source, pd.DataFrame) and is_run(source):
        result.summary["acquired"] = run_start(source)
        # What the run skips has been reported.
        with ledger.muted():
            if result.evidence is not None:
                add_chromatograms(result, features, ms1_blocks(source))
    return result


def _identify(
    space: SearchSpace, networks: Networks, settings: Settings, features: pd.DataFrame, name: str
) -> Ms1Result:
    try:
        run = calibrate(space, features, networks, settings.ms1, settings.seed)
    except TooFewMatches as cause:
        ledger.warn(
            f"{name}: too few matches to calibrate mass and retention time "
            f"({len(features):,} features; {cause}), so nothing is identified. Check the species "
            f"of the proteins, digest.enzyme, fixed_modifications, and that the mass error is "
            f"within ms1.ppm={settings.ms1.ppm:g}. It takes 20 peptides or more."
        )
        return empty_result(features)
    evidence = score_matches(
        space, features, run, settings.ms1, settings.seed, networks.ion_mobility
    )
    assignment = identify_proteins(space, evidence, settings.ms1)
    return run_result(space, features, run, evidence, assignment)


def load_features(source: TableSource, settings: FeatureSettings) -> pd.DataFrame:
    """Detect the features of a run, or read those of a table that meet the same conditions."""
    if not isinstance(source, pd.DataFrame) and is_run(source):
        return features_of_run(source, settings)
    table = read_features(source)
    wanted = wanted_features(table, settings)
    ledger.skip(
        source_name(source),
        "a feature outside the charges, scans or isotopes that the `features` settings ask for",
        (f"m/z {mz:.4f} at {rt:.2f}" for mz, rt in table.loc[~wanted, ["mz", "rt"]].to_numpy()),
        routine=True,
    )
    return table[wanted]
