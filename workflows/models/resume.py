"""Store each model that a job finishes, so that the same job need not redo it after a kill."""

import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.models.store import Model
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import remove
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.outputs.record import results_in
from pepcast.runtime.parallel.launch import is_main_process
from pepcast.runtime.store import Entry, Store

_FILES = "files"


def tune_once(
    job: Job, base: Model, inputs: Sequence[Any], settings: Settings, tune: Callable[[Job], None]
) -> dict[str, Any]:
    """Put the files and warnings of `tune` into the job, and return its summary."""

    def fill(entry: Entry) -> None:
        part = Job(entry.folder / _FILES, job.store, entry.notes)
        part.details.mkdir(parents=True)
        tune(part)

    # A job may be resumed at another speed.
    relevant = vars(settings) | {"threads": None, "executor": None}
    folder = Store(job.store).locate(base.card.kind, base, relevant, list(map(_content, inputs)))
    if entry := Entry.find(folder):
        ledger.log.info("The %s model was finished by an earlier job.", base.card.kind)
    else:
        # Under DDP every process must skip the same models, but only the first may store one.
        entry = Entry.write(folder if is_main_process() else job.folder / folder.name, fill)
    ledger.replay(entry.reported)
    shutil.copytree(entry.folder / _FILES, job.folder, dirs_exist_ok=True)
    return entry.notes


def forget_tuned(job: Job) -> None:
    """Call once the job's output is in place."""
    if is_main_process():
        remove(job.store)
        with suppress(OSError):
            job.store.parent.rmdir()


def _content(source: Any) -> Any:
    """The name counts too: a run is found by it, and a condition is named after it."""
    if isinstance(source, pd.DataFrame):
        return source
    path = Path(source)
    # A folder of results may also hold this job's own files.
    return path.name, [each.path(name) for each in results_in(path) for name in each.names] or path
