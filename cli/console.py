"""What goes where: results to stdout; warnings, errors and stage names to stderr."""

import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

from pepcast.runtime.ledger import log
from pepcast.runtime.progress import on_terminal

_PREFIXES = {
    logging.DEBUG: "... ",
    logging.INFO: "note: ",
    logging.WARNING: "warning: ",
    logging.ERROR: "error: ",
}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        line = _PREFIXES.get(record.levelno, "") + _printable(record.getMessage())
        # A closed terminal must not end the job.
        with suppress(OSError):
            tqdm.write(line, file=sys.stderr)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler = _ToStderr()
    # "total" times the whole job, and is no stage of it.
    handler.addFilter(lambda record: record.getMessage() != "total")
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.DEBUG if on_terminal() else logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep stdout for the result, whatever a library, its C code or a child process prints."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def print_result(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(_printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # Closed, or Python would fail on the same bytes again as it exits.
        with suppress(OSError):
            sys.stdout.close()
        if not isinstance(error, BrokenPipeError):
            raise


def _printable(text: str) -> str:
    """Messages quote users' files, whose text must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub("?", text)
