"""The routes that take in and list the counts of people screened."""

from app.common import errors
from app.common.paging import Page
from app.common.permissions import Permission
from app.features.screening import service
from app.features.screening.schemas import ScreeningRequest, SiteScreening
from app.web.parameters import OnTrial, Paged
from app.web.routing import Routes

screening = Routes(
    "Count the people screened", "For the flow diagram. Only counts are kept, and no person."
)


@screening(
    "POST /v1/trials/{trial}/screening",
    "Send a site's counts of people screened",
    Permission.ENTER,
    errors.TrialComplete,
    example={"site": "north", "not_eligible": 12, "declined": 5, "other": 1},
)
def count_screened(context: OnTrial, request: ScreeningRequest) -> SiteScreening:
    """Give the site's totals since the trial began, of those who were not randomized.

    They replace the earlier ones. A total that falls needs a `reason`.
    """
    return service.count_screened(context, request)


@screening(
    "GET /v1/trials/{trial}/screening", "List the counts of people screened", Permission.READ_TRIAL
)
def list_screening(context: OnTrial, paging: Paged) -> Page[SiteScreening]:
    """Of those of your sites that have sent any."""
    return service.list_screening(context, paging)
