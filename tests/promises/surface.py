"""List all that a program can depend on. At a release: `python -m tests.promises.surface FILE`."""

import inspect
import json
import sys
from pathlib import Path

import pepcast
from pepcast._commands import COMMANDS
from pepcast.cli.parser import _build_parsers
from pepcast.runtime.settings import settings_as_dict


def functions():
    """Each public name, with its parameters as [name, kind, has a default]."""
    listed = {}
    for name in pepcast.__all__:
        value = getattr(pepcast, name)
        parameters = inspect.signature(value).parameters if inspect.isfunction(value) else {}
        listed[name] = [
            [p.name, p.kind.name, p.default is not p.empty] for p in parameters.values()
        ]
    return listed


def commands():
    """Each command's arguments, by flag or by position."""
    listed = {}
    for words, parser in _build_parsers()[1].items():
        arguments, position = {}, 0
        for action in parser._actions:
            position += not action.option_strings
            for name in action.option_strings or [f"#{position}"]:
                arguments[name] = {
                    "takes": [type(action).__name__, action.nargs],
                    "required": action.required,
                    "choices": sorted(action.choices or []),
                }
        listed[" ".join(words)] = arguments
    return listed


def settings(tree=None, prefix=""):
    listed = {}
    for key, value in (tree or settings_as_dict(pepcast.load_settings())).items():
        is_branch = isinstance(value, dict) and value
        listed |= settings(value, f"{prefix}{key}.") if is_branch else {f"{prefix}{key}": value}
    return listed


def routes():
    from pepcast.ui.app import create_app
    from pepcast.ui.guard import Guard
    from pepcast.ui.workspace import Workspace

    guard = Guard()
    rules = create_app(Workspace(Path.cwd()), None, guard).url_map.iter_rules()
    return sorted(
        f"{method} {rule.rule.removeprefix(f'/{guard.token}')}"
        for rule in rules
        for method in rule.methods & {"GET", "POST"}
    )


def form_fields():
    return {command.name: [each.name for each in command.arguments] for command in COMMANDS}


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (functions, commands, settings, routes, form_fields)}
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        if isinstance(part, dict)
        else f'"{title}": {json.dumps(part)}'
        for title, part in parts.items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n", encoding="utf-8")
