"""The user's cache, which holds nothing that cannot be made again."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(subject: str) -> Path:
    """Where to keep `subject`. The folder may not exist, and may be impossible to make."""
    chosen = os.environ.get("PEPCAST_CACHE")
    return (Path(chosen) if chosen else user_cache_path("pepcast", appauthor=False)) / subject
