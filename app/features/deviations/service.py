"""Recording, correcting and listing deviations from the protocol."""

from typing import NamedTuple

from app.common.errors import DeviationExists, DeviationNotFound, Mistake
from app.common.paging import Page, Paging
from app.common.requests.text import choices
from app.features.deviations.schemas import DeviationCorrection, DeviationRequest, ShownDeviation
from app.storage.ledger.context import TrialContext
from app.trial.changes.conduct import DeviationCorrected, DeviationRecorded, deviation_of
from app.trial.deviation import Deviation
from app.trial.outcome_checks import require_not_duplicate
from app.trial.person import Person


def record_deviation(
    context: TrialContext, request: DeviationRequest
) -> tuple[ShownDeviation, bool]:
    """Record a deviation, unless this is a retry. Give it, and whether it is new."""
    with context.change() as ledger:
        person = ledger.person(request.participant)
        stored = deviation_of(person, request.id)
        if stored and _repeats(request, stored):
            return ShownDeviation.of(person, stored), False

        if any(deviation_of(other, request.id) for other in ledger.people.with_deviations()):
            detail = (
                f"A deviation {request.id!r} exists, with other content. Choose another id, or "
                "correct that one."
            )
            raise DeviationExists(detail, [Mistake(("id",), detail)])
        require_not_duplicate(ledger, person)
        ledger.apply(DeviationRecorded(person, request.id, request.excludes, reason=request.reason))
        return ShownDeviation.of(person, person.deviations[-1]), True


def correct_deviation(context: TrialContext, request: DeviationCorrection) -> ShownDeviation:
    with context.change() as ledger:
        person = ledger.person(request.participant)
        stored = _existing(person, request.id)
        excludes = stored.excludes if request.excludes is None else request.excludes
        retracted = stored.retracted if request.retracted is None else request.retracted
        ledger.apply(
            DeviationCorrected(person, stored.id, excludes, retracted, reason=request.reason)
        )
        return ShownDeviation.of(person, _existing(person, request.id))


def list_deviations(context: TrialContext, paging: Paging) -> Page[ShownDeviation]:
    """List those at the caller's sites. The cursor is a sequence number and a position."""
    after = tuple(paging.numbers(0, 0))
    with context.long_read() as view:
        people = view.people.with_deviations()

    listed = []
    for person in people:
        if context.caller.covers_site(person.current_site):
            for position, deviation in enumerate(person.deviations, 1):
                if (person.sequence, position) > after:
                    listed.append(_Listed(person, deviation, f"{person.sequence}.{position}"))
    return paging.page(
        listed,
        show=lambda item: ShownDeviation.of(item.person, item.deviation),
        cursor=lambda item: item.cursor,
    )


class _Listed(NamedTuple):
    person: Person
    deviation: Deviation
    cursor: str


def _repeats(request: DeviationRequest, stored: Deviation) -> bool:
    is_same = (stored.reason, stored.excludes) == (request.reason, request.excludes)
    return is_same and not stored.retracted


def _existing(person: Person, deviation_id: str) -> Deviation:
    if deviation := deviation_of(person, deviation_id):
        return deviation
    theirs = choices([kept.id for kept in person.deviations]) or "none"
    detail = f"{person.id!r} has no deviation {deviation_id!r}. They have: {theirs}."
    raise DeviationNotFound(detail, [Mistake(("id",), detail)])
