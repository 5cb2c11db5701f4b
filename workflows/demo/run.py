"""The whole flow on simulated runs, compared with their truth."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.tables.write import write_table
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import log
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.outputs.overwrite import own_result
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.demo.inputs import CHARGES, MZ_RANGE, DemoInputs, write_inputs
from pepcast.workflows.dia.search import search_dia
from pepcast.workflows.jobs import folder_job
from pepcast.workflows.library.build import build_library
from pepcast.workflows.models.finetune import finetune_model
from pepcast.workflows.ms1.search import search_ms1
from pepcast.workflows.quant.compare import quant_dia, quant_ican, quant_ms1

_TUNING_EPOCHS = 4
_CAVEAT = (
    "All data here is simulated, from the shipped models' own predictions, distorted. That is "
    "circular: it shows that the steps work together, not how accurate they are on real data."
)


def run_demo(output: StrPath, *, settings: SettingsLike = None) -> dict[str, Any]:
    """Simulate two experiments, then fine-tune, build a library, search and quantify.

    `output` gets the simulated files under `inputs/`, and a folder with a report for each step.
    """
    settings = load_settings(settings)
    _refuse_foreign_folder(Path(output))
    with folder_job("demo", output, [], settings) as job:
        with job.stage("simulate"):
            inputs = write_inputs(job.folder / "inputs", settings.seed)
        _analyse(job, inputs, _for_the_demo_runs(settings))
        truth = inputs.changes.rename_axis("protein").reset_index(name="log2_fold_change")
        write_table(truth, job.folder / "truth.tsv")
        job.summary.update(_summary(_checks(job.folder, inputs)))
    return job.summary


def _refuse_foreign_folder(output: Path) -> None:
    """The demo writes such common names as `inputs/` and `models/`."""
    if not output.is_dir() or not any(output.glob("[!.]*")):
        return
    if own_result(output, "demo") is None:
        raise InputError(f"{output} holds other files. Give the demo a new or empty folder.")


def _for_the_demo_runs(settings: Settings) -> Settings:
    """Predict only what the runs can hold, and tune once and briefly."""
    low, high = MZ_RANGE
    library = replace(settings.library, charges=list(CHARGES), min_mz=low, max_mz=high)
    finetune = replace(settings.finetune, epochs=min(settings.finetune.epochs, _TUNING_EPOCHS))
    return replace(settings, library=library, finetune=finetune)


def _analyse(job: Job, inputs: DemoInputs, settings: Settings) -> None:
    models, library = job.folder / "models", job.folder / "library.parquet"
    dia, ms1 = job.folder / "search_dia", job.folder / "search_ms1"
    fasta, runs, designs = inputs.fasta, inputs.runs, inputs.designs
    steps: dict[str, Callable[..., Any]] = {
        "finetune": partial(finetune_model, "all", inputs.identified, models, fasta=fasta),
        "library": partial(build_library, fasta, library, models=models),
        "search dia": partial(search_dia, runs["dia"], dia, library=library),
        "quant dia": partial(quant_dia, dia, job.folder / "quant_dia", design=designs["dia"]),
        "search ms1": partial(search_ms1, runs["ms1"], ms1, fasta=fasta, models=models),
        "quant ms1": partial(quant_ms1, ms1, job.folder / "quant_ms1", design=designs["ms1"]),
        "quant ican": partial(
            quant_ican,
            runs["dia"],
            job.folder / "quant_ican",
            design=designs["dia"],
            identifications=dia,
        ),
    }
    for name, work in steps.items():
        with job.stage(name), _without_warnings():
            work(settings=settings)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """What a step skips, such as decoys, is expected here, and stands in that step's report."""

    def is_no_warning(record: logging.LogRecord) -> bool:
        return record.levelno not in (logging.INFO, logging.WARNING)

    log.addFilter(is_no_warning)
    try:
        yield
    finally:
        log.removeFilter(is_no_warning)


def _checks(folder: Path, inputs: DemoInputs) -> list[dict[str, Any]]:
    """Count what each step reports, and how much of that is false."""
    checks = []
    searches = [
        ("search dia", "peptides", "peptides", inputs.peptides),
        ("search dia", "proteins", "proteins", inputs.changes.index),
        ("search ms1", "proteins", "proteins_combined", inputs.changes.index),
    ]
    for step, what, name, present in searches:
        table = _read(folder, step, name).query("accepted")
        names = table["peptide" if what == "peptides" else "proteins"].drop_duplicates()
        is_true = names.str.split(";").explode().isin(present).groupby(level=0).any()
        checks.append(_check(step, what, is_true))
    for step in ("quant dia", "quant ms1", "quant ican"):
        calls = _read(folder, step, "differential").query("significant")
        truth = inputs.changes.reindex(calls["protein"].str.split(";").str[0]).to_numpy()
        is_true = np.sign(calls["log2_fold_change"]) == np.sign(truth)
        checks.append(_check(step, "changed proteins", is_true))
    there = {
        "peptides": inputs.peptides.nunique(),
        "proteins": len(inputs.changes),
        "changed proteins": int((inputs.changes != 0).sum()),
    }
    return [check | {"in_the_sample": there[check["what"]]} for check in checks]


def _read(folder: Path, step: str, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / step.replace(" ", "_") / f"{name}.tsv", sep="\t")


def _check(step: str, what: str, is_true: pd.Series) -> dict[str, Any]:
    true = int(is_true.sum())
    return {"step": step, "what": what, "true": true, "false": len(is_true) - true}


def _summary(checks: list[dict[str, Any]]) -> dict[str, Any]:
    found = [
        "{step} found {true:,} of {in_the_sample:,} {what}, and {false:,} false.".format(**check)
        for check in checks
    ]
    scope = "Searches are counted over all their runs, at 1% FDR."
    return {"headline": [_CAVEAT, *found, scope], "against_the_truth": checks}
