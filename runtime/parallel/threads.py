"""How many threads a job may use, and the limit that holds every library to it.

This module imports nothing slow: it runs before the libraries that it configures are loaded.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

from pepcast.runtime import ledger

Item = TypeVar("Item")
Result = TypeVar("Result")

# A waiting thread spins before it sleeps, by default for milliseconds. On a busy machine it spins
# on the core that the thread which it waits for needs. These spins last some tens of microseconds.
_SHORT_SPINS = {"GOMP_SPINCOUNT": "1000", "KMP_BLOCKTIME": "0"}
_SHORT_BLAS_SPIN = "16"

_limit: int | None = None


def shorten_spinning() -> None:
    """OpenMP and OpenBLAS read these once, as they are loaded. The user's own values stay."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _SHORT_BLAS_SPIN)
    if "OMP_WAIT_POLICY" not in os.environ:
        for name, value in _SHORT_SPINS.items():
            os.environ.setdefault(name, value)


def available_cores() -> int:
    """The cores that this process may use, by its CPU affinity and its container's quota."""
    import joblib

    return int(joblib.cpu_count())


def thread_count() -> int:
    """The threads that the running job may keep busy. Size every pool of threads by this."""
    if _limit is not None:
        return _limit
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    cores = available_cores()
    return min(int(asked), cores) if asked.isdecimal() and int(asked) > 0 else cores


@contextmanager
def limited_threads(threads: int | None) -> Iterator[None]:
    """Hold the whole process to the `threads` setting, and put everything back afterwards."""
    # Loads SciPy's own BLAS, so that it too is limited and then restored.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    global _limit
    count = thread_count() if threads is None else min(threads, available_cores())
    outer, _limit = _limit, count
    try:
        with ExitStack() as stack:
            # For the libraries and the processes that start later.
            for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS"):
                stack.enter_context(_variable(name, count))
            # Our matrices are too small for BLAS to gain from threads, which would only spin.
            stack.enter_context(_variable("OPENBLAS_NUM_THREADS", 1))
            stack.enter_context(threadpool_limits(1, "blas"))
            # All are read before any is set: starting numba's threads resets OpenMP's count.
            for current, put, most in list(_loaded_pools()):
                stack.callback(put, current)
                put(min(count, current if threads is None else most))
            yield
    finally:
        _limit = outer


def map_in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    """Like `map`, with at most `threads` items in hand. The work sees the caller's ledger."""
    from concurrent.futures import Future, ThreadPoolExecutor

    running: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            finished = [running.popleft().result()] if len(running) == threads else []
            running.append(pool.submit(copy_context().run, work, item))
            yield from finished
        while running:
            yield running.popleft().result()


def map_reporting_in_order(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """In threads if the job has several. What the work reports keeps the order of the items."""

    def recorded(item: Item) -> tuple[Result, ledger.Ledger]:
        with ledger.recording() as reported:
            return work(item), reported

    if max(thread_count(), threads) == 1:
        yield from map(work, items)
        return
    with closing(map_in_threads(recorded, items, threads)) as outcomes:
        for result, reported in outcomes:
            ledger.replay(reported)
            yield result


def prefetched(items: Iterable[Item], ahead: int) -> Generator[Item, None, None]:
    """Make the next items in another thread, while the caller works on this one."""
    from concurrent.futures import ThreadPoolExecutor

    iterator, context, pool = iter(items), copy_context(), ThreadPoolExecutor(1)
    end: Any = object()

    def following() -> Item:
        return context.run(lambda: next(iterator, end))

    try:
        waiting = deque(pool.submit(following) for _ in range(ahead))
        while (item := waiting.popleft().result()) is not end:
            waiting.append(pool.submit(following))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)


def _loaded_pools() -> Iterator[tuple[int, Callable[[int], Any], int]]:
    """Each loaded library's count of threads, its setter, and its highest value."""
    if torch := sys.modules.get("torch"):
        yield torch.get_num_threads(), torch.set_num_threads, sys.maxsize
    if arrow := sys.modules.get("pyarrow"):
        yield arrow.cpu_count(), arrow.set_cpu_count, sys.maxsize
    # Asking numba starts its threads, so it is left alone unless there is something to limit.
    numba = sys.modules.get("numba")
    if numba and thread_count() < numba.config.NUMBA_NUM_THREADS:
        yield numba.get_num_threads(), numba.set_num_threads, numba.config.NUMBA_NUM_THREADS


@contextmanager
def _variable(name: str, value: int) -> Iterator[None]:
    outer, os.environ[name] = os.environ.get(name), str(value)
    try:
        yield
    finally:
        if outer is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = outer
