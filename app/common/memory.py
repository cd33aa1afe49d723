"""Giving memory back to the system after work on a whole trial."""

import ctypes
import sys

_C_LIBRARY = ctypes.CDLL(None) if sys.platform == "linux" else None
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """glibc keeps what each thread has freed for that thread, so their peaks would add up."""
    if set_option := getattr(_C_LIBRARY, "mallopt", None):
        set_option(_M_ARENA_MAX, 1)


def release_memory() -> None:
    if trim := getattr(_C_LIBRARY, "malloc_trim", None):
        trim(0)
