"""Run independent tasks in this process or on Dask, with the same result."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any, TypeVar

from pepcast.conf.executor import ExecutorSettings
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_tasks(
    work: Callable[[Task], Result], tasks: Iterable[Task], executor: ExecutorSettings
) -> Iterator[Result]:
    """Yield `work(task)` for each task, in order. On Dask, both must be picklable."""
    if executor.kind == "local":
        yield from map(work, tasks)
        return
    with ExitStack() as stack:
        client = _connect(executor, stack)
        # A short queue keeps the workers busy without holding every result in memory.
        ahead = 2 * max(sum(client.nthreads().values()), 1)
        waiting: deque[Any] = deque()
        for task in tasks:
            waiting.append(client.submit(_recorded, work, task, pure=False))
            if len(waiting) >= ahead:
                yield _collect(waiting.popleft())
        while waiting:
            yield _collect(waiting.popleft())


def _connect(executor: ExecutorSettings, stack: ExitStack) -> Any:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("executor=dask needs Dask. Install pepcast's `dask` extra.") from None
    if executor.address is None:
        cluster = LocalCluster(
            n_workers=executor.workers, threads_per_worker=1, dashboard_address=None, memory_limit=0
        )
        return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    try:
        return stack.enter_context(Client(executor.address, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {executor.address} ({error}). Check executor.address."
        ) from None


def _recorded(work: Callable[[Task], Result], task: Task) -> tuple[Result, ledger.Ledger]:
    with ledger.recording() as record:
        return work(task), record


def _collect(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        result, record = future.result()
    except KilledWorker:
        raise InputError(
            "A Dask worker died each time that it took one task, most likely for lack of memory. "
            "Give the workers more, or use fewer of them."
        ) from None
    ledger.replay(record)
    return result
