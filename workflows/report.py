"""Draw the report of an output folder again."""

from pathlib import Path

from pepcast.report.page import write_page
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.outputs.backup import backing_up
from pepcast.runtime.outputs.record import REPORT
from pepcast.runtime.settings import SettingsLike, load_settings


def write_report(
    folder: StrPath, *, protein: str | None = None, settings: SettingsLike = None
) -> Path:
    """Draw `folder`/report.html from the folder's own files, and return its path.

    With `protein`, an accession or a gene, draw a page of all its evidence instead.
    `settings` are checked as for any job, but none of them changes a report.
    """
    load_settings(settings)
    with backing_up(Path(folder) / REPORT, "report"):
        return write_page(Path(folder), protein)
