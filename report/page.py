"""Put the report of an output folder together: one page that needs no other file."""

import base64
import hashlib
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import pyarrow.parquet as pq
from markupsafe import Markup

from pepcast.report import cleavage, identification, quantification, training
from pepcast.report.blocks import Browser, Figure, Section
from pepcast.report.record import key_figures, record_tables, spell
from pepcast.runtime.atomic import atomic_path
from pepcast.runtime.errors import InputError
from pepcast.runtime.folder import REPORT, RUN_RECORD, read_run_record
from pepcast.runtime.ledger import log

_PANELS = (*quantification.PANELS, *identification.PANELS, *training.PANELS, *cleavage.PANELS)
_TITLES = {
    "demo": "Demo on simulated runs",
    "train": "Model training",
    "finetune": "Fine-tuning",
    "search dia": "DIA search",
    "search ms1": "MS1-only search",
    "quant dia": "Quantification of a DIA search",
    "quant ms1": "Quantification of an MS1-only search",
    "quant ican": "Quantification by ion currents",
}


def write_page(folder: Path) -> Path:
    """Draw `folder`/report.html from run.json and the tables under details/."""
    record = read_run_record(folder)
    try:
        content = _describe(record)
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{folder / RUN_RECORD}: not as pepcast wrote it ({error!r}). Run the job again."
        ) from None
    sections, failures = _draw_sections(folder / "details")
    content["warnings"] += failures
    page = _render(sections=sections, **content)
    with atomic_path(folder / REPORT) as scratch:
        # A file name that is not UTF-8 must not cost the report.
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return folder / REPORT


def _describe(record: dict[str, Any]) -> dict[str, Any]:
    command, outputs = record["command"], record["outputs"]
    skipped = [
        f"{Path(entry['source']).name}: skipped {spell(entry['count'])} ({entry['reason']})."
        for entry in record["skipped"]
    ]
    return {
        "title": _TITLES.get(command) or _TITLES.get(command.partition(" ")[0], command),
        "command": command,
        "version": record["version"],
        "inputs": [Path(entry["path"]).name for entry in record["inputs"]],
        "headline": list(record["summary"].get("headline", [])),
        "warnings": [*record["warnings"], *skipped],
        "key_figures": key_figures(record["summary"]),
        "steps": [name for name in outputs if name.endswith(f"/{REPORT}")],
        "outputs": [*(name for name in outputs if "/" not in name), RUN_RECORD],
        "tables": record_tables(record),
    }


def _draw_sections(details: Path) -> tuple[list[Section], list[str]]:
    read = cache(partial(_read_details, details))
    sections = {panel.section: Section(panel.section) for panel in _PANELS}
    failures = []
    for panel in _PANELS:
        try:
            if len(read(panel.tables[0])):
                sections[panel.section].blocks.extend(panel.draw(*map(read, panel.tables)))
        except Exception as error:
            # This is the last step of a job that may have run for hours: no plot is worth that.
            cause = f"{type(error).__name__}: {error}"
            failures.append(f"details/{panel.tables[0]}.parquet could not be drawn ({cause}).")
    failures = list(dict.fromkeys(failures))
    for failure in failures:
        log.warning("%s", failure)
    return [section for section in sections.values() if section.blocks], failures


def _read_details(details: Path, name: str) -> pd.DataFrame:
    path = details / f"{name}.parquet"
    if not path.is_file():
        return pd.DataFrame()
    with path.open("rb") as handle:
        return pq.ParquetFile(handle).read().to_pandas(ignore_metadata=True)


def _render(**content: Any) -> str:
    script = _asset("plots.js") + _asset("browser.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    style = _asset("theme.css") + _asset("report.css")
    return _template().render(style=Markup(style), script=Markup(script), digest=digest, **content)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["spell"] = spell
    environment.tests["figure"] = lambda block: isinstance(block, Figure)
    environment.tests["browser"] = lambda block: isinstance(block, Browser)
    return environment.from_string(_asset("report.html"))


def _asset(name: str) -> str:
    return (files("pepcast.report") / "assets" / name).read_text(encoding="utf-8")
