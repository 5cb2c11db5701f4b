"""The one loop over runs: each is worked on alone, so that a bad one does not lose the rest."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from pepcast.conf.executor import ExecutorSettings
from pepcast.data.files import file_stem
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.parallel.executors import run_tasks
from pepcast.runtime.progress import track

Source = TypeVar("Source", bound=TableSource)
Outcome = TypeVar("Outcome")


def name_runs(sources: Sequence[Source]) -> dict[str, Source]:
    """Name each run by its file, and a DataFrame by its position."""
    if not sources:
        raise InputError("No run is given. Give one or more.")
    names = [
        f"run{number}" if isinstance(source, pd.DataFrame) else file_stem(source)
        for number, source in enumerate(sources, 1)
    ]
    runs: dict[str, Source] = {}
    for name, source in zip(names, sources, strict=True):
        if name in runs:
            raise InputError(
                f"{names.count(name)} runs are named {name!r}: {source_name(source)} is also "
                f"named {name!r}. Give each run once, under its own name."
            )
        runs[name] = source
    return runs


def each_run(
    work: Callable[[Source], Outcome],
    runs: Mapping[str, Source],
    title: str,
    executor: ExecutorSettings | None = None,
    *,
    one_must_work: bool = True,
) -> Iterator[tuple[str, Outcome]]:
    """Yield the name and the outcome of each run as it ends; with no `executor`, in this process.

    A run whose work raises an InputError is reported as skipped. If all do, and `one_must_work`,
    the job ends.
    """
    attempt = partial(_attempt, work)
    outcomes = (
        run_tasks(attempt, runs.values(), executor) if executor else map(attempt, runs.values())
    )
    errors: dict[str, InputError] = {}
    for name, outcome in zip(runs, track(outcomes, title, len(runs), unit="run"), strict=True):
        if isinstance(outcome, InputError):
            errors[name] = outcome
        else:
            yield name, outcome
    if one_must_work and errors and len(errors) == len(runs):
        others = f" Nor can any other of the {len(runs)} runs be used." if len(runs) > 1 else ""
        raise InputError(f"{next(iter(errors.values()))}{others}")
    for name, error in errors.items():
        source = source_name(runs[name])
        ledger.skip(source, str(error).removeprefix(f"{source}: "), [name])


def usable_runs(runs: Mapping[str, Source], check: Callable[[Source], Any]) -> dict[str, Source]:
    """Set aside, before the long work, the runs that a quick `check` refuses."""
    return {name: runs[name] for name, _ in each_run(check, runs, "Checking")}


def lost_runs(given: int, used: int) -> list[str]:
    """The sentence that a headline needs if runs were left out."""
    return [f"{given - used} of {given} runs could not be used."] if used < given else []


def _attempt(work: Callable[[Source], Outcome], source: Source) -> Outcome | InputError:
    try:
        return work(source)
    except InputError as error:
        return error
