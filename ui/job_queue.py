"""Run the page's jobs in order, and hold those whose input an earlier one failed to make."""

import threading
from concurrent.futures import ThreadPoolExecutor

from pepcast.runtime.outputs.overwrite import own_result
from pepcast.ui.dependencies import makers_of
from pepcast.ui.form import Form
from pepcast.ui.history import UNDER_WAY, History, JobRecord
from pepcast.ui.jobs import QueuedJob
from pepcast.ui.workspace import Workspace


class JobQueue:
    """One job at a time, since each uses every core, and the next may need its output."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._history = workspace, History(workspace)
        self.jobs = [QueuedJob(record, self._history) for record in self._history.earlier()]
        self._runner = ThreadPoolExecutor(1)
        self._lock = threading.RLock()
        self._is_closed = False

    def under_way(self) -> list[Form]:
        return [job.form for job in self.jobs if job.form and job.state in UNDER_WAY]

    def add(self, form: Form) -> None:
        with self._lock:
            for step in form.steps():
                self._append(step)
            self._settle()

    def question(self, form: Form) -> str | None:
        """What to ask before a job whose output exists, or soon will."""
        return next(filter(None, map(self._question, form.steps())), None)

    def cancel(self, job: QueuedJob) -> None:
        with self._lock:
            job.cancel()
            self._settle()

    def release(self, job: QueuedJob) -> None:
        with self._lock:
            job.makers.clear()
            self._settle()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for job in reversed(self.jobs):
                job.cancel()
        self._runner.shutdown()

    def _append(self, form: Form) -> None:
        for name, text in form.pasted.items():
            self._workspace.write(name, text)
        output = form.output and self._workspace.relative(form.output)
        record = JobRecord(form.name, form.command_line(), form.typed, output)
        job = QueuedJob(record, self._history, form)
        job_of = {each.form: each for each in self.jobs}
        job.makers = {name: [job_of[by]] for name, by in makers_of(form, self.under_way()).items()}
        for other in self.jobs:
            if other.form and other.state in ("waiting", "held"):
                for name in makers_of(other.form, [form]).keys() & other.makers.keys():
                    other.makers[name].append(job)
        self._history.save(record)
        self.jobs.append(job)

    def _question(self, form: Form) -> str | None:
        if form.output is None:
            return None
        output = self._workspace.resolve(form.output)
        for other in self.under_way():
            if other.output and self._workspace.resolve(other.output) == output:
                return f"A job in the list is still to write {form.output}. Run this one after it?"
        if output.is_file():
            return f"{form.output} exists. Replace it?"
        if output.is_dir() and own_result(output, form.name):
            return f"{form.output} holds an earlier result of this job. Replace it?"
        if output.is_dir() and any(output.glob("[!.]*")):
            return f"{form.output} holds other files, which will be kept. Write into it?"
        return None

    def _settle(self) -> None:
        """Hold the jobs that would run on whatever stood there before, and say "done"."""
        for job in self.jobs:
            if missing := [name for name, makers in job.makers.items() if not _delivers(makers)]:
                job.hold(missing[0])
            else:
                job.release()
        if not self._is_closed and any(job.state == "waiting" for job in self.jobs):
            self._runner.submit(self._run_next)

    def _run_next(self) -> None:
        with self._lock:
            job = next((job for job in self.jobs if job.state == "waiting"), None)
        if job:
            job.run()
            with self._lock:
                self._settle()


def _delivers(makers: list[QueuedJob]) -> bool:
    """Only the first stands before the job in the list, and so comes in time."""
    return makers[0].state in ("waiting", "running") or any(job.state == "done" for job in makers)
