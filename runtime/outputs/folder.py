"""Output folders: filled out of sight, then put in place with their run.json."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.runtime.digest import checksum, file_names
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import Ledger, log
from pepcast.runtime.outputs.atomic import (
    flush_to_disk,
    make_folder,
    naming_full_disk,
    partial_path,
    refuse_overwriting,
    remove,
    remove_partials,
    to_json,
    write_json,
)
from pepcast.runtime.outputs.lock import sole_writer
from pepcast.runtime.outputs.overwrite import (
    STAGING,
    as_finally_named,
    commit,
    is_waiting,
    lies_in,
    move_into_place,
    own_result,
    plan_overwrite,
)
from pepcast.runtime.outputs.record import (
    DETAILS,
    RUN_RECORD,
    Result,
    parse_run_record,
    record_checksum,
    results_in,
)
from pepcast.runtime.settings import settings_as_dict
from pepcast.runtime.version import OUTPUT_FORMAT_VERSION, VERSION


@dataclass
class Job:
    """A running job. It writes into `folder`, which is not yet the user's output folder."""

    folder: Path
    # In the user's folder, and made on first use: what a killed or repeated job need not redo.
    store: Path
    summary: dict[str, Any] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)

    @property
    def details(self) -> Path:
        """Where the Parquet tables go that the report is drawn from."""
        return self.folder / DETAILS

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Announce and time one stage of the work."""
        log.debug("%s", name)
        start = time.perf_counter()
        yield
        self.timings[name] = round(self.timings.get(name, 0.0) + time.perf_counter() - start, 3)


@contextmanager
def staged_folder(
    output: Path,
    inputs: Sequence[Path],
    *,
    update: bool,
    command: str = "",
    protected: Sequence[Path] = (),
) -> Iterator[Path]:
    """Yield a hidden folder whose files move into `output` once the block has succeeded.

    The earlier result of the same `command` goes, unless `update`. Nothing else is ever lost.
    """
    is_new = not output.exists()
    make_folder(output)
    try:
        with sole_writer(output), naming_full_disk(output), _staging(output) as staging:
            move_into_place(output)
            earlier = own_result(output, command)
            if earlier and not update:
                _refuse_removing_inputs(earlier, inputs)
            yield staging
            _record_checksums(staging, earlier)
            names = file_names(staging)
            _check_and_flush(staging, output, names, inputs)
            plan = plan_overwrite(output, command, names, update=update, protected=protected)
            commit(staging, output, plan)
    finally:
        if is_new:
            with suppress(OSError):
                output.rmdir()


@contextmanager
def _staging(output: Path) -> Iterator[Path]:
    remove_partials(output / STAGING)
    staging = partial_path(output / STAGING)
    try:
        (staging / DETAILS).mkdir(parents=True)
        yield staging
    finally:
        remove(staging)


def write_run_record(
    job: Job,
    command: str,
    inputs: Sequence[Path],
    settings: Settings,
    ledger: Ledger,
    *,
    carried_over: Sequence[str] = (),
) -> None:
    """`carried_over` names the files of an earlier job that stay part of this result."""
    routine = ledger.routine_skips()
    record = {
        "format_version": OUTPUT_FORMAT_VERSION,
        "version": VERSION,
        "command": command,
        "summary": job.summary,
        "warnings": ledger.warnings,
        "kept": dict(ledger.kept),
        "skipped": [
            {"source": source, "reason": reason, "count": count}
            | ({"routine": True} if (source, reason) in routine else {})
            for (source, reason), count in ledger.skipped_counts().items()
        ],
        "inputs": [{"path": str(path), "sha256": _input_checksum(path)} for path in inputs],
        "outputs": sorted({*file_names(job.folder), *carried_over}),
        "timings": job.timings,
        "settings": settings_as_dict(settings),
    }
    # A job inside another, as in the demo, reads and writes in the outer one's hidden folder.
    write_json(json.loads(as_finally_named(to_json(record))), job.folder / RUN_RECORD)


def read_run_record(folder: Path) -> dict[str, Any]:
    """The record of the latest result in `folder`."""
    _complete_last_job(folder)
    return parse_run_record(folder)


def find_result(folder: Path, *commands: str) -> Result:
    """The latest result of one of `commands`. Read its files through `Result.path`."""
    _complete_last_job(folder)
    for result in results_in(folder):
        if result.command in commands:
            return result
    written_by = parse_run_record(folder).get("command")
    wanted = " or ".join(f"`{command}`" for command in commands)
    raise InputError(
        f"{folder}: was written by `{written_by}`. Give the output folder of {wanted}."
    )


def _complete_last_job(folder: Path) -> None:
    if is_waiting(folder):
        with sole_writer(folder):
            move_into_place(folder)


def _input_checksum(path: Path) -> str | None:
    """A folder of results goes by its run.json."""
    return checksum(path / RUN_RECORD if (path / RUN_RECORD).is_file() else path)


def _record_checksums(staging: Path, earlier: Result | None) -> None:
    """By these, the next job tells which files the user has changed."""
    record = parse_run_record(staging)
    # A file that stays from an earlier job may have been changed already.
    staying = {name: earlier.checksum(name) for name in record["outputs"]} if earlier else {}
    written = {name: checksum(staging / name) for name in file_names(staging) if name != RUN_RECORD}
    record["output_sha256"] = staying | written
    write_json(record | {"sha256": record_checksum(record)}, staging / RUN_RECORD)


def _refuse_removing_inputs(earlier: Result, inputs: Sequence[Path]) -> None:
    # A folder with another command's result in it is given for that result, which will stay.
    is_shared = len(results_in(earlier.folder)) > 1
    inside = [
        path
        for path in inputs
        if lies_in(path, earlier.folder) and not (is_shared and path.samefile(earlier.folder))
    ]
    for name in earlier.names:
        refuse_overwriting(earlier.path(name), inputs)
        for path in inside:
            if lies_in(earlier.path(name), path):
                raise InputError(
                    f"{path} is an input, and would be replaced. Choose another output."
                )


def _check_and_flush(
    staging: Path, output: Path, names: Sequence[str], inputs: Sequence[Path]
) -> None:
    """Find what would stop the move while the old results are still whole."""
    for name in names:
        target = output / name
        refuse_overwriting(target, inputs)
        if target.is_dir():
            raise InputError(f"{target} is a folder, but the job writes a file. Move it.")
        if not lies_in(target.parent, output):
            raise InputError(f"{target.parent} is a link that leaves the output. Move it away.")
        make_folder(target.parent)
        flush_to_disk(staging / name)
