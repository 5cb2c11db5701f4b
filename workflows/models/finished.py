"""The models that a job has finished, kept so that the same job need not redo them after a kill."""

import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
from safetensors.torch import save

from pepcast.conf.schema import Settings
from pepcast.models.store import Model
from pepcast.runtime import ledger
from pepcast.runtime.atomic import to_json, write_json
from pepcast.runtime.folder import Job
from pepcast.runtime.record import checksum
from pepcast.runtime.settings import settings_as_dict
from pepcast.runtime.version import VERSION
from pepcast.train.loop.fit import is_main_process

# Written last: it vouches for the files beside it.
_RESULT = "result.json"
_FILES = "files"
# They change how fast a model is tuned, so a job may be resumed with others.
_SPEED_SETTINGS = ("threads", "executor")


class FinishedModels:
    """Each is known by its base model, the inputs' content and the settings."""

    def __init__(self, job: Job, inputs: Sequence[Any], settings: Settings) -> None:
        self._job = job
        relevant = {k: v for k, v in settings_as_dict(settings).items() if k not in _SPEED_SETTINGS}
        self._request = to_json([VERSION, relevant, list(map(_content, inputs))])
        # Under DDP every process must skip the same models, but only the first may store one.
        self._own = job.store if is_main_process() else job.folder / "finished"
        self._added: set[str] = set()

    def holds(self, base: Model) -> bool:
        return self._result(self._job.store / self._name(base)) is not None

    @contextmanager
    def adding(self, base: Model) -> Iterator[Job]:
        """Yield a job whose files, summary and warnings are kept once the block has succeeded."""
        folder = self._own / self._name(base)
        shutil.rmtree(folder, ignore_errors=True)
        part = Job(folder / _FILES, self._job.store)
        part.details.mkdir(parents=True)
        with ledger.recording() as record:
            yield part
        files = {name: checksum(part.folder / name) for name in _names(part.folder)}
        result = {"summary": part.summary, "ledger": asdict(record) | {"kept": dict(record.kept)}}
        write_json(result | {"files": files}, folder / _RESULT)
        self._added.add(folder.name)

    def deliver(self, base: Model) -> dict[str, Any]:
        """Put a finished model's files and warnings into the job, and return its summary."""
        name = self._name(base)
        folder = (self._own if name in self._added else self._job.store) / name
        if name not in self._added:
            ledger.log.info("The %s model was finished by an earlier job.", base.card.kind)
        result = json.loads((folder / _RESULT).read_bytes())
        shutil.copytree(folder / _FILES, self._job.folder, dirs_exist_ok=True)
        record = result["ledger"]
        skipped = [ledger.Skipped(**entry) for entry in record["skipped"]]
        ledger.replay(ledger.Ledger(skipped, record["warnings"], record["kept"]))
        summary = result["summary"]
        for stage in ("before", "after"):
            # JSON has no NaN.
            summary[stage] = {
                k: float("nan") if v is None else v for k, v in summary[stage].items()
            }
        return dict(summary)

    def clear(self) -> None:
        """Call once the job's output is in place."""
        if is_main_process():
            shutil.rmtree(self._job.store, ignore_errors=True)
            with suppress(OSError):
                self._job.store.parent.rmdir()

    def _name(self, base: Model) -> str:
        digest = hashlib.sha256((self._request + to_json(asdict(base.card))).encode())
        digest.update(save({k: v.contiguous() for k, v in base.network.state_dict().items()}))
        return f"{base.card.kind}_{digest.hexdigest()[:16]}"

    @staticmethod
    def _result(folder: Path) -> dict[str, Any] | None:
        """None unless every file is as it was written."""
        try:
            result = json.loads((folder / _RESULT).read_bytes())
            files = {name: checksum(folder / _FILES / name) for name in _names(folder / _FILES)}
            return dict(result) if files == result["files"] else None
        except (OSError, ValueError, KeyError, TypeError):
            return None


def _names(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]


def _content(source: Any) -> list[object]:
    """The name counts too: a run is found by it, and a condition is named after it."""
    if isinstance(source, pd.DataFrame):
        rows = pd.util.hash_pandas_object(source.astype("str"), index=False).to_numpy()
        return [list(map(str, source.columns)), hashlib.sha256(rows.tobytes()).hexdigest()]
    return [Path(source).name, checksum(Path(source))]
