"""False stops in a mortality trial whose drug only postpones death."""

from collections.abc import Iterator
from math import inf
from typing import Any

from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from benchmarks.checks.trials import SEED
from benchmarks.targets import Figure, Row

MOST_STOPS_FOR_BENEFIT = 0.028
_STAGE_SIZE = 950
_STAGE_DAYS = 180
_ROWS = [
    ("counted as they come", None, 0),
    ("counted after 90 days", 90, 0),
    ("a lag of 7 days, counted as they come", None, 7),
    ("a lag of 7 days, counted after 90 days", 90, 7),
    ("a lag of 7 days, counted after 104 days", 104, 7),
]


def mortality_design(spending: str, counts_after_days: int | None) -> dict[str, Any]:
    outcome = {"type": "binary", "better": "lower", "due_after_days": 90}
    return {
        "arms": ["placebo", "drug"],
        "outcome": outcome | {"counts_after_days": counts_after_days},
        "stages": [_STAGE_SIZE] * 4,
        "follow_up_stages": 1,
        "allocation": {"method": "robust", "objective": "equal"},
        "analysis": {"stopping": {"spending": spending, "futility_power": 0}},
    }


def postponed_deaths(lag_days: float = 0) -> dict[str, Any]:
    """On both arms 30% die by day 90, on average on day 14 with placebo and 36 with the drug."""
    return {
        "arms": {
            "placebo": {"mean": 0.3, "known_after_days": 14},
            "drug": {"mean": 0.3, "known_after_days": 36},
        },
        "recruitment_per_month": _STAGE_SIZE / _STAGE_DAYS * DAYS_A_MONTH,
        "reporting_lag_months": lag_days / DAYS_A_MONTH,
    }


def early_events(scale: float) -> Iterator[Row]:
    for label, days, lag_days in _ROWS:
        request = SimulationRequest.checked(
            {
                "designs": {x: mortality_design(x, days) for x in ("obrien_fleming", "pocock")},
                "scenarios": {"postponed": postponed_deaths(lag_days)},
                "replicates": int(200_000 * scale),
                "seed": SEED,
                "appendix": False,
            }
        )
        most = MOST_STOPS_FOR_BENEFIT if days else inf
        cells = {}
        for result in simulate(request).results:
            assert result.stopping is not None, "the designs have stopping rules"
            benefit = result.stopping.overall.benefit
            cells[f"stops for benefit, {result.design}"] = Figure.of(benefit, high=most)
        yield label, cells
