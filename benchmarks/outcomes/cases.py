"""One ordinary trial for each measure, which the benchmarks then make harder."""

from typing import NamedTuple

from app.stats.simulation.schemas import SimulationRequest
from benchmarks.cases import Raw

SEED = 1


class Case(NamedTuple):
    outcome: Raw
    control: Raw
    treatment: Raw
    rare_control: Raw | None
    """With it, 300 people have about 30 events in all."""
    margin: float
    pull: float = 0.3
    """A strong shift on the scale that drift and baseline variables act on."""


_RISK: Raw = {"type": "binary", "better": "lower", "due_after_days": 90}
_SCALE: Raw = {
    "type": "ordinal",
    "levels": list("0123456"),
    "better": "lower",
    "due_after_days": 90,
}
_RANKIN: Raw = {"shares": [0.05, 0.08, 0.13, 0.16, 0.25, 0.14, 0.19]}
_DEATH: Raw = {"type": "time_to_event", "better": "longer"}
_AT_DAY_180: Raw = _DEATH | {"horizon_days": 180}
_MEDIAN: Raw = {"median_months": 9}
_RARE_BY_DAY_180: Raw = {"risk": 0.12, "by_months": 6}

CASES = {
    "risk ratio": Case(
        _RISK | {"measure": "risk_ratio"},
        control={"mean": 0.4},
        treatment={"mean": 0.28},
        rare_control={"mean": 0.11},
        margin=1.4,
        pull=0.06,
    ),
    "odds ratio, binary": Case(
        _RISK | {"measure": "odds_ratio"},
        control={"mean": 0.4},
        treatment={"mean": 0.28},
        rare_control={"mean": 0.11},
        margin=1.8,
        pull=0.06,
    ),
    "odds ratio, scale": Case(
        _SCALE, control=_RANKIN, treatment={"odds_ratio": 1.7}, rare_control=None, margin=0.6
    ),
    "win odds": Case(
        _SCALE | {"measure": "win_odds"},
        control=_RANKIN,
        treatment={"odds_ratio": 1.7},
        rare_control=None,
        margin=0.7,
    ),
    "rate ratio": Case(
        {"type": "count", "better": "lower", "due_after_days": 365},
        control={"rate_per_year": 1.4, "dispersion": 0.8},
        treatment={"rate_ratio": 0.7},
        rare_control={"rate_per_year": 0.15, "dispersion": 0.8},
        margin=1.4,
    ),
    "hazard ratio": Case(
        _DEATH,
        control=_MEDIAN,
        treatment={"hazard_ratio": 0.7},
        rare_control={"risk": 0.11, "by_months": 12},
        margin=1.4,
    ),
    "risk at a horizon": Case(
        _AT_DAY_180 | {"measure": "risk_difference"},
        control=_MEDIAN,
        treatment={"hazard_ratio": 0.7},
        rare_control=_RARE_BY_DAY_180,
        margin=0.12,
    ),
    "restricted mean": Case(
        _AT_DAY_180 | {"measure": "restricted_mean"},
        control=_MEDIAN,
        treatment={"hazard_ratio": 0.7},
        rare_control=_RARE_BY_DAY_180,
        margin=15,
    ),
}


def design_of(case: Case, people: int = 300, **changes: object) -> Raw:
    """Four stages, and one of follow-up. It adapts for power unless `changes` say otherwise."""
    return {
        "arms": ["control", "treatment"],
        "outcome": case.outcome,
        "stages": [people // 4] * 4,
        "follow_up_stages": 1,
        **changes,
    }


def scenario_of(case: Case, people: int = 300, **changes: object) -> Raw:
    """Enrolment takes 16 months and follow-up 6 more. A tenth of the people leave each year."""
    return {
        "arms": {"control": case.control, "treatment": case.treatment},
        "recruitment_per_month": people / 16,
        "follow_up_months": 6,
        "dropout_per_year": 0.1,
        **changes,
    }


def request_of(design: Raw, scenario: Raw, replicates: int, **more: object) -> SimulationRequest:
    request = {"designs": {"it": design}, "scenarios": {"it": scenario}, "appendix": False}
    return SimulationRequest.checked(request | {"replicates": replicates, "seed": SEED, **more})
