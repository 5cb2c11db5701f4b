"""The record of what a job skipped, counted and warned of.

Readers call `skip` and `warn` wherever they are; the job that runs them collects the result.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

log = logging.getLogger("pepcast")


@dataclass
class Skipped:
    source: str
    reason: str
    items: list[str]
    lines: list[int] | None
    # What every such file holds, like decoys: counted and listed, but no cause for a warning.
    routine: bool = False
    # How many there were, if `items` are only the first of them.
    total: int | None = None


@dataclass
class Ledger:
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    kept: Counter[str] = field(default_factory=Counter)

    def skipped_counts(self) -> Counter[tuple[str, str]]:
        """Count the skipped items by (source, reason)."""
        counts: Counter[tuple[str, str]] = Counter()
        for entry in self.skipped:
            counts[entry.source, entry.reason] += entry.total or len(entry.items)
        return counts

    def routine_skips(self) -> set[tuple[str, str]]:
        return {(entry.source, entry.reason) for entry in self.skipped if entry.routine}


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def recording() -> Iterator[Ledger]:
    """Collect what is reported inside the block, and keep it from any outer ledger."""
    ledger = Ledger()
    token = _current.set(ledger)
    try:
        yield ledger
    finally:
        _current.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Drop all that is reported inside the block: for a second reading of the same input."""
    with recording():
        yield


@contextmanager
def repeating() -> Iterator[None]:
    """For work that is done again: pass on its warnings, and only the skips that are new."""
    outer = _current.get()
    known = set() if outer is None else set(outer.skipped_counts())
    with recording() as again:
        yield
    new = [entry for entry in again.skipped if (entry.source, entry.reason) not in known]
    replay(Ledger(new, again.warnings))


def skip(
    source: object,
    reason: str,
    items: Iterable[object],
    lines: Iterable[int] | None = None,
    *,
    routine: bool = False,
    total: int | None = None,
) -> None:
    """Report that `items` of `source` were not used, and why. They may be the first of `total`."""
    names = [str(item) for item in items]
    if not names:
        return
    ledger = _current.get()
    if ledger is None:
        level = logging.INFO if routine else logging.WARNING
        log.log(level, "%s: skipped %d (%s)", source, total or len(names), reason)
    else:
        numbers = None if lines is None else [int(line) for line in lines]
        ledger.skipped.append(Skipped(str(source), reason, names, numbers, routine, total))


def warn(message: str) -> None:
    """Tell the user, once a job, of something that limits the result."""
    ledger = _current.get()
    if ledger is None:
        log.warning("%s", message)
    elif message not in ledger.warnings:
        ledger.warnings.append(message)


def some_of(names: Sequence[str], most: int = 5) -> str:
    """List the first few, for a message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def keep(what: str, count: int) -> None:
    """Add to a count of things used, for run.json."""
    if (ledger := _current.get()) is not None:
        ledger.kept[what] += int(count)


def replay(ledger: Ledger) -> None:
    """Report here what was recorded elsewhere, as in a worker process."""
    for entry in ledger.skipped:
        skip(
            entry.source,
            entry.reason,
            entry.items,
            entry.lines,
            routine=entry.routine,
            total=entry.total,
        )
    for message in ledger.warnings:
        warn(message)
    for what, count in ledger.kept.items():
        keep(what, count)
