"""Progress bars, on stderr and only on a terminal."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def track(items: Iterable[T], what: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`, showing how far the work has come."""
    if not on_terminal():
        yield from items
        return
    from tqdm import tqdm

    yield from tqdm(items, desc=what, total=total, leave=False, file=sys.stderr)


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
