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
    """In MB, or 0 if it has just ended."""
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0
