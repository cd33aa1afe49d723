"""The routes that analyse a design, records or a scenario, with no stored trial."""

from app.common import examples
from app.common.permissions import Permission
from app.features.analyses import service
from app.features.analyses.schemas import (
    Boundaries,
    BoundariesRequest,
    CheckedDesign,
    DesignRequest,
    FinalRequest,
    InterimRequest,
    OracleRequest,
)
from app.stats.results.schemas import Interim, OracleResult, Report
from app.web.routing import Routes

analysing = Routes("Analyse without a trial", "For statisticians. Nothing sent here is stored.")

_EXAMPLE_OUTCOMES = {"usual_care": (0.4, 3.1, 5.6), "cash": (2.2, 2.5, 2.9)}
_EXAMPLE = {
    "design": examples.DESIGN,
    "records": [
        {"covariates": {"sex": "F"}, "arm": arm, "stage": 1, "value": value, "delay": 0}
        for arm, values in _EXAMPLE_OUTCOMES.items()
        for value in values
    ],
}


def _with_records(trial: examples.ExampleTrial) -> examples.Body:
    """Give each arm the trial's reports, but for a different one, so that the arms differ."""
    control, treatment = examples.ARMS
    reports_by_arm = {control: trial.reports[1:], treatment: [trial.reports[0], *trial.reports[2:]]}
    records = []
    for arm, reports in reports_by_arm.items():
        person = {"covariates": {"sex": "F"}, "arm": arm, "stage": 1, "delay": 0}
        records += [{**person, **report} for report in reports]
    return {"design": trial.design, "records": records}


def _with_scenario(trial: examples.ExampleTrial) -> examples.Body:
    arms = dict(zip(examples.ARMS, trial.assumed, strict=True))
    scenario = {
        "strata": [
            {"covariates": {"sex": "F"}, "share": 0.5, "arms": arms},
            {"covariates": {"sex": "M"}, "share": 0.5, "arms": arms},
        ],
        "recruitment_per_month": 20,
        **trial.timing,
    }
    return {"design": trial.design, "scenario": scenario, "first_stage": "equal"}


@analysing(
    "POST /v1/analyses/design",
    "Check a design",
    Permission.PLAN,
    example={"design": examples.DESIGN},
    more_examples=examples.for_other_trials(lambda trial: {"design": trial.design}),
)
def check_design(request: DesignRequest) -> CheckedDesign:
    """The design with its defaults, and advice where it is weak. Do this first."""
    return service.check_design(request)


@analysing(
    "POST /v1/analyses/interim",
    "Run an interim on records",
    Permission.PLAN,
    bulk=True,
    example={"stage": 1, **_EXAMPLE},
    more_examples=examples.for_other_outcomes(lambda trial: {"stage": 1, **_with_records(trial)}),
)
def analyse_interim(request: InterimRequest) -> Interim:
    """Whatever was not yet known when that stage closed is ignored."""
    return service.interim(request)


@analysing(
    "POST /v1/analyses/final",
    "Run the final analysis on records",
    Permission.PLAN,
    bulk=True,
    example=_EXAMPLE,
    more_examples=examples.for_other_outcomes(_with_records),
)
def analyse_final(request: FinalRequest) -> Report:
    """Outcomes that came after the last stage, follow-up included, are left out with a note."""
    return service.final(request)


@analysing(
    "POST /v1/analyses/oracle",
    "Find the best plan for a known scenario",
    Permission.PLAN,
    bulk=True,
    example={"design": examples.DESIGN, "scenario": examples.SCENARIO, "first_stage": "equal"},
    more_examples=examples.for_other_outcomes(_with_scenario),
)
def find_oracle(request: OracleRequest) -> OracleResult:
    """The most that adapting could gain, with the efficiency bound."""
    return service.oracle(request)


@analysing(
    "POST /v1/analyses/boundaries",
    "Compute stopping boundaries",
    Permission.PLAN,
    example={"spending": "obrien_fleming", "alpha": 0.05, "information": [0.5, 1]},
    example_summary="O'Brien-Fleming",
    more_examples=[
        examples.NamedExample(
            name="haybittle-peto",
            summary="Haybittle-Peto",
            body={"spending": "haybittle_peto", "alpha": 0.05, "information": [0.25, 0.5, 0.75, 1]},
        )
    ],
)
def compute_boundaries(request: BoundariesRequest) -> Boundaries:
    """Lan-DeMets alpha spending, or the Haybittle-Peto rule. `alpha` is two-sided."""
    return service.boundaries(request)
