"""Run the page's jobs in order, and hold those whose input an earlier one failed to make."""

import threading
from concurrent.futures import ThreadPoolExecutor

from pepcast.runtime.outputs.overwrite import own_result
from pepcast.ui.form import Form
from pepcast.ui.history import UNDER_WAY, Entry, History
from pepcast.ui.jobs import Job
from pepcast.ui.workspace import Workspace


class JobQueue:
    """One job at a time, since each uses every core, and the next may need its output."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._history = workspace, History(workspace)
        self.jobs = [Job(entry, self._history) for entry in self._history.earlier()]
        self._runner = ThreadPoolExecutor(1)
        self._lock = threading.RLock()
        self._is_closed = False

    def add(self, form: Form) -> None:
        entry = Entry(form.command.name, form.command_line(), form.fields, form.output)
        job = Job(entry, self._history, form)
        with self._lock:
            self._history.save(entry)
            self.jobs.append(job)
            for earlier in self.jobs[:-1]:
                if earlier.state == "held":
                    self._hold_followers(earlier)
            self._submit(job)

    def question(self, form: Form) -> str | None:
        """What to ask before a job whose output exists, or soon will."""
        if form.output is None:
            return None
        output = self._workspace.resolve(form.output)
        for job in self.jobs:
            other = job.entry.output
            if job.state in UNDER_WAY and other and self._workspace.resolve(other) == output:
                return f"A job in the list is still to write {form.output}. Run this one after it?"
        if output.is_file():
            return f"{form.output} exists. Replace it?"
        if output.is_dir() and own_result(output, form.command.name):
            return f"{form.output} holds an earlier result of this job. Replace it?"
        if output.is_dir() and any(output.glob("[!.]*")):
            return f"{form.output} holds other files, which will be kept. Write into it?"
        return None

    def cancel(self, job: Job) -> None:
        with self._lock:
            was_queued = job.state in ("waiting", "held")
            job.cancel()
            if was_queued:
                self._hold_followers(job)

    def release(self, job: Job) -> None:
        with self._lock:
            if job.state == "held":
                job.release()
                self._submit(job)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for job in reversed(self.jobs):
                job.cancel()
        self._runner.shutdown()

    def _submit(self, job: Job) -> None:
        if not self._is_closed:
            self._runner.submit(self._run, job)

    def _run(self, job: Job) -> None:
        if job.state != "waiting":
            return
        job.run(self._workspace)
        with self._lock:
            if job.state == "done":
                for other in self.jobs:
                    if other.held_for and self._makes(job, other.held_for):
                        self.release(other)
            else:
                self._hold_followers(job)

    def _hold_followers(self, unfinished: Job) -> None:
        """They would run on whatever stood there before, and say "done"."""
        for job in self.jobs[self.jobs.index(unfinished) + 1 :]:
            if job.state != "waiting" or job.form is None:
                continue
            if missing := [name for name in job.form.inputs if self._makes(unfinished, name)]:
                job.hold(missing[0])
                self._hold_followers(job)
            elif self._makes(job, unfinished.entry.output or ""):
                # The output is made after all, in time for the jobs after this one.
                return

    def _makes(self, job: Job, name: str) -> bool:
        root, output = self._workspace.root, job.entry.output
        return output is not None and (root / name).resolve().is_relative_to(
            (root / output).resolve()
        )
