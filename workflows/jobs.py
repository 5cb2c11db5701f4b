"""The frame around every job: check inputs, record what is skipped, put outputs in place."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.tables.write import write_table
from pepcast.runtime.atomic import StrPath, check_writable, refuse_overwriting
from pepcast.runtime.errors import InputError
from pepcast.runtime.folder import Job, staged_folder, write_run_record
from pepcast.runtime.ledger import Ledger, log, recording
from pepcast.runtime.scratch import as_finally_named


def as_list(inputs: Any) -> list[Any]:
    """Accept one input, several or none."""
    if inputs is None:
        return []
    return [inputs] if isinstance(inputs, str | os.PathLike | pd.DataFrame) else list(inputs)


@contextmanager
def folder_job(
    command: str,
    output: StrPath,
    inputs: Iterable[Any],
    settings: Settings,
    *,
    update: bool = False,
) -> Iterator[Job]:
    """Run a job that fills a folder; run.json, skipped.tsv and report.html are added.

    `inputs` may hold paths, DataFrames and None. With `update`, earlier outputs stay.
    """
    paths = _existing_paths(inputs)
    with staged_folder(Path(output), paths, update=update) as staging, _reporting() as ledger:
        if update and (Path(output) / "details").is_dir():
            shutil.copytree(Path(output) / "details", staging / "details", dirs_exist_ok=True)
        job = Job(staging)
        with job.stage("total"):
            yield job
        if ledger.skipped:
            write_table(_skipped_table(ledger), staging / "skipped.tsv")
        write_run_record(job, command, paths, settings, ledger)
        _draw_report(staging)
    if ledger.skipped or update:
        _name_skipped_file(Path(output) / "skipped.tsv", ledger)


@contextmanager
def file_job(output: StrPath | None, inputs: Iterable[Any]) -> Iterator[Ledger]:
    """Run a job that writes one file, or none; skipped rows are named in a file beside it."""
    paths = _existing_paths(inputs)
    if output is not None:
        check_writable(Path(output))
        refuse_overwriting(Path(output), paths)
    with _reporting() as ledger:
        yield ledger
    if output is not None:
        skipped = Path(f"{os.fspath(output)}.skipped.tsv")
        refuse_overwriting(skipped, paths)
        if ledger.skipped:
            write_table(_skipped_table(ledger), skipped)
        _name_skipped_file(skipped, ledger)


def _draw_report(folder: Path) -> None:
    from pepcast.report.page import write_page

    write_page(folder)


def _existing_paths(inputs: Iterable[Any]) -> list[Path]:
    paths = [Path(item) for item in inputs if isinstance(item, str | os.PathLike)]
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file. Check the path.")
        if not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is a pipe or a device, read only once. Save it as a file.")
    return paths


@contextmanager
def _reporting() -> Iterator[Ledger]:
    with recording() as ledger:
        try:
            yield ledger
        except InputError as error:
            if not ledger.skipped:
                raise
            # When nothing is left to work on, the cause is in what was skipped.
            raise InputError(f"{error} {_commonest_skips(ledger)}") from None
    for (source, reason), count in ledger.skipped_counts().items():
        log.warning("%s: skipped %s (%s)", as_finally_named(source), f"{count:,}", reason)
    for message in ledger.warnings:
        log.warning("%s", as_finally_named(message))


def _commonest_skips(ledger: Ledger) -> str:
    parts = []
    for (source, reason), count in ledger.skipped_counts().most_common(3):
        first = next(e for e in ledger.skipped if (e.source, e.reason) == (source, reason))
        line = f"line {first.lines[0]}: " if first.lines else ""
        parts.append(f"{count:,} in {source} ({reason}; first, {line}{first.items[0][:60]})")
    return f"Skipped before that: {'; '.join(parts)}."


def _skipped_table(ledger: Ledger) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {
                "source": entry.source,
                "line": pd.array(entry.lines or [pd.NA] * len(entry.items), dtype="Int64"),
                "item": entry.items,
                "reason": entry.reason,
            }
        )
        for entry in ledger.skipped
    )


def _name_skipped_file(path: Path, ledger: Ledger) -> None:
    if ledger.skipped:
        log.warning("What was skipped is listed in %s", as_finally_named(str(path)))
    else:
        path.unlink(missing_ok=True)
