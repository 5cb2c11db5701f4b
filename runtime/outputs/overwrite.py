"""Put a finished job's files in place, and back up whatever pepcast could not make again."""

import json
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from pepcast.runtime.digest import checksum, file_names
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import log, some_of
from pepcast.runtime.outputs.atomic import make_folder, unused_name, write_json
from pepcast.runtime.outputs.record import (
    BACKUPS,
    DETAILS,
    EARLIER,
    REPORT,
    RUN_RECORD,
    SKIPPED,
    Result,
    command_family,
    folder_name,
    results_in,
)

# A job's files are written in the first folder, and wait in the second with their plan.
STAGING, FINISHED, _PLAN = "pepcast", ".finished", ".plan.json"


@dataclass
class OverwritePlan:
    """What becomes of the files that are there, by their paths within the output folder."""

    # Those of other commands' results, and where each goes.
    moves: dict[str, str] = field(default_factory=dict)
    # Those of the command's own earlier result that no new file replaces.
    outdated: list[str] = field(default_factory=list)
    # Only a file that still has the checksum that it was written with is lost.
    checksums: dict[str, str | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def own_result(output: Path, command: str) -> Result | None:
    """The earlier result of the same command, which alone a job may replace."""
    family = command_family(command)
    return next((result for result in results_in(output) if result.command == family), None)


def plan_overwrite(
    output: Path, command: str, names: Sequence[str], *, update: bool, protected: Sequence[Path]
) -> OverwritePlan:
    """Plan for a job that has written `names`. With `update`, its earlier files need not go.

    `protected` files are never lost, even if they are of its own earlier result.
    """
    plan, in_use = OverwritePlan(), {path.resolve() for path in protected}
    if own := own_result(output, command):
        for name in own.names:
            path = own.path(name)
            if not path.is_relative_to(output) or path.resolve() in in_use:
                continue
            place = path.relative_to(output).as_posix()
            plan.checksums[place] = own.checksum(name)
            if place not in names and (not update or name in names or _is_for_the_report(name)):
                plan.outdated.append(place)
    for result in results_in(output):
        if result.command != command_family(command):
            _set_aside(result, names, plan)
    return plan


def commit(staging: Path, output: Path, plan: OverwritePlan) -> None:
    """One rename makes the job final."""
    write_json(asdict(plan), staging / _PLAN)
    shutil.rmtree(output / FINISHED, ignore_errors=True)
    try:
        staging.rename(output / FINISHED)
        move_into_place(output)
    finally:
        # After Ctrl-C or SIGTERM: old and new results must not mix.
        move_into_place(output)


def is_waiting(output: Path) -> bool:
    """Whether a finished job's files are yet to be put in place."""
    return (output / FINISHED / RUN_RECORD).is_file() and not (output / FINISHED).is_symlink()


def move_into_place(output: Path) -> None:
    """Call with the folder's lock. After a kill half way, the next call completes the move."""
    if not is_waiting(output):
        return
    finished, plan = output / FINISHED, OverwritePlan()
    with suppress(FileNotFoundError, ValueError, TypeError):
        plan = OverwritePlan(**json.loads((finished / _PLAN).read_bytes()))
    # run.json goes last: it vouches for the files that it lists.
    names = sorted(set(file_names(finished)) - {_PLAN}, key=lambda name: name == RUN_RECORD)
    try:
        for name, aside in plan.moves.items():
            # Once a file has moved, its name may hold the new one.
            if (output / name).is_file() and not (output / aside).exists():
                _move(output / name, output / aside, output)
        _back_up_changed(output, [*names, *plan.outdated], plan)
        for name in plan.outdated:
            if lies_in((output / name).parent, output) and (output / name).is_file():
                (output / name).unlink()
        for name in names:
            _move(finished / name, output / name, output)
    except PermissionError as error:
        held = error.filename2 if FINISHED in str(error.filename) else error.filename
        raise InputError(
            f"{held} cannot be replaced: another program may have it open. The finished result is "
            f'kept in {finished}. Close that program, and run `pepcast report "{output}"` to put '
            "the result in place."
        ) from None
    shutil.rmtree(finished, ignore_errors=True)
    for folder in sorted((output / EARLIER).glob("**/"), reverse=True):
        with suppress(OSError):
            folder.rmdir()
    for warning in plan.warnings:
        log.warning("%s", as_finally_named(warning))


def as_finally_named(text: str) -> str:
    """Spell the paths in `text` as they will be once the job that holds them has finished."""
    return re.sub(rf"[/\\]+\.{STAGING}\.[0-9a-f]{{8}}\.partial", "", text)


def lies_in(path: Path, folder: Path) -> bool:
    # Lists and links in a folder may have been edited: nothing outside it is ours to touch.
    return path.resolve().is_relative_to(folder.resolve())


def _back_up_changed(output: Path, names: Sequence[str], plan: OverwritePlan) -> None:
    """Looked at only now, as the user may save a file while the finished result waits for it."""
    changed = [
        name
        for name in names
        if (output / name).is_file()
        and lies_in((output / name).parent, output)
        and (
            (found := checksum(output / name)) is None
            or found not in (plan.checksums.get(name), checksum(output / FINISHED / name))
        )
    ]
    for name in changed:
        _move(output / name, _vacant(output / BACKUPS / name), output)
    if changed:
        log.warning(
            "Moved to %s, as these may hold work of yours: %s",
            as_finally_named(str(output / BACKUPS)),
            some_of(sorted(changed, key=_is_for_the_report)),
        )


def _set_aside(result: Result, needed: Sequence[str], plan: OverwritePlan) -> None:
    """Move only what is needed, so that models and tables stay where scripts expect them."""
    output = result.folder
    home = output / EARLIER / folder_name(result.command) if result.home == output else result.home
    # The record goes first: from then on, its files are looked for in both places.
    moved = [
        name
        for name in dict.fromkeys([RUN_RECORD, *result.names])
        if (name in needed or _is_for_the_report(name))
        and result.path(name) == output / name
        and (output / name).is_file()
    ]
    plan.moves |= {name: _vacant(home / name).relative_to(output).as_posix() for name in moved}
    if shown := [name for name in moved if not name.startswith(f"{DETAILS}/")]:
        plan.warnings.append(
            f"{output} holds a result of `{result.command}`, which stays usable. Its "
            f"{', '.join(shown)} moved to {home}"
        )


def _move(source: Path, target: Path, output: Path) -> None:
    if not (lies_in(source.parent, output) and lies_in(target.parent, output)):
        raise InputError(f"{target.parent} is a link that leaves the output. Move it away.")
    make_folder(target.parent)
    source.replace(target)


def _is_for_the_report(name: str) -> bool:
    return name in (RUN_RECORD, REPORT, SKIPPED) or name.startswith(f"{DETAILS}/")


def _vacant(path: Path) -> Path:
    return unused_name(path, "copy") if path.exists() else path
