"""A participant's record, as several pages show it."""

from app.console import wording
from app.console.blocks import Action, Block, Slip
from app.console.visit import Visit
from app.features.participants.schemas import Participant
from app.formats.documents.document import Facts, Paragraph

# The script turns this into the browser's own printing.
PRINT = Action("Print", "#print")


def treatment(visit: Visit, person: Participant) -> list[Block]:
    rows = [("Participant", person.id)]
    rows += [("Treatment", visit.trial.design.label(person.arm))] if person.arm else []
    rows += [("Kit", person.kit)] if person.kit else []
    if len(rows) > 1:
        return [Slip(rows)]
    hidden = (
        "This trial is blinded. Give the pharmacist this id, and they will dispense the treatment."
    )
    return [Slip(rows), Paragraph(hidden, "finding")]


def summary(visit: Visit, person: Participant) -> Facts:
    return Facts(
        [
            ("Trial", visit.trial.id),
            ("Randomized", visit.time(person.enrolled_at)),
            *([("Site", person.site)] if person.site else []),
            *wording.details(person.corrected_covariates or person.covariates),
        ]
    )


def identity(visit: Visit, person: Participant) -> list[Block]:
    """Enough to tell that this is the person who is meant."""
    kit = [("Kit", person.kit)] if person.kit else []
    return [Slip([("Participant", person.id)]), Facts([*summary(visit, person).rows[1:], *kit])]


def outcome_of(visit: Visit, person: Participant) -> str:
    if person.outcome is None:
        return "Not recorded"
    return wording.outcome_value(visit.trial.design, person.outcome.value)
