"""Run the page's jobs one after another, each in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from pepcast.ui.form import Form
from pepcast.ui.transcript import Transcript

# A compiled kernel sees no signal until it returns.
_SECONDS_TO_STOP = 15
# -P: a user's numpy.py or pepcast/ in the working folder must not be imported.
_WORKER = (sys.executable, "-P", "-m", "pepcast.ui.worker")


class Job:
    """Its state goes from waiting through running (and stopping) to done, failed or cancelled."""

    def __init__(self, form: Form) -> None:
        self.state = "waiting"
        self._form = form
        self._transcript = Transcript()
        self._summary: dict[str, Any] = {}
        self._times: list[float] = []
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def run(self, folder: Path) -> None:
        try:
            succeeded = self._start(folder) and self._follow()
        except (OSError, ValueError) as error:
            self._transcript.lines.append(f"error: {error}")
            succeeded = False
        with self._lock:
            self._times.append(time.monotonic())
            was_cancelled = self.state in ("stopping", "cancelled")
            self.state = "done" if succeeded else "cancelled" if was_cancelled else "failed"

    def cancel(self) -> None:
        with self._lock:
            if self.state == "waiting":
                self.state = "cancelled"
            elif self.state == "running" and self._process and self._process.stdin:
                self.state = "stopping"
                self._process.stdin.close()
                deadline = threading.Timer(_SECONDS_TO_STOP, _kill, [self._process])
                deadline.daemon = True
                deadline.start()

    def describe(self) -> dict[str, Any]:
        with self._lock:
            started, ended = (*self._times, *[time.monotonic()] * 2)[:2]
            return {
                "title": self._form.command.title,
                "command_line": self._form.command_line(),
                "state": self.state,
                "seconds": round(ended - started) if self._process else None,
                "progress": self._transcript.progress,
                "lines": list(self._transcript.lines),
                "headline": self._summary.get("headline", []),
                "report": self._summary.get("report"),
            }

    def _start(self, folder: Path) -> bool:
        with self._lock:
            if self.state != "waiting":
                return False
            self._process = subprocess.Popen(
                [*_WORKER, *self._form.words(), "--json"],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
            )
            self.state, self._times = "running", [time.monotonic()]
            return True

    def _follow(self) -> bool:
        process = self._process
        assert process and process.stdout and process.stderr
        with process, ThreadPoolExecutor(1) as reader:
            printed = reader.submit(process.stdout.read)
            while chunk := os.read(process.stderr.fileno(), 65536):
                with self._lock:
                    self._transcript.feed(chunk)
            status = process.wait()
        if status == 0:
            self._summary = json.loads(printed.result())
        elif status < 0 and self.state == "running":
            raise OSError("The system ended the job. It may have run out of memory.")
        return status == 0


class JobQueue:
    """One job at a time, since each uses every core, and the next may need its output."""

    def __init__(self, folder: Path) -> None:
        self.jobs: list[Job] = []
        self._folder = folder
        self._runner = ThreadPoolExecutor(1)

    def add(self, form: Form) -> None:
        self.jobs.append(job := Job(form))
        self._runner.submit(job.run, self._folder)

    def close(self) -> None:
        for job in reversed(self.jobs):
            job.cancel()
        self._runner.shutdown()


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if process.poll() is not None:
        return
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
