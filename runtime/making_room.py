"""Decide what must go, and what must move, before a job's files take their places in a folder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pepcast.runtime.atomic import unused_name
from pepcast.runtime.record import (
    DETAILS,
    EARLIER,
    REPORT,
    RUN_RECORD,
    Result,
    command_family,
    folder_name,
    results_in,
)


@dataclass
class Room:
    """All paths lie in the output folder."""

    moves: dict[Path, Path] = field(default_factory=dict)
    outdated: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def own_result(output: Path, command: str) -> Result | None:
    """The earlier result of the same command, which alone a job may replace."""
    family = command_family(command)
    return next((result for result in results_in(output) if result.command == family), None)


def make_room(
    output: Path, command: str, names: Sequence[str], *, update: bool, protected: Sequence[Path]
) -> Room:
    """Plan for a job that has written `names`. With `update`, its earlier files need not go.

    `protected` files are never removed, even if they are of its own earlier result.
    """
    own = own_result(output, command)
    never = {path.resolve() for path in protected}
    replaceable = {
        own.path(name): name
        for name in (own.names if own else [])
        if own and own.path(name).resolve() not in never
    }
    needed = {output / name for name in names}
    room = Room()
    room.outdated = [
        path
        for path, name in replaceable.items()
        if path not in needed and (not update or name in names or _is_for_the_report(name))
    ]
    others = [result for result in results_in(output) if result.command != command_family(command)]
    for result in others:
        _set_aside(result, needed, room)
    for path in sorted(needed - replaceable.keys() - room.moves.keys()):
        if path.is_file():
            room.moves[path] = _vacant(output / EARLIER / "files" / path.relative_to(output))
            room.warnings.append(f"{path} was in the way, and was moved to {room.moves[path]}")
    return room


def _set_aside(result: Result, needed: set[Path], room: Room) -> None:
    """Move only what is needed, so that models and tables stay where scripts expect them."""
    output = result.folder
    home = output / EARLIER / folder_name(result.command) if result.home == output else result.home
    moved = []
    # The record goes first: from then on, its files are looked for in both places.
    for name in dict.fromkeys([RUN_RECORD, *result.names]):
        path = output / name
        is_wanted = path in needed or _is_for_the_report(name)
        if is_wanted and result.path(name) == path and path.is_file():
            room.moves[path] = _vacant(home / name)
            moved.append(name)
    if shown := [name for name in moved if not name.startswith(f"{DETAILS}/")]:
        room.warnings.append(
            f"{output} holds a result of `{result.command}`, which stays usable. Its "
            f"{', '.join(shown)} moved to {home}"
        )


def _is_for_the_report(name: str) -> bool:
    return name in (RUN_RECORD, REPORT, "skipped.tsv") or name.startswith(f"{DETAILS}/")


def _vacant(path: Path) -> Path:
    return unused_name(path, "copy") if path.exists() else path
