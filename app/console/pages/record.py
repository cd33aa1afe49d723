"""A participant's record, as several pages show it."""

from app.common.requests.text import fold
from app.console import wording
from app.console.blocks import Action, Block, Slip, warnings
from app.console.visit import Visit
from app.features.participants.schemas import Participant
from app.formats.documents.document import Facts, Paragraph

# The script turns this into the browser's own printing.
PRINT = Action("Print", "#print")


def treatment(visit: Visit, person: Participant) -> list[Block]:
    rows = [("Participant", person.id)]
    rows += [("Treatment", visit.trial.design.label(person.arm))] if person.arm else []
    rows += [("Kit", person.kit)] if person.kit else []
    cautions = _standing(person)
    if person.arm in visit.trial.design.dropped_after:
        cautions += warnings(["This arm has been dropped. Check whether their treatment goes on."])
    if len(rows) > 1:
        return [*cautions, Slip(rows)]
    hidden = (
        "This trial is blinded. Give the pharmacist this id, and they will dispense the treatment."
    )
    return [*cautions, Slip(rows), Paragraph(hidden, "finding")]


def summary(visit: Visit, person: Participant) -> Facts:
    return Facts(
        [
            ("Trial", visit.trial.id),
            ("Randomized", visit.time(person.enrolled_at)),
            *wording.details_at(person.site, person.corrected_covariates or person.covariates),
        ]
    )


def identity(visit: Visit, person: Participant) -> list[Block]:
    """Enough to tell that this is the person who is meant."""
    kit = [("Kit", person.kit)] if person.kit else []
    return [
        *_standing(person),
        Slip([("Participant", person.id)]),
        Facts([*summary(visit, person).rows[1:], *kit]),
    ]


def earlier_kit(person: Participant, sought: str) -> list[str]:
    """Of someone who was found by their id, or by any kit that they have had."""
    is_current = fold(sought) in (fold(person.id), fold(person.kit or ""))
    return [f"The kit {sought} was theirs, and has been replaced."] * (not is_current)


def outcome_of(visit: Visit, person: Participant) -> str:
    if person.outcome is None:
        return "Not recorded"
    value = wording.outcome_value(visit.trial.design, person.outcome.value)
    measured = person.outcome.observed_at
    return f"{value}, measured on {visit.day(measured)}" if measured else value


def _standing(person: Participant) -> list[Block]:
    status = f"This participant's status is: {wording.STATUSES[person.status].lower()}."
    return warnings([status] * (person.status != "active"))
