"""The `pepcast` program."""

import atexit
import errno
import gc
import sys
from argparse import Namespace
from collections.abc import Sequence

from pepcast.cli.console import logging_to_stderr, print_result, stdout_to_stderr
from pepcast.cli.parser import parse_arguments
from pepcast.cli.signals import Stopped, stop_on_signals
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import log
from pepcast.runtime.outputs.atomic import to_json
from pepcast.runtime.parallel.launch import requeue_on_signal

_CHECK_FAILED, _REFUSED = 1, 2
_KILLED_BY_SIGNAL = 128


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    if argv is None:
        _spare_the_collector()
    with logging_to_stderr():
        try:
            with stop_on_signals(), requeue_on_signal():
                if arguments.name != "ui":
                    return _run(arguments)
                _serve_ui(arguments)
        except Stopped as stopped:
            log.critical("Stopped.")
            return _KILLED_BY_SIGNAL + stopped.number
        except (InputError, OSError, MemoryError) as error:
            log.error("%s", _explain(error))
            return _REFUSED
    return 0


def _run(arguments: Namespace) -> int:
    from pepcast.cli.run import run_command

    with stdout_to_stderr():
        outcome = run_command(arguments)
    print_result(to_json(outcome.content) if arguments.json else "\n".join(outcome.lines))
    return _CHECK_FAILED if outcome.content.get("ok") is False else 0


def _serve_ui(arguments: Namespace) -> None:
    from pepcast.ui.server import serve

    def announce(address: str) -> None:
        text = f"Open {address}\nCtrl-C stops the page and its jobs."
        print_result(to_json({"address": address}) if arguments.json else text)

    if arguments.overrides:
        raise InputError("`pepcast ui` takes no settings. Enter them in each job's form.")
    serve(arguments.port, announce, open_browser=not arguments.no_browser)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Give the job more, or a smaller input."
    if not isinstance(error, OSError):
        return str(error)
    prefix = f"{error.filename}: " if error.filename else ""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space, or write elsewhere." if is_full else "Check the path and the disk."
    return f"{prefix}{error.strerror or error}. {remedy}"


def _spare_the_collector() -> None:
    # Imports make a million objects that live for good: sweeping them is much of a short job.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
