"""Giving memory back to the system after work on a whole trial."""

import ctypes
import sys

_C_LIBRARY = ctypes.CDLL(None) if sys.platform == "linux" else None
# This is glibc's number for the `mallopt` option that limits how many heaps there are.
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Make all threads use one heap, where the C library allows it.

    Otherwise glibc keeps what each thread has freed for that thread, and their peaks add up.
    """
    if set_option := getattr(_C_LIBRARY, "mallopt", None):
        set_option(_M_ARENA_MAX, 1)


def release_memory() -> None:
    """Hand freed memory back to the system, where the C library allows it."""
    if trim := getattr(_C_LIBRARY, "malloc_trim", None):
        trim(0)
