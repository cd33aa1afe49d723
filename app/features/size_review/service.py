"""Reviewing a trial's size. It reads no result by arm, so nothing goes on the audit trail."""

from app.common import clock
from app.common.errors import Forbidden
from app.features.size_review.offer import offer_amendment
from app.features.size_review.pooling import pool
from app.features.size_review.schemas import SizeReview, SizeReviewOptions
from app.stats.core.schemas import Note
from app.stats.size_review.aim import aim_for
from app.stats.size_review.review import require_outcome, review_size
from app.storage.ledger.context import TrialContext
from app.storage.ledger.results_read import results_were_read

_RESULTS_WERE_READ = Note(
    code="results-were-read",
    detail="Someone has read results by arm. If you make this amendment, the reports will say that "
    "the error rate is no longer assured, although the review itself is blind.",
)
_RECOVERY_NOT_ENDED = Note(
    code="recovery-not-ended",
    detail="The trial was restored from a backup, and has not been resumed, so it may lack people "
    "and outcomes. Take in whatever the backup lacks before you act on this review.",
)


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
    if amendment:
        with context.long_read() as view:
            if results_were_read(view):
                advice.insert(0, _RESULTS_WERE_READ)
    size.notes = [*notes_on_counting, *advice, *size.notes]
    if state.recovering:
        size.notes.insert(0, _RECOVERY_NOT_ENDED)
    return SizeReview(
        **dict(size), planned=state.design.size, enrolled=state.enrolled, amendment=amendment
    )
