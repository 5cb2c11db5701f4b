"""Run the checks in a process of their own, so that a crash or a hang is one more finding."""

import json
import platform
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.runtime.ledger import log
from pepcast.runtime.parallel.threads import available_cores, limited_threads, thread_count
from pepcast.runtime.settings import SettingsLike, load_settings, settings_as_dict
from pepcast.runtime.version import VERSION
from pepcast.workflows.doctor import checks
from pepcast.workflows.doctor.checks import EXTRAS, Finding

_WORKER = (sys.executable, "-P", "-m", checks.__name__)
# Far more than a check takes, even on a busy machine.
_SECONDS_A_CHECK = 120


def run_doctor(*, settings: SettingsLike = None) -> dict[str, Any]:
    """Find what this machine can run, by running it. `ok` is false if anything failed.

    Each of `checks` has a `name`, a `status` (ok, failed or absent), a `detail` and a `remedy`.
    """
    resolved = load_settings(settings)
    with limited_threads(resolved.threads):
        cores, threads = available_cores(), thread_count()
        findings = _run(["PyTorch"], resolved)
        devices = findings[0].figures.get("devices", [])
        extras = [f"extra {name}" for name in EXTRAS]
        names = [*(f"device {name}" for name in devices), "LightGBM", "kernel cache", *extras]
        findings += _run(names, resolved)
    failed = [finding.name for finding in findings if finding.status == "failed"]
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    headline = [
        f"Failed: {', '.join(failed)}." if failed else "All that is installed works.",
        f"pepcast {VERSION} on {system}; jobs use {threads} of {cores} cores.",
        *map(_line, findings),
    ]
    return {
        "headline": headline,
        "ok": not failed,
        "version": VERSION,
        "system": system,
        "cores": cores,
        "threads": threads,
        "checks": [finding.as_dict() for finding in findings],
    }


def _run(names: list[str], settings: Settings) -> list[Finding]:
    """Start again after the check that ended the process."""
    findings: list[Finding] = []
    while rest := names[len(findings) :]:
        log.debug("Checking %s", ", ".join(rest))
        found, ending = _run_process(rest, settings)
        findings += found
        if len(found) < len(rest):
            findings.append(checks.failure(rest[len(found)], ending))
    return findings


def _run_process(names: list[str], settings: Settings) -> tuple[list[Finding], str]:
    with tempfile.TemporaryDirectory() as scratch:
        results = Path(scratch) / "findings.jsonl"
        results.touch()
        try:
            done = subprocess.run(
                [*_WORKER, str(results), *names],
                input=json.dumps(settings_as_dict(settings)).encode(),
                capture_output=True,
                timeout=_SECONDS_A_CHECK * len(names),
                check=False,
            )
            last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
            ending = f"the process crashed with status {done.returncode}. {last_words}".strip(". ")
        except subprocess.TimeoutExpired:
            ending = "it hangs"
        return [Finding(**json.loads(line)) for line in results.read_bytes().splitlines()], ending


def _line(finding: Finding) -> str:
    status = finding.status.upper() if finding.status == "failed" else finding.status
    remedy = f" {finding.remedy}." if finding.remedy else ""
    return f"{status:<7}{finding.name}: {finding.detail}.{remedy}"
