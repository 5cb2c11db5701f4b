"""Real data lives beside the checkout, and is not part of it."""

import os
from pathlib import Path

import pytest

ROOT = Path(os.environ.get("PEPCAST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def missing(need):
    """Skip the test; in CI, where nothing may be left out, fail it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(need)


def real(name):
    """The path of a real data file."""
    path = ROOT / name
    if not path.exists():
        missing(f"needs the public data file {name}; set PEPCAST_DATA to its folder")
    return path
