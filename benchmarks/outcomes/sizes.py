"""The sizes that the search finds, against those that rpact 4.4.0 gives by formula.

rpact holds the months of enrolment, and the search holds the rate. So each search runs at the rate
that rpact's size implies, and starts from a size that is a fifth too large.
"""

from collections.abc import Iterator
from typing import NamedTuple

from app.stats.simulation.run import simulate
from benchmarks.cases import Raw
from benchmarks.outcomes.cases import request_of
from benchmarks.targets import Figure, Row

_TOLERANCE = 0.03
_TOO_LARGE = 1.2

_DEATH: Raw = {"type": "time_to_event", "better": "longer"}
_DEATHS: Raw = {"control": {"median_months": 12}, "treatment": {"hazard_ratio": 0.7}}
_COUNT: Raw = {"type": "count", "better": "lower", "due_after_days": 365}
_COUNTS: Raw = {
    "control": {"rate_per_year": 1.4, "dispersion": 0.5},
    "treatment": {"rate_ratio": 0.75},
}
_LOOKS: Raw = {"stopping": {"spending": "obrien_fleming", "futility_power": 0}}


class _Reference(NamedTuple):
    size: float
    power: float
    outcome: Raw
    arms: Raw
    stage_months: list[float]
    follow_up_stages: int
    dropout_per_year: float = 0


# With looks, the stages end near rpact's own, at a half and three quarters of the information.
_REFERENCES = {
    "time to an event": _Reference(369.57, 0.8, _DEATH, _DEATHS, [24], 0),
    "time to an event, with looks": _Reference(
        525.19,
        0.9,
        _DEATH | {"planned_events": round(336.42 * _TOO_LARGE)},
        _DEATHS,
        stage_months=[21, 3],
        follow_up_stages=2,
        dropout_per_year=0.05,
    ),
    "count": _Reference(506, 0.8, _COUNT, _COUNTS, [24], 0),
    "count, with looks": _Reference(690, 0.9, _COUNT, _COUNTS, [17, 7], 1),
}


def sizes(replicates: int) -> Iterator[Row]:
    for name, reference in _REFERENCES.items():
        rate = reference.size / sum(reference.stage_months)
        design = {
            "arms": list(reference.arms),
            "outcome": reference.outcome,
            "stages": [round(_TOO_LARGE * rate * months) for months in reference.stage_months],
            "follow_up_stages": reference.follow_up_stages,
            "allocation": {"objective": "equal"},
            "analysis": _LOOKS if reference.follow_up_stages else {},
        }
        scenario = {
            "arms": reference.arms,
            "recruitment_per_month": rate,
            "follow_up_months": 12,
            "dropout_per_year": reference.dropout_per_year,
        }
        request = request_of(design, scenario, replicates, sample_size={"power": reference.power})
        [search] = simulate(request).searches
        ratio = Figure(
            value=(search.size or 0) / reference.size,
            se=(search.size_se or 0) / reference.size,
            low=1 - _TOLERANCE,
            high=1 + _TOLERANCE,
        )
        yield f"{name}: {search.size} against {reference.size:.0f}", {"ratio": ratio}
