"""Real data lives beside the checkout, and is not part of it."""

import os
from pathlib import Path

import pytest

ROOT = Path(os.environ.get("PEPCAST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def real(name):
    """The path of a real data file; skips the test where it is absent."""
    path = ROOT / name
    if not path.exists():
        pytest.skip(f"needs the public data file {name}; set PEPCAST_DATA to its folder")
    return path
