"""Detect the peptide features in the MS1 scans of a run."""

import pandas as pd

from pepcast.conf.features import FeatureSettings
from pepcast.data.runs.surveys import ms1_blocks
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.search.ms1.features.detect import find_features
from pepcast.workflows.jobs import file_job


def detect_features(
    run: StrPath, output: StrPath | None = None, *, settings: SettingsLike = None
) -> pd.DataFrame:
    """Find the isotope envelopes in a run, and write them to `output`.

    `mz` and `mass` are monoisotopic, `rt` is the apex in minutes, and `intensity` is the height
    of the whole envelope there. A timsTOF run also gives `ion_mobility`, which is 1/K0.
    """
    resolved = load_settings(settings)
    with file_job(output, [run], command="features", settings=resolved):
        features = features_of_run(run, resolved.features)
        if output is not None:
            write_table(features, output)
    return features


def features_of_run(run: StrPath, settings: FeatureSettings) -> pd.DataFrame:
    features = find_features(track(ms1_blocks(run), "Finding features"), settings)
    if features.empty:
        ledger.warn(
            f"{run}: no feature was found. Check that peptides elute over {settings.min_scans} "
            "MS1 scans (features.min_scans), and that the resolution separates their isotopes."
        )
    return features
