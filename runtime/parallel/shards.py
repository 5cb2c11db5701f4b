"""Work through shards, and save each result, so that a killed job resumes where it stopped."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Generic, TypeVar

from pepcast.conf.executor import ExecutorSettings
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import hidden_path, make_folder, remove
from pepcast.runtime.parallel.executors import run_tasks
from pepcast.runtime.parallel.threads import (
    map_in_threads,
    map_reporting_in_order,
    prefetched,
    thread_count,
)
from pepcast.runtime.store import Entry

Shard = TypeVar("Shard")
Result = TypeVar("Result")

_RESULT = "result"


@contextmanager
def shard_folder(output: Path) -> Iterator[Path]:
    """A hidden folder beside `output`. It goes once the job is done, or cannot be done."""
    folder = hidden_path(output, "shards")
    is_new = not folder.exists()
    make_folder(folder)
    try:
        yield folder
    except InputError:
        # A mistyped second try must not cost the shards of the first.
        if is_new:
            remove(folder)
        raise
    remove(folder)


@dataclass
class ShardStore(Generic[Shard, Result]):
    """Results by the `name` of their shard, which must change with all that a result depends on."""

    folder: Path
    name: Callable[[Shard], str]
    save: Callable[[Result, Path], None]
    load: Callable[[Path], Result]
    resumed: int = 0

    def __post_init__(self) -> None:
        self._earlier = set(self.folder.glob("*"))

    def find(self, name: str) -> Entry | None:
        """What an earlier job has stored."""
        return Entry.find(self.folder / name) if self.folder / name in self._earlier else None

    def resume(self, entry: Entry) -> Result:
        self.resumed += 1
        ledger.replay(entry.reported)
        return self.load(entry.folder / _RESULT)

    def keep(self, name: str, result: Result, reported: ledger.Ledger) -> Result:
        def fill(entry: Entry) -> None:
            self.save(result, entry.folder / _RESULT)
            ledger.replay(reported)

        ledger.replay(Entry.write(self.folder / name, fill).reported)
        return result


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
    take turns. Given threads, making shards, working on them, saving and using them all overlap.
    """
    is_overlapped = executor.kind == "local" and max(thread_count(), len(devices)) > 1
    named = ((shard, store.name(shard), made) for shard, made in _each_recorded(shards))
    # For each shard of a group: its name, what was reported in making it, and any stored result.
    waiting: deque[list[tuple[str, ledger.Ledger, Entry | None]]] = deque()

    def tasks(
        source: Iterator[tuple[Shard, str, ledger.Ledger]],
    ) -> Iterator[tuple[list[Shard], str]]:
        for device in cycle(devices):
            if not (group := list(islice(source, together))):
                return
            found = {name: store.find(name) for _, name, _ in group}
            waiting.append([(name, made, found[name]) for _, name, made in group])
            yield [shard for shard, name, _ in group if found[name] is None], device

    def in_order(groups: Iterable[list[tuple[Result, ledger.Ledger]]]) -> Iterator[tuple]:
        for outcomes in groups:
            for name, made, stored in waiting.popleft():
                yield name, made, stored or outcomes.pop(0)

    def kept(shard: tuple[str, ledger.Ledger, Entry | tuple[Result, ledger.Ledger]]) -> Result:
        name, made, outcome = shard
        ledger.replay(made)
        if isinstance(outcome, Entry):
            return store.resume(outcome)
        return store.keep(name, *outcome)

    with ExitStack() as stack:
        attempt = partial(_attempt, work)
        if is_overlapped:
            ahead = stack.enter_context(closing(prefetched(named, together)))
            groups = map_in_threads(attempt, tasks(ahead), len(devices))
        else:
            groups = run_tasks(attempt, tasks(named), executor)
        yield from map_reporting_in_order(kept, in_order(stack.enter_context(closing(groups))), 1)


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
