"""Run independent tasks in this process or on Dask, with the same result."""

import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from pepcast.conf.executor import ExecutorSettings
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.parallel.threads import limited_threads, thread_count

Task = TypeVar("Task")
Result = TypeVar("Result")

# Seconds to wait while there is no worker. A cluster's workers may be standing in a queue.
_LOCAL_PATIENCE, _CLUSTER_PATIENCE = 60.0, 3600.0
_POLL_SECONDS = 5.0

# In a worker: the work of the latest job, by its token, so that it is unpickled once.
_unpacked: dict[str, Callable[[Any], Any]] = {}


def run_tasks(
    work: Callable[[Task], Result], tasks: Iterable[Task], executor: ExecutorSettings
) -> Generator[Result, None, None]:
    """Yield `work(task)` for each task, in order.

    On Dask, both must be picklable. `work` travels to each worker once, so let it hold what the
    tasks share, such as a library.
    """
    if executor.kind == "local":
        yield from map(work, tasks)
        return
    with ExitStack() as stack:
        # The workers of a local cluster share this job's threads; others go by their own limits.
        threads = max(thread_count() // executor.workers, 1) if executor.address is None else None
        client = _connect(executor, stack)
        token, packed = uuid.uuid4().hex, _send(client, work)
        # A short queue keeps the workers busy without holding every result in memory.
        ahead = 2 * max(sum(client.nthreads().values()), 1)
        patience = _LOCAL_PATIENCE if executor.address is None else _CLUSTER_PATIENCE
        waiting: deque[Any] = deque()
        for task in tasks:
            waiting.append(client.submit(_recorded, token, packed, task, threads, pure=False))
            if len(waiting) >= ahead:
                yield _collect(waiting.popleft(), patience)
        while waiting:
            yield _collect(waiting.popleft(), patience)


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


def _send(client: Any, work: Callable[[Task], Result]) -> Any:
    """As a task's result, unlike scattered data, it outlives a worker and reaches late ones.

    Left to Dask, unpickling would block a worker's connection while torch is imported.
    """
    import cloudpickle

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(bytes, cloudpickle.dumps(work), pure=False)


def _recorded(
    token: str, packed: bytes, task: Any, threads: int | None
) -> tuple[Any, ledger.Ledger]:
    work = _unpacked.get(token)
    if work is None:
        _unpacked.clear()
        work = _unpacked[token] = pickle.loads(packed)
    with limited_threads(threads), ledger.recording() as record:
        return work(task), record


def _collect(future: Any, patience: float) -> Any:
    from distributed import KilledWorker

    try:
        _await(future, patience)
        result, record = future.result()
    except KilledWorker:
        raise InputError(
            "A Dask worker died each time that it took one task, most likely for lack of memory. "
            "Give the workers more, or use fewer of them."
        ) from None
    except CancelledError:
        raise InputError("The Dask scheduler was lost. Check it, and run the job again.") from None
    ledger.replay(record)
    return result


def _await(future: Any, patience: float) -> None:
    """Dask itself would wait for ever for a worker to come."""
    last_seen = time.monotonic()
    while not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=_POLL_SECONDS)
        if future.done() or future.client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > patience:
            raise InputError(
                f"Dask has had no worker for {patience:.0f} s. Check that its workers start and "
                "have enough memory, and run the job again."
            )
