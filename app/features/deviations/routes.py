"""The routes that record, correct and list deviations from the protocol."""

from fastapi import Response

from app.common import errors, examples
from app.common.paging import Page
from app.common.permissions import Permission
from app.features.deviations import service
from app.features.deviations.schemas import DeviationCorrection, DeviationRequest, ShownDeviation
from app.web.parameters import OnTrial, Paged, created
from app.web.routing import Routes

deviating = Routes(
    "Record deviations", "They decide who is in the per-protocol result, and change nothing else."
)

_EXAMPLE = {"id": "D1", "participant": examples.PARTICIPANT}


@deviating(
    "POST /v1/trials/{trial}/deviations",
    "Record a deviation from the protocol",
    Permission.ENTER,
    errors.ParticipantNotFound,
    errors.DeviationExists,
    errors.DuplicateId,
    errors.TrialComplete,
    creates=ShownDeviation,
    example={**_EXAMPLE, "reason": "Never began the treatment.", "excludes": True},
)
def record_deviation(context: OnTrial, request: DeviationRequest) -> Response:
    """The participant stays in the main analysis, so go on recording their outcomes."""
    deviation, is_new = service.record_deviation(context, request)
    return created(deviation, is_new)


@deviating("GET /v1/trials/{trial}/deviations", "List the deviations", Permission.READ_DEVIATIONS)
def list_deviations(context: OnTrial, paging: Paged) -> Page[ShownDeviation]:
    """Those at your sites, with any that were retracted, in order of enrolment."""
    return service.list_deviations(context, paging)


@deviating(
    "POST /v1/trials/{trial}/corrections/deviation",
    "Correct or retract a deviation",
    Permission.ENTER,
    errors.ParticipantNotFound,
    errors.DeviationNotFound,
    errors.TrialComplete,
    example={**_EXAMPLE, "excludes": False, "reason": "The blinded review found it minor."},
)
def correct_deviation(context: OnTrial, request: DeviationCorrection) -> ShownDeviation:
    """To change its words, retract it and record another."""
    return service.correct_deviation(context, request)
