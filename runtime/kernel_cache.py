"""numba refuses to compile a cached kernel where it has no folder to keep it in."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_dir


def ensure_kernel_cache() -> None:
    """If numba can write to none of its own places, lend it a folder until this process ends."""
    install = Path(__file__).with_name("__pycache__")
    for folder in filter(None, [os.getenv("NUMBA_CACHE_DIR"), install, user_cache_dir("numba")]):
        with suppress(OSError):
            Path(str(folder)).mkdir(parents=True, exist_ok=True)
            if os.access(str(folder), os.W_OK):
                return
    lent = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="pepcast-numba-")
    atexit.register(shutil.rmtree, lent, ignore_errors=True)
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()
