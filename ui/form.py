"""A filled-in form: the fields that apply, and the command lines that it stands for."""

import hashlib
import os
import re
import shlex
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.libraries.write import FORMATS
from pepcast.runtime.errors import InputError
from pepcast.runtime.overrides import split_line
from pepcast.runtime.settings import load_settings
from pepcast.ui.catalogue import CHAIN, CHAIN_KINDS, CONFIG, LAYOUTS, OTHER_SETTINGS, Field, Layout
from pepcast.ui.workspace import Workspace

_LISTS = ".pepcast/lists"
# A file's name has a folder or an extension. NP_000537.3 has neither.
_LIKE_A_FILE = re.compile(r"\S*[/\\].*|.*\.(txt|[tc]sv|xlsx?|parquet|gz)", re.IGNORECASE)


class Form:
    """`typed` has the text of each field, which holds one value a line."""

    def __init__(self, layout: Layout, typed: dict[str, str], workspace: Workspace) -> None:
        self.layout, self.name, self.typed, self.workspace = layout, layout.name, typed, workspace
        self._further = split_line(typed.get(OTHER_SETTINGS.name, ""))
        pairs = (override.partition("=") for override in self._further)
        self.other_settings = {key.strip("+ "): value for key, _, value in pairs}
        said = self.other_settings | {name: text for name, text in typed.items() if text}
        self.fields = {field.name: field for field in layout.fields if field.applies(said)}
        self.values = {name: _values(field, typed) for name, field in self.fields.items()}
        # The files that must be written for the job, and their text.
        self.pasted: dict[str, str] = {}
        if (names := self.values.get("proteins")) and not self._is_one_file(names):
            text = "\n".join(names) + "\n"
            file = f"{_LISTS}/{hashlib.sha256(text.encode()).hexdigest()[:12]}.txt"
            self.values["proteins"], self.pasted = [file], {file: text}
        if self.output and self.extensions:
            self.values["output"][0] = _with_extension(self.output, self.extensions)

    def value(self, name: str) -> str | None:
        return next(iter(self.values.get(name, [])), None)

    @property
    def output(self) -> str | None:
        return self.value("output")

    @property
    def extensions(self) -> tuple[str, ...]:
        """Those that the output may have; none if its own decides the format."""
        if format := FORMATS.get(self.value("format") or ""):
            return format.extensions
        return (".zip",) if self.name == "share" else ()

    @property
    def inputs(self) -> list[tuple[Field, str]]:
        files = (field for field in self.fields.values() if field.holds == "input")
        return [(field, name) for field in files for name in self.values[field.name]]

    def steps(self) -> list["Form"]:
        """The form of each job that this one starts."""
        if self.name != CHAIN:
            return [self]
        kind = CHAIN_KINDS.get(self.typed.get("kind", ""), "dia")
        found, changed = (
            Path(self.output, name).as_posix() if self.output else ""
            for name in ("search", "quant")
        )
        return [
            self._as(LAYOUTS[f"search {kind}"], output=found),
            self._as(LAYOUTS[f"quant {kind}"], inputs=found, output=changed),
        ]

    def settings(self, without: Iterable[str] = ()) -> Settings:
        """Those that the job gets, or would get `without` some fields."""
        config = self.value(CONFIG.name)
        return load_settings(
            self._overrides(set(without)), self.workspace.resolve(config) if config else None
        )

    def words(self) -> list[str]:
        """What follows `pepcast` on the command line."""
        words = self.name.split()
        arguments = (f for f in self.fields.values() if not f.is_setting)
        # Positional files go first: a flag that takes several would swallow them.
        for field in sorted(arguments, key=lambda field: field.flag is not None):
            if field.name != OTHER_SETTINGS.name:
                words += _argument_words(field, self.values[field.name])
        return [*words, *self._overrides(set())]

    def command_line(self) -> str:
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        return "\n".join(join(["pepcast", *step.words()]) for step in self.steps())

    def _overrides(self, without: set[str]) -> list[str]:
        filled = (f for f in self.fields.values() if f.is_setting and self.values[f.name])
        own = [_override(f, self.typed[f.name]) for f in filled if f.name not in without]
        return [*own, *self._further]

    def _as(self, layout: Layout, **changes: str) -> "Form":
        names = (field.name for field in layout.fields if field.name in self.fields)
        typed = {name: self.typed.get(name, "") for name in names}
        return Form(layout, typed | changes, self.workspace)

    def _is_one_file(self, lines: list[str]) -> bool:
        is_there = os.path.isfile(self.workspace.root / lines[0])  # noqa: PTH113 (any length)
        return len(lines) == 1 and (is_there or bool(_LIKE_A_FILE.fullmatch(lines[0])))


def read_form(content: Any, workspace: Workspace) -> Form:
    """Read {"command": name, "fields": {name: text}}."""
    try:
        layout = LAYOUTS[content["command"]]
        typed = {name: text.strip() for name, text in content["fields"].items()}
    except (KeyError, TypeError, AttributeError):
        raise InputError("The form is not one that this page sends. Reload the page.") from None
    if any("\0" in text for text in typed.values()):
        raise InputError("A field holds a null character. Type it again.")
    return Form(layout, typed, workspace)


def list_items(text: str) -> list[str]:
    return [] if text.lower() == "none" else re.findall(r"[^,;\s]+", text.strip("[]"))


def _values(field: Field, typed: dict[str, str]) -> list[str]:
    lines = [line.strip() for line in typed.get(field.name, "").split("\n") if line.strip()]
    return list(map(_as_typed_path, lines)) if field.holds in ("input", "output") else lines


def _as_typed_path(text: str) -> str:
    """Do what a shell would: drop the quotes of Windows' "Copy as path", and expand ~."""
    if len(text) > 2 and text[0] == text[-1] == '"':
        text = text[1:-1]
    return os.path.expanduser(text)  # noqa: PTH111 (Path's raises for a file named ~draft)


def _with_extension(name: str, extensions: tuple[str, ...]) -> str:
    """That of another library format gives way."""
    if name.lower().removesuffix(".gz").endswith(extensions):
        return name
    known = "|".join(re.escape(each) for format in FORMATS.values() for each in format.extensions)
    return re.sub(rf"(?i)(({known})(\.gz)?|\.)$", "", name) + extensions[0]


def _override(field: Field, text: str) -> str:
    value = f"[{','.join(list_items(text))}]" if field.holds == "list setting" else text
    return f"{field.name}={value}"


def _argument_words(field: Field, values: list[str]) -> list[str]:
    if field.holds != "text":
        values = [_as_file(value) for value in values]
    if field.flag is None or not values:
        return values
    if field.count == "several":
        return [field.flag, *values]
    words = []
    for value in values:
        words += [f"{field.flag}={value}"] if value.startswith("-") else [field.flag, value]
    return words


def _as_file(name: str) -> str:
    """Spell a file so that it cannot be taken for a flag or a setting."""
    is_misleading = name.startswith("-") or "=" in re.split(r"[/\\]", name)[0]
    return f"./{name}" if is_misleading else name
