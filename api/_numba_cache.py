"""Find numba a place for compiled kernels when neither the install nor the home is writable."""

import os
import stat
import sys
from pathlib import Path


def ensure_cache_folder() -> None:
    """numba tries NUMBA_CACHE_DIR, the install, then the user's cache; past those it raises."""
    if os.name != "posix" or any(map(_can_write, _folders_numba_tries())):
        return
    folder = os.environ["NUMBA_CACHE_DIR"] = str(_private_temporary_folder())
    if "numba" in sys.modules:
        sys.modules["numba"].config.CACHE_DIR = folder


def _folders_numba_tries() -> list[Path]:
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises for a nameless user)
    if sys.platform == "darwin":
        user_cache = home / "Library" / "Caches"
    else:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME", home / ".cache"))
    chosen = [Path(folder)] if (folder := os.environ.get("NUMBA_CACHE_DIR")) else []
    return [*chosen, Path(__file__).parent / "__pycache__", user_cache / "numba"]


def _can_write(folder: Path) -> bool:
    folder = folder.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _private_temporary_folder() -> Path:
    import tempfile

    folder = Path(tempfile.gettempdir()) / f"pepcast-numba-{os.getuid()}"
    try:
        folder.mkdir(mode=0o700)
    except FileExistsError:
        # The cache holds code that will be run, so it must be this user's alone.
        found = folder.lstat()
        if found.st_uid != os.getuid() or found.st_mode & 0o077 or not stat.S_ISDIR(found.st_mode):
            return Path(tempfile.mkdtemp(prefix="pepcast-numba-"))
    return folder
