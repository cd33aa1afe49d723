"""A measurement against its yardstick."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    measured: float
    against: float
    unit: str
    target: float
    at_least: bool = False

    @property
    def met(self) -> bool:
        ratio = self.measured / self.against
        return ratio >= self.target if self.at_least else ratio <= self.target

    def __str__(self) -> str:
        bound = f"{'>=' if self.at_least else '<='} {self.target:g}x"
        return (
            f"  {self.name:<52}{self.measured:9.4g} /{self.against:8.4g} {self.unit:<4}"
            f"{self.measured / self.against:6.2f}x  {bound:<8}{'' if self.met else 'MISSED'}"
        )


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def peak_memory(process: int) -> float:
    return _megabytes(process, "VmHWM")


def memory_with_children(process: int) -> float:
    """Until a child has started its own program it shows its parent's memory, and is left out."""
    own = _read(f"/proc/{process}/cmdline")
    lists = (_read(path) for path in Path(f"/proc/{process}/task").glob("*/children"))
    children = [int(x) for x in " ".join(lists).split() if _read(f"/proc/{x}/cmdline") != own]
    return sum(_megabytes(each, "VmRSS") for each in (process, *children))


def _megabytes(process: int, measure: str) -> float:
    found = re.search(rf"{measure}:\s+(\d+)", _read(f"/proc/{process}/status"))
    return int(found[1]) * 1024 / 1e6 if found else 0


def _read(path: str | Path) -> str:
    """Empty for a process that has just ended."""
    try:
        return Path(path).read_text()
    except OSError:
        return ""
