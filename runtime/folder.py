"""Output folders: filled out of sight, then put in place with their run.json."""

import json
import shutil
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.runtime.atomic import (
    flush_to_disk,
    make_folder,
    naming_full_disk,
    refuse_overwriting,
    replace_patiently,
    to_json,
    write_json,
)
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import Ledger, log
from pepcast.runtime.lock import sole_writer
from pepcast.runtime.making_room import Room, make_room, own_result
from pepcast.runtime.record import (
    DETAILS,
    EARLIER,
    RUN_RECORD,
    Result,
    checksum,
    files_in,
    parse_run_record,
    results_in,
)
from pepcast.runtime.scratch import as_finally_named, scratch_path
from pepcast.runtime.settings import settings_as_dict
from pepcast.runtime.version import OUTPUT_FORMAT_VERSION, VERSION

# A finished job's files wait here, with lists of the files that must first move, and then go.
_FINISHED, _IN_THE_WAY, _OUTDATED = ".finished", ".in-the-way.json", ".outdated.json"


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

    The earlier result of the same `command` goes, unless `update`. Nothing else is ever removed.
    """
    is_new = not output.exists()
    make_folder(output)
    # Entered last and left last: a signal must not leave the lock or the staging folder behind.
    with ExitStack() as signals:
        try:
            with sole_writer(output), naming_full_disk(output):
                _move_into_place(output)
                if not update:
                    _refuse_removing_inputs(own_result(output, command), inputs)
                with _staging(output) as staging:
                    yield staging
                    names = [path.relative_to(staging).as_posix() for path in files_in(staging)]
                    room = make_room(output, command, names, update=update, protected=protected)
                    _prepare(staging, output, names, inputs, room)
                    signals.enter_context(_uninterrupted())
                    _commit(staging, output, room)
        finally:
            if is_new:
                with suppress(OSError):
                    output.rmdir()


@contextmanager
def _staging(output: Path) -> Iterator[Path]:
    staging = scratch_path(output, "job")
    try:
        (staging / DETAILS).mkdir(parents=True)
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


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
    written = [path.relative_to(job.folder).as_posix() for path in files_in(job.folder)]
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
        "inputs": [{"path": str(path), "sha256": checksum(path)} for path in inputs],
        "outputs": sorted({*written, *carried_over}),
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
    if (folder / _FINISHED).is_dir():
        _move_into_place(folder)
        # Taking the lock of a job that was killed clears its file away.
        with suppress(InputError), sole_writer(folder):
            pass


def _refuse_removing_inputs(earlier: Result | None, inputs: Sequence[Path]) -> None:
    if earlier is None:
        return
    # A folder with another command's result in it is given for that result, which will stay.
    is_shared = len(results_in(earlier.folder)) > 1
    inside = [
        path
        for path in inputs
        if _lies_in(path, earlier.folder) and not (is_shared and path.samefile(earlier.folder))
    ]
    for name in earlier.names:
        refuse_overwriting(earlier.path(name), inputs)
        for path in inside:
            if _lies_in(earlier.path(name), path):
                raise InputError(
                    f"{path} is an input, and would be replaced. Choose another output."
                )


def _prepare(
    staging: Path, output: Path, names: Sequence[str], inputs: Sequence[Path], room: Room
) -> None:
    """Check all that could stop the move, and list what must make room for it."""
    for name in names:
        refuse_overwriting(output / name, inputs)
        if (output / name).is_dir():
            raise InputError(f"{output / name} is a folder, but the job writes a file. Move it.")
        flush_to_disk(staging / name)
    for target in (*(output / name for name in names), *room.moves.values()):
        if not _lies_in(target.parent, output):
            raise InputError(f"{target.parent} is a link that leaves the output. Move it away.")
        make_folder(target.parent)

    def relative(path: Path) -> str:
        return path.relative_to(output).as_posix()

    moves = {relative(path): relative(aside) for path, aside in room.moves.items()}
    write_json(moves, staging / _IN_THE_WAY)
    outdated = [relative(path) for path in room.outdated if path.is_relative_to(output)]
    write_json(sorted(outdated), staging / _OUTDATED)


def _commit(staging: Path, output: Path, room: Room) -> None:
    """One rename makes the job final."""
    shutil.rmtree(output / _FINISHED, ignore_errors=True)
    staging.rename(output / _FINISHED)
    _move_into_place(output)
    for warning in room.warnings:
        log.warning("%s", as_finally_named(warning))


def _move_into_place(output: Path) -> None:
    """Move a finished job's files out. After a kill half way, the next call completes the move."""
    finished = output / _FINISHED
    if finished.is_symlink() or not (finished / _OUTDATED).is_file():
        return
    try:
        _move_aside(output, finished / _IN_THE_WAY)
        # run.json goes last: it vouches for the files that it lists.
        for source in sorted(files_in(finished), key=lambda path: path == finished / RUN_RECORD):
            if source.name not in (_IN_THE_WAY, _OUTDATED):
                _move(source, output / source.relative_to(finished), output)
        _remove_outdated(output, finished / _OUTDATED)
    except PermissionError as error:
        raise InputError(
            f"{error.filename2 or error.filename} cannot be replaced: another program may have it "
            f"open. The finished result is kept in {finished}. Close that program, and run "
            f'`pepcast report "{output}"` to put the result in place.'
        ) from None
    shutil.rmtree(finished, ignore_errors=True)


def _move_aside(output: Path, listing: Path) -> None:
    with suppress(FileNotFoundError, ValueError, TypeError, AttributeError):
        for name, aside in json.loads(listing.read_bytes()).items():
            # Once a file has moved, its name may hold the new one.
            if not (output / aside).exists():
                _move(output / name, output / aside, output)


def _move(source: Path, target: Path, output: Path) -> None:
    if _lies_in(source.parent, output) and _lies_in(target.parent, output):
        # A reader in another process may be completing the same move.
        with suppress(FileNotFoundError):
            replace_patiently(source, target)


def _remove_outdated(output: Path, listing: Path) -> None:
    with suppress(FileNotFoundError, ValueError, TypeError):
        for name in json.loads(listing.read_bytes()):
            if _lies_in(output / name, output) and (output / name).is_file():
                (output / name).unlink()
    for folder in (*sorted((output / EARLIER).glob("**/"), reverse=True), output / EARLIER):
        with suppress(OSError):
            folder.rmdir()


def _lies_in(path: Path, folder: Path) -> bool:
    # Lists and links in a folder may have been edited: nothing outside it is ours to touch.
    return path.resolve().is_relative_to(folder.resolve())


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM, so that old and new results do not mix."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        for received in held:
            signal.raise_signal(received)
