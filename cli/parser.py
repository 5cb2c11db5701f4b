"""Turn the command line into a command, its files and its setting overrides."""

import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

from pepcast import __version__
from pepcast._commands import COMMANDS, GROUPS, Argument, Command

# Windows' cmd.exe passes single quotes on.
_OVERRIDE = re.compile(r"'?[+~]{0,2}[A-Za-z_][\w.]*=")
_SETTINGS_HINT = (
    "Settings follow as key=value, such as seed=1 or method=paper. `pepcast settings` lists them."
)
_FLAGS_OF_ONE_VALUE = {"-o", "--config"} | {
    argument.flag
    for command in COMMANDS
    for argument in command.arguments
    if argument.count != "several"
}


def parse_arguments(words: Sequence[str]) -> Namespace:
    """Parse `words`. The result has `name`, `overrides`, and the command's own arguments."""
    rest, overrides = _split_overrides(words)
    root, parsers = _build_parsers()
    for length in (2, 1):
        if (parser := parsers.get(tuple(rest[:length]))) is not None:
            # The root parser would refuse a file that comes after a flag.
            arguments = parser.parse_intermixed_args(rest[length:])
            break
    else:
        arguments = root.parse_args(rest or ["--help"])
    arguments.overrides = overrides
    return arguments


def _split_overrides(words: Sequence[str]) -> tuple[list[str], list[str]]:
    rest: list[str] = []
    overrides: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_override = (
            _OVERRIDE.match(word)
            and before not in _FLAGS_OF_ONE_VALUE
            and not os.access(word, os.F_OK)
        )
        (overrides if is_override else rest).append(word)
    return rest, overrides


def _build_parsers() -> tuple[ArgumentParser, dict[tuple[str, ...], ArgumentParser]]:
    root = ArgumentParser(
        prog="pepcast",
        description="Predicted spectral libraries, DIA and MS1-only search, and quantification.",
        epilog="Start with `pepcast demo -o demo`. `pepcast COMMAND --help` explains a command.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"pepcast {__version__}")
    menus = {"": _add_menu(root)}
    parsers = {}

    def add(name: str, help: str) -> ArgumentParser:
        group, _, word = name.rpartition(" ")
        if group not in menus:
            menus[group] = _add_menu(_add_parser(menus[""], group, GROUPS[group]))
        parser = parsers[tuple(name.split())] = _add_parser(menus[group], word, help)
        parser.set_defaults(name=name)
        return parser

    for command in COMMANDS:
        _add_job_arguments(add(command.name, command.help), command)
    _add_setting_arguments(add("settings", "show the settings that a job would use"))
    _add_ui_arguments(add("ui", "run jobs from a page in your browser"))
    for parser in parsers.values():
        parser.add_argument("--json", action="store_true", help="print the result as JSON")
    return root, parsers


def _add_menu(parser: ArgumentParser) -> Any:
    return parser.add_subparsers(title="commands", metavar="COMMAND", required=True)


def _add_parser(menu: Any, word: str, help: str) -> ArgumentParser:
    description = f"{help[0].upper()}{help[1:]}."
    parser: ArgumentParser = menu.add_parser(
        word, help=help, description=description, allow_abbrev=False
    )
    return parser


def _add_job_arguments(parser: ArgumentParser, command: Command) -> None:
    for argument in command.arguments:
        _add_argument(parser, argument)
    if command.name == "train":
        parser.add_argument(
            "-m",
            "--multirun",
            action="store_true",
            help="train each combination of settings such as seed=1,2 into MODELS/0, MODELS/1...",
        )
    _add_setting_arguments(parser)


def _add_argument(parser: ArgumentParser, argument: Argument) -> None:
    options: dict[str, Any] = {"help": argument.help}
    options |= {"choices": argument.choices} if argument.choices else {"metavar": argument.metavar}
    if argument.flag is None:
        if argument.count == "several":
            options["nargs"] = "+" if argument.required else "*"
        parser.add_argument(argument.name, **options)
        return
    if argument.count == "several":
        options |= {"action": "extend", "nargs": "+"}
    elif argument.count == "repeated":
        options["action"] = "append"
    short = ["-o"] if argument.holds == "output" else []
    parser.add_argument(
        *short, argument.flag, dest=argument.name, required=argument.required, **options
    )


def _add_setting_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", help="YAML file of settings")
    parser.epilog = _SETTINGS_HINT


def _add_ui_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=0, help="port to use; by default a free one")
    parser.add_argument("--no-browser", action="store_true", help="print the address, open nothing")
