"""Whether a value that was sent is new, a retry or a clash. One outcome and a batch share this."""

from collections.abc import Sequence

from app.common.errors import Mistake, OutcomeExists
from app.features.participants.schemas import CheckedValue
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.storage.ledger.view import TrialView
from app.trial.follow_up import judge_report
from app.trial.measurement import ObservationTime
from app.trial.outcome_checks import is_same_date, require_not_duplicate, was_superseded


def is_new_value(
    view: TrialView,
    checked: CheckedValue,
    observed: ObservationTime,
    queued: Sequence[FollowUp] = (),
) -> bool:
    """Say whether the value is to be stored, or refuse it.

    `queued` are their reports of this outcome that the same request is about to store.
    """
    kind = view.state.design.outcome_named(checked.outcome).kind
    if isinstance(kind, FollowedOutcome):
        return _is_new_report(kind, view, checked, queued)
    return _is_new_outcome(view, checked, observed)


def _is_new_report(
    kind: FollowedOutcome, view: TrialView, checked: CheckedValue, queued: Sequence[FollowUp]
) -> bool:
    """Say whether a report adds to their follow-up, or refuse one that contradicts it."""
    person, value, days, name = checked
    judgement = judge_report(kind, person, FollowUp(value, days or 0), queued, name)
    if judgement.standing == "known":
        return False
    require_not_duplicate(view, person)
    if detail := judgement.refusal:
        if view.state.completed_at:
            detail += " As the trial is complete, only a late report can still be corrected."
        raise OutcomeExists(detail, [Mistake(("value",), detail)])
    return True


def _is_new_outcome(view: TrialView, checked: CheckedValue, observed: ObservationTime) -> bool:
    """Say whether an outcome is new, and not a retry.

    Refuse one that would overwrite another, or undo a correction or a retraction.
    """
    person, value, _, name = checked
    stored = person.current(name)
    if stored and stored.value == value and is_same_date(stored, observed):
        return False
    require_not_duplicate(view, person)
    what = f"value of {name!r}" if name else "outcome"
    if stored and stored.value == value:
        field = "observed_at"
        clash = f"has this {what} already, with another date"
    elif stored:
        field = "value"
        clash = f"already has another {what}"
    elif was_superseded(person, value, outcome=name):
        field = "value"
        clash = f"had this {what} corrected or retracted"
    else:
        return True
    detail = f"{person.id!r} {clash}. If yours is right, enter it as a correction, with a reason."
    raise OutcomeExists(detail, [Mistake((field,), detail)])
