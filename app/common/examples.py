"""The values that prefill the API's examples.

The first example of each route is the paper's case with two strata. `OTHER_TRIALS` has one more
for each other type of outcome.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Body = Mapping[str, object]

TRIAL = "practice"
SUMMARY = "A number"
PARTICIPANT = "001"
DESIGN = {
    "arms": ["usual_care", "cash"],
    "factors": {"sex": ["F", "M"]},
    "outcome": {"type": "continuous", "better": "lower"},
    "stages": [100, 100, 100, 100],
    "allocation": {"method": "robust", "assignment": "balanced"},
}
SPARE_KIT = "5310"
KITS = [
    {"code": "4821", "arm": "usual_care", "site": "north", "expires_on": "2099-12-31"},
    {"code": "7305", "arm": "cash", "site": "north"},
    {"code": "9052", "arm": "usual_care", "site": "south"},
    {"code": "3178", "arm": "cash", "site": "south"},
    {"code": SPARE_KIT, "arm": "cash"},
]
SCENARIO: dict[str, Any] = {
    "strata": [
        {
            "covariates": {"sex": "F"},
            "share": 0.64,
            "arms": {
                "usual_care": {"mean": 2.98, "sd": 2.06, "delay": [0.63, 0.18, 0.05, 0.02]},
                "cash": {"mean": 2.5, "sd": 0.36, "delay": [0.64, 0.18, 0.07, 0.03]},
            },
        },
        {
            "covariates": {"sex": "M"},
            "share": 0.36,
            "arms": {
                "usual_care": {"mean": 2.72, "sd": 0.31, "delay": [0.54, 0.11, 0.21, 0.01]},
                "cash": {"mean": 2.47, "sd": 0.82, "delay": [0.55, 0.23, 0.1, 0.02]},
            },
        },
    ]
}


class NamedExample(NamedTuple):
    """A request in Swagger UI's list of examples. If it is for a trial, its name is that id."""

    name: str
    summary: str
    body: Body


@dataclass(frozen=True)
class ExampleTrial:
    id: str
    summary: str
    design: Body
    reports: Sequence[Body] = ()
    """Some people's outcomes. The first is the one to record, and the second corrects it."""
    assumed: Sequence[Body] = ()
    """What a scenario assumes of the control, and of the treatment."""
    timing: Body = field(default_factory=lambda: {"outcome_after_months": 3})
    """When that scenario's outcomes come."""


ARMS = ("usual_care", "treatment")


def _design(outcome: Body, **more: object) -> Body:
    """Give a design with the first trial's factor, so that one enrolment suits every trial."""
    return {
        "arms": list(ARMS),
        "factors": DESIGN["factors"],
        "outcome": outcome,
        "stages": DESIGN["stages"],
        "allocation": {"assignment": "balanced"},
        **more,
    }


OTHER_TRIALS = (
    ExampleTrial(
        id="practice-scale",
        summary="A scale of ordered levels",
        design=_design(
            {"type": "ordinal", "levels": ["none", "mild", "moderate", "severe"], "better": "lower"}
        ),
        reports=[{"value": level} for level in ("mild", "moderate", "severe", "none", "mild")],
        assumed=[{"shares": [0.2, 0.3, 0.3, 0.2]}, {"odds_ratio": 1.6}],
    ),
    ExampleTrial(
        id="practice-count",
        summary="A count of events",
        design=_design({"type": "count", "better": "lower", "due_after_days": 365}),
        reports=[
            {"value": 1, "days": 1},
            {"value": 2, "days": 1},
            {"value": 3, "days": 365},
            {"value": 0, "days": 180},
            {"value": 1, "days": 365},
        ],
        assumed=[{"rate_per_year": 1.4, "dispersion": 0.5}, {"rate_ratio": 0.75}],
        timing={"outcome_after_months": 12},
    ),
    ExampleTrial(
        id="practice-survival",
        summary="The time to an event, with Haybittle-Peto stopping",
        design=_design(
            {"type": "time_to_event", "better": "longer", "planned_events": 250},
            follow_up_stages=2,
            analysis={"stopping": {"spending": "haybittle_peto"}},
        ),
        reports=[
            {"value": 0, "days": 1},
            {"value": 1, "days": 1},
            {"value": 1, "days": 45},
            {"value": 0, "days": 180},
            {"value": 1, "days": 120},
        ],
        assumed=[{"median_months": 12}, {"hazard_ratio": 0.7}],
        timing={"follow_up_months": 18},
    ),
    ExampleTrial(
        id="practice-risk-ratio",
        summary="Yes or no, by the risk ratio",
        design=_design({"type": "binary", "better": "lower", "measure": "risk_ratio"}),
        reports=[{"value": value} for value in (0, 1, 1, 0, 0)],
        assumed=[{"mean": 0.3}, {"mean": 0.2}],
    ),
    ExampleTrial(
        id="practice-odds-ratio",
        summary="Yes or no, by the odds ratio, with a margin",
        design=_design(
            {"type": "binary", "better": "lower", "measure": "odds_ratio"},
            analysis={"margin": 1.5},
        ),
        reports=[{"value": value} for value in (0, 1, 1, 0, 0)],
        assumed=[{"mean": 0.3}, {"mean": 0.3}],
    ),
    ExampleTrial(
        id="practice-no-outcome",
        summary="No outcome: the trial only randomizes",
        design=_design(
            {"type": "none"}, allocation={"objective": "equal", "assignment": "balanced"}
        ),
    ),
)


def for_other_trials(body_for: Callable[[ExampleTrial], Body]) -> list[NamedExample]:
    """Make an example for each of the other trials."""
    return [NamedExample(trial.id, trial.summary, body_for(trial)) for trial in OTHER_TRIALS]


def for_other_outcomes(body_for: Callable[[ExampleTrial], Body]) -> list[NamedExample]:
    """Make an example for each of the other trials that has an outcome."""
    with_outcomes = [trial for trial in OTHER_TRIALS if trial.reports]
    return [NamedExample(trial.id, trial.summary, body_for(trial)) for trial in with_outcomes]
