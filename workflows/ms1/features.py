"""Detect the peptide features in the MS1 scans of a run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pepcast.conf.features import FeatureSettings
from pepcast.data.runs.read import iter_run
from pepcast.data.runs.spectra import Spectra
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.search.ms1.features.detect import find_features
from pepcast.workflows.jobs import file_job


def detect_features(
    run: StrPath, output: StrPath | None = None, *, settings: SettingsLike = None
) -> pd.DataFrame:
    """Find the isotope envelopes in an mzML or mzXML run, and write them to `output`.

    `mz` and `mass` are monoisotopic, `rt` is the apex in minutes, and `intensity` is the height
    of the whole envelope there.
    """
    resolved = load_settings(settings)
    with file_job(output, [run]):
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


def ms1_blocks(run: StrPath) -> Iterator[Spectra]:
    """Yield the MS1 scans that follow each other in time; there is at least one."""
    latest = -np.inf
    for block in iter_run(run, levels=(1,)):
        block = block.take(np.argsort(block.scans["rt"].to_numpy(), kind="stable"))
        rt, names = block.scans["rt"].to_numpy(), block.scans["id"]
        ledger.skip(run, "an MS1 scan without a time", names[np.isnan(rt)])
        ledger.skip(run, "an MS1 scan out of time order", names[rt < latest])
        if (usable := rt >= latest).any():
            latest = rt[usable][-1]
            yield block if usable.all() else block.take(usable)
    if latest == -np.inf:
        raise InputError(
            f"{run}: has no MS1 scan with a retention time. Convert the run again, "
            "keeping MS level 1."
        )
