"""The folder that the page was started in, and that it never leaves."""

import os
from pathlib import Path
from typing import Any

from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import atomic_path

# The folders in which Bruker, Agilent and Waters instruments store one run.
_RUN_FOLDERS = (".d", ".raw")


class Workspace:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def resolve(self, name: str) -> Path:
        """The real path of `name`, if it lies inside once every link is followed."""
        if not self.holds(name):
            raise InputError(
                f"{name} is outside {self.root}. Move it here, or start `pepcast ui` "
                "in a folder that holds it."
            )
        return (self.root / name).resolve()

    def holds(self, name: str | Path) -> bool:
        try:
            return (self.root / name).resolve().is_relative_to(self.root)
        except (OSError, RuntimeError, ValueError):
            return False

    def relative(self, name: str) -> str:
        """How the page names a path that a job was given."""
        return Path(os.path.relpath((self.root / name).resolve(), self.root)).as_posix()

    def check_input(self, name: str) -> None:
        """A job that is given a folder follows the links in it, so those must stay inside too."""
        for folder, folders, files in os.walk(self.resolve(name)):
            for entry in (Path(folder, each) for each in folders + files):
                if entry.is_symlink():
                    self.resolve(str(entry.relative_to(self.root)))

    def check_output(self, name: str) -> None:
        if self.resolve(name) == self.root:
            raise InputError("Name a file or folder for the output, inside this folder.")
        self.check_input(name)
        self.resolve(f"{name}.skipped.tsv")

    def write(self, name: str, text: str) -> None:
        with atomic_path(self.resolve(name)) as scratch:
            scratch.write_text(text, "utf-8")

    def listing(self, name: str) -> list[dict[str, Any]]:
        """The folders, then the files, of the folder `name`. A run that is a folder is a file."""
        folder = self.resolve(name)
        entries = [
            {
                "name": path.name,
                "path": path.relative_to(self.root).as_posix(),
                "bytes": _size(path),
            }
            for path in sorted(folder.iterdir(), key=lambda path: path.name.lower())
            if not path.name.startswith(".") and self.holds(path) and path.exists()
        ]
        return sorted(entries, key=lambda entry: entry["bytes"] is not None)


def _size(path: Path) -> int | None:
    if not path.is_dir():
        return path.stat().st_size
    if path.suffix.lower() not in _RUN_FOLDERS:
        return None
    try:
        return sum(part.lstat().st_size for part in path.iterdir())
    except OSError:
        return 0
