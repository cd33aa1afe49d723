"""The search for the smallest trial that reaches a power.

It doubles or halves the size until it has one that is too small and one that is enough, and then
bisects between them.
"""

from itertools import accumulate, pairwise
from math import ceil, exp, log2, pi, sqrt

from scipy.special import ndtri

from app.common.limits import MAX_PARTICIPANTS
from app.stats.design.design import Design
from app.stats.simulation.schemas import (
    Estimate,
    Pairing,
    SampleSizeRequest,
    SampleSizeResult,
    SizePower,
)

# The search ends when it knows the size to within this share.
_RESOLUTION = 0.005
_MOST_BISECTIONS = ceil(-log2(_RESOLUTION))
# Unless the request says otherwise, it tries up to this many times the design's size.
_DEFAULT_GROWTH = 10


def resize_design(design: Design, size: int) -> Design:
    """Give the design a new size, with its stages in about the same proportions and none empty.

    `size` must allow at least one person a stage.
    """
    ends = [0]
    for stage, planned_end in enumerate(accumulate(design.stages), 1):
        in_proportion = round(size * planned_end / design.size)
        earliest = ends[-1] + 1
        stages_left = len(design.stages) - stage
        ends.append(min(max(in_proportion, earliest), size - stages_left))
    outcome = design.outcome
    if outcome.planned_events:
        events = max(round(outcome.planned_events * size / design.size), 1)
        outcome = outcome.model_copy(update={"planned_events": events})
    stages = [end - start for start, end in pairwise(ends)]
    return design.model_copy(update={"stages": stages, "outcome": outcome})


class SizeSearch:
    """Chooses the sizes to try. The caller simulates each one, and records its power."""

    def __init__(self, design: Design, request: SampleSizeRequest) -> None:
        self._design = design
        self._target_power = request.power
        self._smallest = len(design.stages)
        self.largest = request.max_size or min(_DEFAULT_GROWTH * design.size, MAX_PARTICIPANTS)
        self._first = min(design.size, self.largest)
        self._power_by_size: dict[int, Estimate] = {}
        self._too_few: int | None = None
        self._enough: int | None = None

    @property
    def most_rounds(self) -> int:
        span = max(self.largest / self._first, self._first / self._smallest)
        return 1 + ceil(log2(span)) + _MOST_BISECTIONS

    @property
    def size_found(self) -> int | None:
        """Give the smallest size so far that has reached the power."""
        return self._enough

    def next_size(self) -> int | None:
        """Give the size to try next, or None once the search is over."""
        too_few = self._too_few
        enough = self._enough
        if too_few is not None and enough is not None:
            is_resolved = enough - too_few <= max(_RESOLUTION * enough, 1)
            return None if is_resolved else (too_few + enough) // 2
        if too_few is not None:
            return min(2 * too_few, self.largest) if too_few < self.largest else None
        if enough is not None:
            return max(enough // 2, self._smallest) if enough > self._smallest else None
        return self._first

    def record(self, size: int, power: Estimate) -> None:
        self._power_by_size[size] = power
        if (power.value or 0) >= self._target_power:
            self._enough = size
        else:
            self._too_few = size

    def result(
        self, pairing: Pairing, replicates: int, fresh_power: Estimate | None
    ) -> SampleSizeResult:
        """Describe the search. `fresh_power` is from a new run at the size found, if any was."""
        size = self._enough
        resized = resize_design(self._design, size) if size else None
        tried = [
            SizePower(size=size_tried, power=self._power_by_size[size_tried])
            for size_tried in sorted(self._power_by_size)
        ]
        return SampleSizeResult(
            design=pairing.design,
            scenario=pairing.scenario,
            target_power=self._target_power,
            size=size,
            size_se=size * self._relative_error(replicates) if size else None,
            stages=resized.stages if resized else None,
            planned_events=resized.outcome.planned_events if resized else None,
            power=fresh_power or self._power_by_size[self.largest],
            tried=tried,
        )

    def _relative_error(self, replicates: int) -> float:
        """Give the Monte Carlo error of the size found, as a share of it.

        That is the power's error over its slope in log N, for a test whose z grows as sqrt(N).
        """
        target = self._target_power
        power_z = float(ndtri(target))
        expected_z = power_z - float(ndtri(self._design.analysis.alpha / 2))
        slope = exp(-power_z * power_z / 2) / sqrt(2 * pi) * expected_z / 2
        return sqrt(target * (1 - target) / replicates) / slope
