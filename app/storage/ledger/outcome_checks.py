"""Checking a new outcome against what is known of its participant."""

from app.common.errors import DuplicateId, Mistake
from app.storage.ledger.person import Person
from app.storage.ledger.view import TrialView


def duplicate_mistake(view: TrialView, person: Person) -> str | None:
    """Why an outcome under this id would never be analysed, with the id to use."""
    if person.analysed:
        return None
    first = person
    # A first id can itself be marked as a duplicate later.
    while first.same_as and (earlier := view.find(first.same_as)):
        first = earlier
    use = repr(first.id) if first.analysed else "the person's first id"
    return f"{person.id!r} is marked as a duplicate, so it is not analysed. Use {use}."


def require_not_duplicate(view: TrialView, person: Person) -> None:
    if detail := duplicate_mistake(view, person):
        raise DuplicateId(detail, [Mistake(("participant",), detail)])


def retracted_mistake(person: Person) -> str:
    return (
        f"This outcome of {person.id!r} was retracted. Take it out; if it is right after all, send "
        "it as a correction, with a reason."
    )
