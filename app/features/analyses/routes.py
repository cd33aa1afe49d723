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


@analysing(
    "POST /v1/analyses/design",
    "Check a design",
    Permission.PLAN,
    example={"design": examples.DESIGN},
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
)
def find_oracle(request: OracleRequest) -> OracleResult:
    """The most that adapting could gain, with the efficiency bound."""
    return service.oracle(request)


@analysing(
    "POST /v1/analyses/boundaries",
    "Compute stopping boundaries",
    Permission.PLAN,
    example={"spending": "obrien_fleming", "alpha": 0.05, "information": [0.5, 1]},
)
def compute_boundaries(request: BoundariesRequest) -> Boundaries:
    """Lan-DeMets alpha spending. `alpha` is two-sided."""
    return service.boundaries(request)
