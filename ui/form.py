"""Turn a filled-in form into the words of a command line, and check it before it runs."""

import os
import re
import shlex
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pepcast._commands import COMMANDS, Argument, Command
from pepcast.runtime.errors import InputError
from pepcast.runtime.overrides import split_line
from pepcast.runtime.settings import load_settings, settings_as_dict
from pepcast.ui.settings import common_fields
from pepcast.ui.workspace import Workspace


@dataclass
class Form:
    command: Command
    values: dict[Argument, list[str]]
    overrides: list[str]
    config: str
    # As they were filled in.
    fields: dict[str, str]

    @property
    def inputs(self) -> list[str]:
        return self._files("input")

    @property
    def output(self) -> str | None:
        return next(iter(self._files("output")), None)

    def words(self) -> list[str]:
        """What follows `pepcast` on the command line."""
        words = self.command.name.split()
        # Positional files go first: a flag that takes several would swallow them.
        for argument in sorted(self.values, key=lambda argument: argument.flag is not None):
            words += _argument_words(argument, self.values[argument])
        config = ["--config", _as_file(self.config)] if self.config else []
        return [*words, *config, *self.overrides]

    def command_line(self) -> str:
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        return join(["pepcast", *self.words()])

    def check(self, workspace: Workspace) -> None:
        """Refuse a form that is incomplete, or that reaches outside `workspace`."""
        for argument, values in self.values.items():
            _check_argument(argument, values, workspace)
        config = workspace.resolve(self.config) if self.config else None
        # Some settings name files. Any other text passes, as a relative path would.
        for text in _texts(settings_as_dict(load_settings(self.overrides, config))):
            workspace.resolve(text)

    def in_the_pages_words(self, message: str) -> str:
        """Put the label of each field where a message names its flag."""
        labels = {each.flag: each.label for each in self.command.arguments if each.flag}
        labels |= {"-o": "Output", "--config": "Settings file"}
        return re.sub(
            r"(?<![^\s(`])(--?[a-z-]+)(?![\w=/-]|\.\w)",
            lambda flag: f"“{labels[flag[1]]}”" if flag[1] in labels else flag[0],
            message,
        )

    def _files(self, holds: str) -> list[str]:
        return [
            name for each, names in self.values.items() if each.holds == holds for name in names
        ]


def read_form(content: Any) -> Form:
    """Read {"command": name, "fields": {name: text}}. A field holds one value a line."""
    try:
        command = {command.name: command for command in COMMANDS}[content["command"]]
        fields = {name: text.strip() for name, text in content["fields"].items()}
    except (KeyError, TypeError, AttributeError):
        raise InputError("The form is not one that this page sends. Reload the page.") from None
    if any("\0" in text for text in fields.values()):
        raise InputError("A field holds a null character. Type it again.")
    values = {argument: _values(argument, fields) for argument in command.arguments}
    common = [
        field.override(fields[field.name])
        for field in common_fields(command.name)
        if fields.get(field.name)
    ]
    overrides = [*common, *split_line(fields.get("settings", ""))]
    return Form(command, values, overrides, _as_typed_path(fields.get("config", "")), fields)


def _values(argument: Argument, fields: dict[str, str]) -> list[str]:
    lines = [line.strip() for line in fields.get(argument.name, "").split("\n") if line.strip()]
    return lines if argument.holds == "text" else [_as_typed_path(line) for line in lines]


def _as_typed_path(text: str) -> str:
    """Do what a shell would: drop the quotes of Windows' "Copy as path", and expand ~."""
    if len(text) > 2 and text[0] == text[-1] == '"':
        text = text[1:-1]
    return os.path.expanduser(text)  # noqa: PTH111 (Path's raises for a file named ~draft)


def _check_argument(argument: Argument, values: list[str], workspace: Workspace) -> None:
    if argument.required and not values:
        raise InputError(f"Fill in “{argument.label}”.")
    if argument.count == "one" and len(values) > 1:
        raise InputError(f"“{argument.label}” takes one value. Remove the others.")
    for value in values:
        if argument.choices and value not in argument.choices:
            raise InputError(f"“{argument.label}”: choose one of {', '.join(argument.choices)}.")
        if argument.holds == "input":
            workspace.check_input(value)
        elif argument.holds == "output":
            workspace.check_output(value)


def _argument_words(argument: Argument, values: list[str]) -> list[str]:
    if argument.holds != "text":
        values = [_as_file(value) for value in values]
    if argument.flag is None or not values:
        return values
    flag = "-o" if argument.holds == "output" else argument.flag
    if argument.count == "several":
        return [flag, *values]
    words = []
    for value in values:
        words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return words


def _as_file(name: str) -> str:
    """Spell a file so that it cannot be taken for a flag or a setting."""
    is_misleading = name.startswith("-") or "=" in re.split(r"[/\\]", name)[0]
    return f"./{name}" if is_misleading else name


def _texts(tree: Any) -> Iterator[str]:
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _texts(branch)
