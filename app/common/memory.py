"""Giving memory back to the system after work on a whole trial."""

import ctypes
import sys

# glibc keeps what each thread has freed for that thread, so peaks on different threads add up.
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_memory() -> None:
    if _trim:
        _trim(0)
