"""Two process-wide settings without which a network on a CPU takes half as long again."""

import ctypes
import os
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def tune_process() -> None:
    # oneDNN compiles a kernel for each shape of batch. With a batch for each peptide length,
    # its default cache of 1,024 overflows, and the kernels are compiled again and again.
    os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "4096")
    os.environ.setdefault("LRU_CACHE_CAPACITY", "4096")
    if platform.libc_ver()[0] == "glibc":
        # glibc hands each batch's memory back to the system, to fault it in again for the next.
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
