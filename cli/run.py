"""Call the API for a parsed command line, and word the result."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

import pepcast
from pepcast._commands import COMMANDS, Command
from pepcast.conf.schema import Settings
from pepcast.runtime.ledger import log
from pepcast.runtime.outputs.atomic import refuse_overwriting
from pepcast.runtime.outputs.record import REPORT
from pepcast.runtime.settings import expand_sweep, load_settings, settings_as_dict


@dataclass
class Answer:
    """What `--json` prints, and what is printed without it."""

    content: dict[str, Any]
    lines: Sequence[str]


def run_command(arguments: Namespace) -> Answer:
    if arguments.name == "settings":
        tree = settings_as_dict(load_settings(arguments.overrides, arguments.config))
        return Answer(tree, yaml.safe_dump(tree, sort_keys=False).splitlines())
    command = next(command for command in COMMANDS if command.name == arguments.name)
    given = {argument.name: getattr(arguments, argument.name) for argument in command.arguments}
    values = {name: value for name, value in given.items() if value is not None}
    if arguments.config and "output" in values:
        refuse_overwriting(Path(values["output"]), [Path(arguments.config)])
    if getattr(arguments, "multirun", False):
        return _run_sweep(command, values, arguments.overrides, arguments.config)
    return _run_job(command, values, load_settings(arguments.overrides, arguments.config))


def _run_job(command: Command, values: dict[str, Any], settings: Settings) -> Answer:
    if values.get("output") == "":
        raise pepcast.InputError("The output has no name. Give one after -o.")
    result = getattr(pepcast, command.function)(**values, settings=settings)
    output = values.get("output")
    summary: dict[str, Any]
    if isinstance(result, Path):
        summary = {"headline": [], "report": str(result)}
    elif isinstance(result, dict):
        summary = dict(result)
    else:
        summary = {"headline": [f"Wrote {len(result):,} rows to {output}."], "rows": len(result)}
    if output is not None:
        summary.setdefault("output", output)
        if Path(output).is_dir() and (Path(output) / REPORT).is_file():
            summary["report"] = str(Path(output) / REPORT)
    report = [f"Report: {summary['report']}"] if "report" in summary else []
    return Answer(summary, [*summary["headline"], *report])


def _run_sweep(
    command: Command, values: dict[str, Any], overrides: Sequence[str], config: str | None
) -> Answer:
    # Resolved first, so that a bad value in the last combination costs no training.
    sweep = [(changes, load_settings(changes, config)) for changes in expand_sweep(overrides)]
    runs, lines = [], []
    for number, (changes, settings) in enumerate(sweep):
        folder = str(Path(values["output"]) / str(number))
        log.debug("run %d of %d: %s", number + 1, len(sweep), " ".join(changes))
        answer = _run_job(command, {**values, "output": folder}, settings)
        runs.append({"overrides": changes, **answer.content})
        lines += [f"{folder}: {' '.join(changes)}", *(f"  {line}" for line in answer.lines)]
    return Answer({"headline": lines, "output": values["output"], "runs": runs}, lines)
