from pathlib import Path

import pytest

from pepcast.workflows.dia import runs as dia_runs


@pytest.fixture
def searches(monkeypatch):
    """Notes each search of a run, as its name and whether it is one between runs."""
    noted, search = [], dia_runs.search_run

    def noting(run, *arguments, **options):
        noted.append((Path(run.source).stem, "select" in options))
        return search(run, *arguments, **options)

    monkeypatch.setattr(dia_runs, "search_run", noting)
    return noted
