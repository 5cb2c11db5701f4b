"""Put the report of an output folder together: one page that needs no other file."""

import base64
import hashlib
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from pepcast.data.experiments.faulty_results import recorded_fault
from pepcast.report import (
    assay,
    changes,
    cleavage,
    hits,
    identification,
    quantification,
    ratios,
    runs,
    training,
)
from pepcast.report.blocks import Block, Browser, Figure, Panel, Section, Table
from pepcast.report.details import Details
from pepcast.report.record import cells, key_figures, record_tables, spell
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import log
from pepcast.runtime.outputs.atomic import atomic_path
from pepcast.runtime.outputs.folder import read_run_record
from pepcast.runtime.outputs.record import REPORT, RUN_RECORD, results_in

_PARTS = (runs, changes, quantification, hits, ratios, identification, training, cleavage, assay)
_PANELS = tuple(panel for part in _PARTS for panel in part.PANELS)
_SCRIPTS = ("save.js", "plots.js", "search.js", "browser.js", "page.js")
# The demo's folders, in the order of the flow.
_DEMO_STEPS = {
    "models": "Fine-tuning",
    "search_dia": "DIA search",
    "quant_dia": "DIA quantification",
    "quant_ican": "Ion currents",
    "search_ms1": "MS1 search",
    "quant_ms1": "MS1 quantification",
}
_TITLES = {
    "demo": "Demo on simulated runs",
    "train": "Model training",
    "finetune": "Fine-tuning",
    "assay": "Targeted assay",
    "search dia": "DIA search",
    "search ms1": "MS1-only search",
    "quant dia": "Quantification of a DIA search",
    "quant ms1": "Quantification of an MS1-only search",
    "quant ican": "Quantification by ion currents",
}


def write_page(folder: Path, protein: str | None = None) -> Path:
    """Draw `folder`/report.html from run.json and details/, or the page of one `protein`."""
    if protein is not None:
        name = re.sub(r"[^\w.-]+", "_", protein)[:100]
        return _write(folder / f"protein_{name}.html", protein_page(folder, protein))
    record = read_run_record(folder)
    path = _write(folder / REPORT, _page(folder, Details(folder, record)))
    # They link to each other, which they could not know when they were first drawn.
    for step in _demo_steps(folder):
        write_page(folder / step)
    return path


def protein_page(folder: Path, protein: str) -> str:
    """A page with all the evidence for one protein, named by its accession or gene."""
    details = Details(folder, read_run_record(folder))
    details.proteins = details.groups_named(protein.strip())
    if not details.proteins:
        raise InputError(
            f"{folder}: no protein or gene {protein!r} in these results. Give an accession or a "
            "gene of its report, and the folder of a search or a quantification."
        )
    return _page(folder, details)


def _write(path: Path, page: str) -> Path:
    with atomic_path(path) as scratch:
        # A file name that is not UTF-8 must not cost the report.
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return path


def _page(folder: Path, details: Details) -> str:
    try:
        content = _describe(details.record) | _links(folder, details)
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{folder / RUN_RECORD}: not as pepcast wrote it ({error!r}). Run the job again."
        ) from None
    if details.proteins is not None:
        content["title"] += f": {', '.join(details.proteins)}"
        content |= {"headline": [], "key_figures": [], "notes": []}
    sections, failures = _draw_sections(details)
    content["warnings"] += failures
    return _render(sections=sections, **content)


def _describe(record: dict[str, Any]) -> dict[str, Any]:
    command, outputs = record["command"], record["outputs"]
    faults = [fault] if (fault := recorded_fault(record)) else []

    def skipped(*, routine: bool) -> list[str]:
        return [
            f"{Path(entry['source']).name}: skipped {spell(entry['count'])} ({entry['reason']})."
            for entry in record["skipped"]
            if entry.get("routine", False) == routine
        ]

    return {
        "title": _TITLES.get(command) or _TITLES.get(command.partition(" ")[0], command),
        "command": command,
        "version": record["version"],
        "inputs": [Path(entry["path"]).name for entry in record["inputs"]],
        "headline": list(record["summary"].get("headline", [])),
        "warnings": [*faults, *record["warnings"], *skipped(routine=False)],
        "notes": skipped(routine=True),
        "key_figures": key_figures(record["summary"]),
        "outputs": [*(name for name in outputs if "/" not in name), RUN_RECORD],
        "tables": record_tables(record),
    }


def _links(folder: Path, details: Details) -> dict[str, Any]:
    """The `steps` of a demo, and the `trail` that leads back: (address, title, is this page)."""
    steps = [(f"{step}/{REPORT}", _DEMO_STEPS[step]) for step in _demo_steps(folder)]
    here = folder.resolve()
    trail = []
    if details.proteins is not None:
        trail = [(REPORT, "The whole report", False)]
    elif here.name in (siblings := _demo_steps(here.parent)):
        trail = [(f"../{REPORT}", "Demo", False)]
        trail += [
            (f"../{step}/{REPORT}", _DEMO_STEPS[step], step == here.name) for step in siblings
        ]
    return {"steps": steps, "trail": trail}


def _demo_steps(folder: Path) -> list[str]:
    steps = [step for step in _DEMO_STEPS if (folder / step / RUN_RECORD).is_file()]
    is_demo = steps and any(result.command == "demo" for result in results_in(folder))
    return steps if is_demo else []


def _draw_sections(details: Details) -> tuple[list[Section], list[str]]:
    sections = {panel.section: Section(panel.section) for panel in _PANELS}
    failures = []
    if not details.size("differential"):
        # With no test, the run checks lead.
        sections["Changes"] = replace(sections.pop("Changes"), title="Quantities")
    for panel in _PANELS:
        try:
            sections[panel.section].blocks.extend(_draw(panel, details))
        except Exception as error:
            # This is the last step of a job that may have run for hours: no plot is worth that.
            source = f"details/{panel.tables[0]}.parquet" if panel.tables else panel.section
            failures.append(f"{source} could not be drawn ({type(error).__name__}: {error}).")
    failures = list(dict.fromkeys(failures))
    for failure in failures:
        log.warning("%s", failure)
    return [section for section in sections.values() if section.blocks], failures


def _draw(panel: Panel, details: Details) -> Iterable[Block]:
    if panel.tables and not details.size(panel.tables[0]):
        return ()
    if details.proteins is not None and not panel.of_proteins:
        return ()
    if panel.streams or panel.of_proteins:
        return panel.draw(details)
    return panel.draw(*map(details.table, panel.tables))


def _render(**content: Any) -> str:
    script = "".join(map(_asset, _SCRIPTS))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    style = _asset("theme.css") + _asset("report.css")
    return _template().render(style=Markup(style), script=Markup(script), digest=digest, **content)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cells"] = cells
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["figure"] = lambda block: isinstance(block, Figure)
    environment.tests["browser"] = lambda block: isinstance(block, Browser)
    return environment.from_string(_asset("report.html"))


def _asset(name: str) -> str:
    return (files("pepcast.report") / "assets" / name).read_text(encoding="utf-8")
