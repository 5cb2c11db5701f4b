"""What `train` and `finetune` leave in a folder of models."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.tables.read import source_name
from pepcast.data.tables.write import write_table
from pepcast.models.store import Model
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.parallel.launch import is_main_process, requeue_on_signal
from pepcast.train.introspection import residue_components
from pepcast.train.labelled import Labelled
from pepcast.train.loop.checkpoints import keeping_checkpoints
from pepcast.train.loop.strategy import check_launch
from pepcast.workflows.jobs import folder_job

_MOST_POINTS = 20_000


@contextmanager
def models_job(
    command: str,
    output: StrPath,
    inputs: Sequence[Any],
    settings: Settings,
    models: StrPath | None = None,
) -> Iterator[Job]:
    """A job that adds to a folder of models. Under DDP, only the first process writes to it."""
    check_launch(settings.trainer)
    with tempfile.TemporaryDirectory() as nowhere, requeue_on_signal(), keeping_checkpoints():
        target = output if is_main_process() else nowhere
        with folder_job(command, target, inputs, settings, update=True, models=models) as job:
            job.store = Path(output) / job.store.relative_to(target)
            yield job


def log_folder(output: StrPath, kind: str) -> Path:
    return Path(output) / "logs" / kind


def credited(model: Model, inputs: Sequence[Any], settings: Settings) -> Model:
    """Add the names of the inputs, and the credit for them, to the card."""
    names = [Path(source_name(source)).name for source in inputs]
    credit = f"{model.card.credit} {settings.train.credit}".strip()
    card = replace(model.card, training_data=[*model.card.training_data, *names], credit=credit)
    return replace(model, card=card)


def write_details(
    job: Job,
    model: Model,
    history: pd.DataFrame,
    test: Labelled,
    comparison: pd.DataFrame,
    settings: Settings,
) -> None:
    """Write the tables that the report of one model is drawn from."""
    tables = test.details(model, comparison, settings)
    tables["test"] = tables["test"].iloc[:: len(tables["test"]) // _MOST_POINTS + 1]
    tables |= {"history": history, "embedding": residue_components(model)}
    for name, table in tables.items():
        write_table(table, job.details / f"{test.kind}_{name}.parquet")
