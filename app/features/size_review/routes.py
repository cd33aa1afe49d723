"""The route that reviews a running trial's size."""

from typing import Annotated

from fastapi import Query

from app.common import errors
from app.common.permissions import Permission
from app.features.size_review import service
from app.features.size_review.schemas import SizeReview, SizeReviewOptions
from app.web.parameters import OnTrial
from app.web.routing import Routes

sizing = Routes("Review the size", "From the data on all arms together, so everyone stays blind.")


@sizing(
    "GET /v1/trials/{trial}/size-review",
    "Review the trial's size",
    Permission.REVIEW_SIZE,
    errors.NoSizeToReview,
    errors.TooFewOutcomes,
    errors.TrialComplete,
    whole_trial=True,
)
def review_size(context: OnTrial, options: Annotated[SizeReviewOptions, Query()]) -> SizeReview:
    """How many people the planned effect needs, by the pooled spread, events and dropout so far.

    It offers the amendment, and changes nothing itself. It is not a reading of results. A key that
    is limited to some sites cannot use it.

    It needs ten outcomes. The practice trial has them after the examples of the group above.
    """
    return service.size_review(context, options)
