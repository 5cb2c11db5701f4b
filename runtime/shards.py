"""Work through shards, and save each result, so that a killed job resumes where it stopped."""

import json
import shutil
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from pepcast.conf.executor import ExecutorSettings
from pepcast.runtime import ledger
from pepcast.runtime.atomic import make_folder, write_json
from pepcast.runtime.errors import InputError
from pepcast.runtime.executors import run_tasks
from pepcast.runtime.threads import map_in_threads, prefetched, thread_count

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
    work: Callable[[list[Shard], str], Iterable[Result]],
    shards: Iterable[Shard],
    store: ShardStore[Shard, Result],
    executor: ExecutorSettings,
    devices: Sequence[str],
    together: int = 1,
) -> Generator[Result, None, None]:
    """Yield the result of each shard, in order.

    `work(some, device)` gets up to `together` shards, and yields a result for each; the devices
    take turns. Given threads, making shards, working on them and using the results all overlap.
    """
    is_overlapped = executor.kind == "local" and max(thread_count(), len(devices)) > 1
    named = _named(shards, store)
    # For each group: its shards' names, and what was reported in making them.
    waiting: deque[list[tuple[str, ledger.Ledger]]] = deque()

    def tasks(source: Iterator[_Named[Shard]]) -> Iterator[tuple[list[Shard], str]]:
        for device in cycle(devices):
            if not (group := list(islice(source, together))):
                return
            waiting.append([(each.name, each.record) for each in group])
            yield [each.shard for each in group if not store.has(each.name)], device

    with ExitStack() as stack:
        attempt = partial(_attempt, work)
        if is_overlapped:
            ahead = stack.enter_context(closing(prefetched(named, together)))
            groups = map_in_threads(attempt, tasks(ahead), len(devices))
        else:
            groups = run_tasks(attempt, tasks(named), executor)
        for outcomes in stack.enter_context(closing(groups)):
            for name, made in waiting.popleft():
                if store.has(name):
                    result, record = store.get(name)
                else:
                    result, record = outcomes.pop(0)
                    store.put(name, result, record)
                ledger.replay(made)
                ledger.replay(record)
                yield result


@dataclass(frozen=True)
class _Named(Generic[Shard]):
    shard: Shard
    name: str
    record: ledger.Ledger


def _named(shards: Iterable[Shard], store: ShardStore[Shard, Any]) -> Iterator[_Named[Shard]]:
    for shard, record in _each_recorded(shards):
        yield _Named(shard, store.name(shard), record)


def _attempt(
    work: Callable[[list[Shard], str], Iterable[Result]], task: tuple[list[Shard], str]
) -> list[tuple[Result, ledger.Ledger]]:
    return list(_each_recorded(work(*task))) if task[0] else []


def _each_recorded(items: Iterable[Result]) -> Iterator[tuple[Result, ledger.Ledger]]:
    """Pair each item with what was reported while it was made, so that no report changes order."""
    iterator = iter(items)
    while True:
        with ledger.recording() as record:
            made = list(islice(iterator, 1))
        if not made:
            ledger.replay(record)
            return
        yield made[0], record
