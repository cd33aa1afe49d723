"""Reviewing a trial's size. It reads no result by arm, so nothing goes on the audit trail."""

from app.common import clock
from app.common.errors import Forbidden
from app.features.size_review.offer import offer_amendment
from app.features.size_review.pooling import pool
from app.features.size_review.schemas import SizeReview, SizeReviewOptions
from app.stats.size_review.aim import aim_for
from app.stats.size_review.review import require_outcome, review_size
from app.storage.ledger.context import TrialContext


def size_review(context: TrialContext, options: SizeReviewOptions) -> SizeReview:
    # From how the pooled figures move with one more outcome, a reader could work that outcome out.
    if context.caller.sites is not None:
        raise Forbidden(
            "The size review pools the outcomes of every site, and your access is limited to some. "
            "Ask the trial's statistician."
        )
    with context.long_read() as view:
        state = view.state
        require_outcome(state.design)
        state.require_incomplete()
        aim = aim_for(state.design, options.effect, options.power, options.follow_up_days)
        everyone = list(view.people.everyone())
        closings = view.stages.closing_times()
        looks = view.stages.looks()

    now = clock.now()
    people, notes_on_counting = pool(state, everyone, closings, now)
    size = review_size(state.design, aim, people, state.stage)
    # A duplicate id fills a place, and tells nothing.
    size.needed += len(everyone) - len(people.stage)
    amendment, advice = offer_amendment(state, looks, size, now)
    size.notes = [*notes_on_counting, *advice, *size.notes]
    return SizeReview(
        **dict(size), planned=state.design.size, enrolled=state.enrolled, amendment=amendment
    )
