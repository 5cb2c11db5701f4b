"""One job of the page, in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from pepcast.ui.form import Form
from pepcast.ui.history import History, JobRecord, title_of
from pepcast.ui.transcript import Transcript
from pepcast.ui.wording import fields_named, in_the_pages_words

# A compiled kernel sees no signal until it returns.
_SECONDS_TO_STOP = 15
# -P: a user's numpy.py or pepcast/ in the working folder must not be imported.
_WORKER = (sys.executable, "-P", "-m", "pepcast.ui.worker")


class QueuedJob:
    """Its state goes from waiting (or held) through running and stopping to done, failed or
    cancelled. A job of an earlier start of the page has no `form`, and may be interrupted.
    """

    def __init__(self, record: JobRecord, history: History, form: Form | None = None) -> None:
        self.record, self.form = record, form
        # For an input that another job is to make: that job, then those that try again.
        self.makers: dict[str, list[QueuedJob]] = {}
        # The input that an earlier job failed to make.
        self.held_for: str | None = None
        self._history = history
        self._transcript = Transcript()
        self._started = 0.0
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.RLock()

    @property
    def state(self) -> str:
        return self.record.state

    def run(self) -> None:
        assert self.form
        summary = None
        try:
            if not self._start(self.form):
                return
            summary = self._follow()
        except (OSError, ValueError) as error:
            self._transcript.lines.append(f"error: {error}")
        with self._lock:
            self.record.seconds, self.record.lines = (
                self._seconds(),
                self._worded(self._transcript.lines),
            )
            if summary is None:
                errors = (line for line in self._transcript.lines if line.startswith("error: "))
                self.record.faulty = fields_named(self.form, next(errors, ""))
                self._become("cancelled" if self.state == "stopping" else "failed")
                return
            self.record.headline = self._worded(summary.get("headline", []))
            self.record.report = summary.get("report")
            self._history.note_output(self.record)
            self._become("failed" if summary.get("ok") is False else "done")

    def hold(self, missing: str) -> None:
        with self._lock:
            self.held_for = missing
            if self.state == "waiting":
                self._become("held")

    def release(self) -> None:
        with self._lock:
            if self.state == "held":
                self._become("waiting")

    def cancel(self) -> None:
        with self._lock:
            if self.state in ("waiting", "held"):
                self._become("cancelled")
            elif self.state == "running" and self._process and self._process.stdin:
                self._become("stopping")
                self._process.stdin.close()
                deadline = threading.Timer(_SECONDS_TO_STOP, _kill, [self._process])
                deadline.daemon = True
                deadline.start()

    def describe(self) -> dict[str, Any]:
        with self._lock:
            record, is_running = self.record, self.state in ("running", "stopping")
            return {
                "title": title_of(record.command),
                "command": record.command,
                "command_line": record.command_line,
                "fields": record.fields,
                "output": record.output,
                "queued": record.queued,
                "state": record.state,
                "held_for": self.held_for if record.state == "held" else None,
                "seconds": self._seconds() if is_running else record.seconds,
                "step": self._transcript.step if is_running else None,
                "progress": self._transcript.progress if is_running else None,
                "lines": self._worded(self._transcript.lines) if is_running else record.lines,
                "faulty": record.faulty,
                "headline": record.headline,
                **self._history.links(record),
            }

    def _become(self, state: str) -> None:
        self.record.state = state
        self._history.save(self.record)

    def _seconds(self) -> int | None:
        return round(time.monotonic() - self._started) if self._process else None

    def _worded(self, lines: Iterable[str]) -> list[str]:
        assert self.form
        return [in_the_pages_words(self.form, line) for line in lines]

    def _start(self, form: Form) -> bool:
        with self._lock:
            if self.state != "waiting":
                return False
            self._process = subprocess.Popen(
                [*_WORKER, *form.words(), "--json"],
                cwd=form.workspace.root,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
            )
            self._started = time.monotonic()
            self._become("running")
            return True

    def _follow(self) -> dict[str, Any] | None:
        """The job's summary, if it has one: `doctor` has, even when a check fails."""
        process = self._process
        assert process and process.stdout and process.stderr
        with process, ThreadPoolExecutor(1) as reader:
            printed = reader.submit(process.stdout.read)
            while chunk := os.read(process.stderr.fileno(), 65536):
                with self._lock:
                    self._transcript.feed(chunk)
            status = process.wait()
        if status < 0 and self.state == "running":
            raise OSError("The system ended the job. It may have run out of memory.")
        return dict(json.loads(printed.result())) if status in (0, 1) and printed.result() else None


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if process.poll() is not None:
        return
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
