"""Progress bars, on stderr and only on a terminal."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


def track(
    items: Iterable[T], what: str, total: int | None = None, *, unit: str | None = None
) -> Iterator[T]:
    """Yield `items`, showing how far the work has come. A long step has a `unit`, such as "run"."""
    if not on_terminal():
        yield from items
        return
    from tqdm import tqdm

    each_step: dict[str, Any] = {"unit": unit, "mininterval": 0, "miniters": 1} if unit else {}
    yield from tqdm(items, desc=what, total=total, leave=False, file=sys.stderr, **each_step)


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
