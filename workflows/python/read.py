"""Libraries and identifications of any format, as DataFrames."""

from collections.abc import Iterable

import pandas as pd

from pepcast.data.identifications import read as identifications
from pepcast.data.libraries import read as libraries
from pepcast.data.libraries.formats.native import to_frame
from pepcast.data.tables.read import TableSource
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, file_job


def read_library(path: TableSource, *, settings: SettingsLike = None) -> pd.DataFrame:
    """A row for each precursor, with its fragments as arrays in the `fragment_` columns.

    These are the columns of a native library, so any function that takes a library takes the
    result. `attrs["rt_scale"]` is "iRT", "minutes" or "unknown".
    """
    resolved = load_settings(settings)
    with file_job(None, [path], command="read_library", settings=resolved):
        return to_frame(libraries.read_library(path, resolved.fixed_modifications))


def read_identifications(
    path: TableSource | Iterable[TableSource],
    *,
    spectra: StrPath | Iterable[StrPath] | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """A row for each accepted PSM of search results, with the time that its own run measured.

    Beside the columns of `read_library` there are `run`, `scan`, `score` and `pep`. `spectra` are
    the runs, for results that hold no intensities. Without any, there is no `fragment_` column.
    """
    resolved, sources, runs = load_settings(settings), as_list(path), as_list(spectra)
    with file_job(None, [*sources, *runs], command="read_identifications", settings=resolved):
        psms = identifications.read_identifications(sources, resolved, spectra=runs, align=False)
    table = to_frame(psms)
    return table if len(psms.fragments) else table[list(psms.precursors)]
