"""A participant's record, as several pages show it."""

from collections.abc import Sequence

from app.common.requests.text import fold
from app.console import wording
from app.console.blocks import Action, Actions, Block, Slip, warnings
from app.console.page_request import PageRequest
from app.features.participants.schemas import Participant
from app.formats.documents.document import Facts, Paragraph

# The script turns this into the browser's own printing.
PRINT = Action("Print", "#print")
_NO_SLIP = "Do not dispense anything under this id. It has no treatment slip."
_ASK_THE_PHARMACIST = (
    "This trial is blinded. Give the pharmacist this id, and they will dispense the treatment."
)


def is_to_be_treated(person: Participant) -> bool:
    return person.status not in ("withdrawn", "duplicate", "randomized_in_error")


def treatment(visit: PageRequest, person: Participant) -> list[Block]:
    """Give the slip to dispense from. Someone who is not to be treated has none."""
    rows = []
    if person.arm:
        rows.append(("Treatment", visit.trial.design.label(person.arm)))
    if person.kit:
        rows.append(("Kit", person.kit))
    cautions = _standing(person)
    if not is_to_be_treated(person):
        on_record = [(f"{name} on record", value) for name, value in rows]
        return [*cautions, *warnings([_NO_SLIP]), Facts([("Participant", person.id), *on_record])]
    if person.arm in visit.trial.design.dropped_after:
        cautions += warnings(["This arm has been dropped. Check whether their treatment goes on."])
    slip = Slip([("Participant", person.id), *rows])
    if rows:
        return [*cautions, slip]
    return [*cautions, slip, Paragraph(_ASK_THE_PHARMACIST, "finding")]


def summary(visit: PageRequest, person: Participant) -> Facts:
    return Facts(
        [
            ("Trial", visit.trial.id),
            ("Randomized", visit.time(person.enrolled_at)),
            *wording.details_at(person.site, person.corrected_covariates or person.covariates),
        ]
    )


def identity(visit: PageRequest, person: Participant) -> list[Block]:
    """Enough to tell that this is the person who is meant."""
    kit = [("Kit", person.kit)] if person.kit else []
    return [
        *_standing(person),
        Slip([("Participant", person.id)]),
        Facts([*summary(visit, person).rows[1:], *kit]),
    ]


def earlier_kit(person: Participant, sought: str) -> list[str]:
    """Of someone who was found by their id, or by any kit that they have had."""
    if fold(sought) in (fold(person.id), fold(person.kit or "")):
        return []
    return [f"The kit {sought} was theirs, and has been replaced."]


def the_one_meant(
    visit: PageRequest, found: Sequence[Participant], sought: str
) -> Participant | None:
    """Give the only person found, or the one that the reader chose for this very text."""
    if len(found) == 1:
        return found[0]
    if visit.query("typed") != sought:
        return None
    return next((person for person in found if person.id == visit.query("who")), None)


def which_is_meant(visit: PageRequest, found: Sequence[Participant], sought: str) -> list[Block]:
    """Ask about text that is one participant's id, and the code of another's kit."""
    by_id, by_kit = found
    choices = [
        (by_id, f"The participant whose id is {by_id.id}"),
        (by_kit, f"The participant {by_kit.id}, who was given the kit {sought}"),
    ]
    actions = [
        Action(label, visit.here(typed=sought, who=person.id), _in_brief(visit, person))
        for person, label in choices
    ]
    doubt = f"{sought} is one participant's id, and the code of another's kit. Which do you mean?"
    return [*warnings([doubt]), Actions(actions, cards=True)]


def _in_brief(visit: PageRequest, person: Participant) -> str:
    return "; ".join(f"{name} {value}" for name, value in summary(visit, person).rows[1:])


def outcome_of(visit: PageRequest, person: Participant) -> str:
    if person.outcome is None:
        return "Not recorded"
    value = wording.outcome_value(visit.trial.design, person.outcome.value)
    measured = person.outcome.observed_on or person.outcome.observed_at
    return f"{value}, measured on {visit.day(measured)}" if measured else value


def _standing(person: Participant) -> list[Block]:
    if person.status == "active":
        return []
    return warnings([f"This participant's status is: {wording.STATUSES[person.status].lower()}."])
