"""Has glibc keep freed memory. Otherwise each of numpy's larger temporaries is mapped and zeroed afresh."""

import ctypes
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_KEPT_BYTES, _LARGEST_BYTES = 64 << 20, 32 << 20


def keep_freed_memory():
    """In this process, and in those that it starts."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGEST_BYTES)
        os.environ.update(MALLOC_TRIM_THRESHOLD_=str(_KEPT_BYTES), MALLOC_MMAP_THRESHOLD_=str(_LARGEST_BYTES))
