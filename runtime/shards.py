"""Work through shards, and save each result, so that a killed job resumes where it stopped."""

import json
import pickle
import shutil
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any, Generic, TypeVar

from pepcast.conf.executor import ExecutorSettings
from pepcast.runtime import ledger
from pepcast.runtime.atomic import make_folder, write_json
from pepcast.runtime.errors import InputError
from pepcast.runtime.executors import run_tasks

Shard = TypeVar("Shard")
Result = TypeVar("Result")


@contextmanager
def shard_folder(output: Path) -> Iterator[Path]:
    """A hidden folder beside `output`. It goes once the job is done, or cannot be done."""
    folder = output.with_name(f".{output.name[:200]}.shards")
    is_new = not folder.exists()
    make_folder(folder)
    try:
        yield folder
    except InputError:
        # A mistyped second try must not cost the shards of the first.
        if is_new:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder, ignore_errors=True)


@dataclass
class ShardStore(Generic[Shard, Result]):
    """Results by the `name` of their shard, which must change with all that a result depends on."""

    folder: Path
    name: Callable[[Shard], str]
    save: Callable[[Result, Path], None]
    load: Callable[[Path], Result]
    resumed: int = 0

    def __post_init__(self) -> None:
        self._earlier = {path.stem for path in self.folder.glob("*.json")}

    def has(self, name: str) -> bool:
        """Whether an earlier job has saved this result."""
        return name in self._earlier

    def put(self, name: str, result: Result, record: ledger.Ledger) -> None:
        self.save(result, self.folder / name)
        # Written last: it vouches for the result.
        notes = {"skipped": list(map(asdict, record.skipped)), "warnings": record.warnings}
        write_json(notes, self.folder / f"{name}.json")

    def get(self, name: str) -> tuple[Result, ledger.Ledger]:
        try:
            notes = json.loads((self.folder / f"{name}.json").read_bytes())
            skipped = [ledger.Skipped(**entry) for entry in notes["skipped"]]
            found = self.load(self.folder / name), ledger.Ledger(skipped, notes["warnings"])
        except (OSError, ValueError, KeyError, TypeError):
            (self.folder / f"{name}.json").unlink(missing_ok=True)
            raise InputError(
                f"{self.folder / name}: this saved shard is damaged. Run the job again to redo it."
            ) from None
        self.resumed += 1
        return found


def run_shards(
    work: Callable[[Shard, str], Result],
    shards: Iterable[Shard],
    store: ShardStore[Shard, Result],
    executor: ExecutorSettings,
    devices: Sequence[str],
) -> Generator[Result, None, None]:
    """Yield `work(shard, device)` for each shard, in order; the devices take turns."""
    names: deque[str] = deque()

    def tasks() -> Iterator[tuple[Shard | None, str]]:
        for shard, device in zip(shards, cycle(devices)):
            names.append(store.name(shard))
            yield None if store.has(names[-1]) else shard, device

    if executor.kind != "local":
        work = partial(_unpacked, pickle.dumps(work))
    attempt = partial(_attempt, work)
    if executor.kind == "local" and len(devices) > 1:
        outcomes = _in_threads(attempt, tasks(), len(devices))
    else:
        outcomes = run_tasks(attempt, tasks(), executor)
    for outcome in outcomes:
        name = names.popleft()
        if outcome is not None:
            store.put(name, *outcome)
        result, record = outcome or store.get(name)
        ledger.replay(record)
        yield result


def _unpacked(work: bytes, shard: Any, device: str) -> Any:
    """Left to Dask, unpickling would block a worker's connection while torch is imported."""
    return pickle.loads(work)(shard, device)


def _attempt(
    work: Callable[[Shard, str], Result], task: tuple[Shard | None, str]
) -> tuple[Result, ledger.Ledger] | None:
    shard, device = task
    if shard is None:
        return None
    with ledger.recording() as record:
        return work(shard, device), record


def _in_threads(
    work: Callable[[Shard], Result], tasks: Iterable[Shard], threads: int
) -> Iterator[Result]:
    """No more than `threads` tasks run at once, so that each has its device to itself."""
    running: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            finished = [running.popleft().result()] if len(running) == threads else []
            running.append(pool.submit(work, task))
            yield from finished
        while running:
            yield running.popleft().result()
