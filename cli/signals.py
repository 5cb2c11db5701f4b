"""Turn Ctrl-C and SIGTERM into an exception, so that a job clears its half-written files."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# `timeout` and schedulers signal a process and then its group; the echo must not cut cleanup short.
_ECHO_SECONDS = 1.0


class Stopped(BaseException):
    """Not a KeyboardInterrupt, which Lightning would catch and turn into exit status 1."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise `Stopped` from the block when a signal asks the program to end."""
    received: dict[int, float] = {}

    def stop(number: int, _frame: object) -> None:
        if all(time.monotonic() - when > _ECHO_SECONDS for when in received.values()):
            received[number] = time.monotonic()
            raise Stopped(number)

    def raise_again(lost: Any) -> None:
        # Python drops an exception that is raised in a callback from C, as while numba compiles.
        if isinstance(lost.exc_value, Stopped):
            received.clear()
            threading.Timer(0.02, signal.raise_signal, [lost.exc_value.number]).start()
        else:
            outer_hook(lost)

    outer_handlers = {number: signal.signal(number, stop) for number in _stopping_signals()}
    outer_hook, sys.unraisablehook = sys.unraisablehook, raise_again
    try:
        yield
    except (Exception, SystemExit):
        # numba and Lightning wrap what a signal handler raises in errors of their own.
        if received:
            raise Stopped(next(iter(received))) from None
        raise
    finally:
        sys.unraisablehook = outer_hook
        for number, handler in outer_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _stopping_signals() -> list[int]:
    if threading.current_thread() is not threading.main_thread():
        return []
    numbers: list[int] = [signal.SIGINT, signal.SIGTERM]
    # A closed terminal, unless nohup has said to carry on.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        numbers.append(signal.SIGHUP)
    return numbers
