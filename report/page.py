"""The HTML report of an output folder."""

import html
from pathlib import Path

from pepcast.runtime.atomic import atomic_path, to_json
from pepcast.runtime.folder import REPORT, read_run_record


def write_page(folder: Path) -> Path:
    """Draw `folder`/report.html from run.json."""
    summary = html.escape(to_json(read_run_record(folder)["summary"]))
    with atomic_path(folder / REPORT) as scratch:
        scratch.write_text(f"<!doctype html><pre>{summary}</pre>", encoding="utf-8")
    return folder / REPORT
