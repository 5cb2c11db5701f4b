"""Run one command line for the page: show progress as on a terminal, and stop when stdin closes.

Closing stdin cancels a job on any system, and a page that was killed leaves no job behind.
"""

import io
import os
import runpy
import signal
import sys
import threading


class _Watched(io.TextIOWrapper):
    def isatty(self) -> bool:
        return True


def watch_stdin() -> None:
    """Take the pipe off stdin, then wait for it to close.

    On Windows, a read that waits on a pipe blocks every other call on it. numpy's libraries
    inspect stdin as they load, and would hang (numpy issue 24290); so would a child Python.
    """
    pipe = os.dup(0)
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    threading.Thread(target=_stop_when_closed, args=[pipe], daemon=True).start()


def _stop_when_closed(pipe: int) -> None:
    os.read(pipe, 1)
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)
    else:
        # Aimed at the main thread, so that it also wakes from a wait.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


if __name__ == "__main__":
    sys.stderr = _Watched(io.FileIO(2, "w", closefd=False), "utf-8", "replace", write_through=True)
    watch_stdin()
    runpy.run_module("pepcast", run_name="__main__")
