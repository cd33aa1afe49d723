"""The routes that amend a running trial's protocol, and list its amendments."""

from typing import Annotated

from fastapi import Query, Response

from app.common import errors
from app.common.paging import Page
from app.common.permissions import Permission
from app.features.amendments import service
from app.features.amendments.schemas import AmendmentOptions, AmendmentRequest, AmendmentResult
from app.trial.amendment_wording import DescribedAmendment
from app.web.parameters import OnTrial, Paged, created
from app.web.routing import Routes

amending = Routes("Amend the protocol", "Only what is still to come can change.")


@amending(
    "POST /v1/trials/{trial}/amendments",
    "Amend the trial",
    Permission.DIRECT,
    errors.AmendmentExists,
    errors.TrialComplete,
    creates=AmendmentResult,
    example={"id": "1", "reason": "Outcomes are slower than expected.", "follow_up_stages": 1},
)
def amend_trial(
    context: OnTrial, request: AmendmentRequest, options: Annotated[AmendmentOptions, Query()]
) -> Response:
    """Changes the size, follow-up, dates, arms or eligibility, or adds levels or outcomes.

    It cannot be taken back, so try it with `dry_run` first, and read the answer's `notes`.
    """
    if options.dry_run:
        service.log_what_a_dry_run_tells(context, request)
    result, is_new = service.amend(context, request, dry_run=options.dry_run)
    return created(result, is_new)


@amending("GET /v1/trials/{trial}/amendments", "List the amendments", Permission.READ_TRIAL)
def list_amendments(context: OnTrial, paging: Paged) -> Page[DescribedAmendment]:
    """Oldest first, each with its reason."""
    return service.list_amendments(context, paging)
