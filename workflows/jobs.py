"""The frame around every job: check inputs, record what is skipped, put outputs in place."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.file_format import Kind, format_of
from pepcast.data.files import text_head
from pepcast.data.tables.write import write_table
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import Ledger, log, recording
from pepcast.runtime.outputs.atomic import (
    StrPath,
    check_writable,
    refuse_overwriting,
    remove_partials,
)
from pepcast.runtime.outputs.backup import back_up, backing_up, is_result_of
from pepcast.runtime.outputs.folder import Job, staged_folder, write_run_record
from pepcast.runtime.outputs.lock import sole_writer
from pepcast.runtime.outputs.overwrite import as_finally_named, own_result
from pepcast.runtime.outputs.record import DETAILS, REPORT, RUN_RECORD, SKIPPED, Result, folder_name
from pepcast.runtime.parallel.threads import limited_threads

_STORE = ".stored"
_PEPTIDE = re.compile(r"(?:[A-Z](?:\[[^]]+\])?){5,}")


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
    models: StrPath | None = None,
) -> Iterator[Job]:
    """Run a job that fills a folder; run.json, skipped.tsv and report.html are added.

    `inputs` may hold paths, DataFrames and None. With `update`, the command's earlier outputs
    stay. The files of the `models` that it uses are never removed.
    """
    folder, paths = Path(output), _existing_paths(inputs)
    staged = staged_folder(
        folder, paths, update=update, command=command, protected=files_of_models(models)
    )
    with staged as staging, limited_threads(settings.threads), _reporting() as ledger:
        earlier = own_result(folder, command) if update else None
        carried_over = _staying(earlier) if earlier else []
        job = Job(staging, folder / _STORE / folder_name(command))
        try:
            with job.stage("total"):
                yield job
        finally:
            # A job that stored nothing leaves nothing.
            for empty in (job.store, job.store.parent):
                with suppress(OSError):
                    empty.rmdir()
        if ledger.skipped:
            write_table(_skipped_table(ledger), staging / SKIPPED)
        write_run_record(job, command, paths, settings, ledger, carried_over=carried_over)
        _draw_report(staging)
    _name_skipped_file(folder / SKIPPED, ledger)


@contextmanager
def file_job(
    output: StrPath | None,
    inputs: Iterable[Any],
    *,
    command: str,
    settings: Settings,
) -> Iterator[Ledger]:
    """Run a job that writes one file, or none; skipped rows are named in a file beside it."""
    paths = _existing_paths(inputs)
    threads = limited_threads(settings.threads)
    if output is None:
        with threads, _reporting() as ledger:
            yield ledger
        return
    target, skipped = Path(output), Path(f"{os.fspath(output)}.{SKIPPED}")
    check_writable(target)
    refuse_overwriting(target, paths)
    refuse_overwriting(skipped, paths)
    with sole_writer(target):
        remove_partials(target)
        if not is_result_of(target, command):
            _refuse_replacing_raw_data(target)
        with backing_up(target, command), threads, _reporting() as ledger:
            yield ledger
        with backing_up(skipped, command):
            if ledger.skipped:
                write_table(_skipped_table(ledger), skipped)
            else:
                back_up(skipped, command)
                skipped.unlink(missing_ok=True)
    _name_skipped_file(skipped, ledger)


def _refuse_replacing_raw_data(output: Path) -> None:
    """`-o *.mzML`, with the output's name forgotten, names a run."""
    if not output.is_file() or not output.stat().st_size:
        return
    found = format_of(output)
    if found.name == "text" or not found.kind & (Kind.RUN | Kind.FASTA):
        return
    # An MGF file is a library if its spectra name their peptides.
    if found.kind & Kind.LIBRARY and re.search(r"^SEQ=", text_head(output), re.MULTILINE):
        return
    raise InputError(
        f"{output} is {found.words}, which pepcast never replaces. Give the output a name of its "
        "own after -o."
    )


def files_of_models(models: StrPath | None) -> list[Path]:
    if models is not None and Path(models).is_file():
        return [Path(models)]
    weights = [] if models is None else sorted(Path(models).glob("*.safetensors"))
    return [*weights, *(path.with_suffix(".json") for path in weights)]


def _staying(earlier: Result) -> list[str]:
    """The earlier job's files that stay in place. Its plots do not: a report is of one job."""
    return [
        name
        for name in earlier.names
        if name not in (RUN_RECORD, REPORT, SKIPPED)
        and Path(name).parent != Path(DETAILS)
        and earlier.path(name) == earlier.folder / name
        and earlier.path(name).is_file()
    ]


def _draw_report(folder: Path) -> None:
    from pepcast.report.page import write_page

    write_page(folder)


def _existing_paths(inputs: Iterable[Any]) -> list[Path]:
    paths = [Path(item) for item in inputs if isinstance(item, str | os.PathLike)]
    for path in paths:
        if not path.exists():
            advice = "Check the path."
            if _PEPTIDE.fullmatch(str(path)):
                advice = "Give peptides in a table, or as a list to pepcast.Predictor."
            raise InputError(f"{path}: no such file. {advice}")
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
    routine = ledger.routine_skips()
    for (source, reason), count in ledger.skipped_counts().items():
        level = logging.INFO if (source, reason) in routine else logging.WARNING
        log.log(level, "%s: skipped %s (%s)", as_finally_named(source), f"{count:,}", reason)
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
                "source": as_finally_named(entry.source),
                "line": pd.array(entry.lines or [pd.NA] * len(entry.items), dtype="Int64"),
                "item": entry.items,
                "reason": as_finally_named(entry.reason),
            }
        )
        for entry in ledger.skipped
    )


def _name_skipped_file(path: Path, ledger: Ledger) -> None:
    if ledger.skipped:
        level = logging.INFO if all(entry.routine for entry in ledger.skipped) else logging.WARNING
        log.log(level, "What was skipped is listed in %s", as_finally_named(str(path)))
