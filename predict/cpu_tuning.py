"""Process-wide settings without which a network on a CPU takes half as long again."""

import ctypes
import os
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def keep_freed_memory() -> None:
    """glibc hands each batch's memory back to the system, to fault it in again for the next."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)


def keep_more_kernels() -> None:
    """oneDNN compiles some 35 kernels for each length of peptide, and by default keeps 1,024.

    Each takes half a megabyte, so only a long training is worth this. It must come before the
    process runs its first network.
    """
    os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "4096")
    os.environ.setdefault("LRU_CACHE_CAPACITY", "4096")
