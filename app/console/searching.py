"""Reading the id that a reader typed or followed, and telling which participant they mean.

A search takes a participant's id or a kit's code. The same text can be one participant's id and
the code of another's kit, and the reader is then asked to choose.
"""

from collections.abc import Sequence

from app.common.requests.model import Input
from app.common.requests.text import Name, fold
from app.console.blocks import Action, Actions, Block, Form, warning
from app.console.fields import Field, Values
from app.console.page_request import PageRequest
from app.console.participant_record import enrolment_rows
from app.console.wording import on_one_line
from app.features.participants.schemas import Participant

PARTICIPANT = Field("participant", "Participant's id")


class _TypedId(Input):
    participant: Name


def participant_id_in(values: Values) -> str:
    """Give a form's `participant`, checked as the API checks an id."""
    return _checked_id(values["participant"])


def id_in_query(request: PageRequest) -> str:
    """Give the `id` in the page's address, be it of a participant, a key or anything else."""
    return _checked_id(request.query("id"))


def search_text(request: PageRequest) -> str:
    """Give the id or code that was searched for, or a blank if there was no search."""
    text = request.query("q")
    return _checked_id(text) if text else ""


def _checked_id(text: str) -> str:
    return _TypedId.checked({"participant": text}).participant


def participant_search_form(request: PageRequest, text: str) -> Form:
    label = "Participant's id, or a kit's code" if request.trial.kits else "Participant's id"
    url = request.this_url(q="", cursor="", who="", typed="")
    return Form([Field("q", label)], "Find", url, answers={"q": text}, method="get")


def person_meant(
    request: PageRequest, matches: Sequence[Participant], text: str
) -> Participant | None:
    """Give the only match, or the one that the reader chose for this very text."""
    if len(matches) == 1:
        return matches[0]
    if request.query("typed") != text:
        return None
    for person in matches:
        if person.id == request.query("who"):
            return person
    return None


def ask_who_is_meant(
    request: PageRequest, matches: Sequence[Participant], text: str
) -> list[Block]:
    """Ask about text that is one participant's id, and the code of another's kit."""

    def choice(person: Participant, label: str) -> Action:
        url = request.this_url(typed=text, who=person.id)
        return Action(label, url, hint=on_one_line(enrolment_rows(request, person)))

    by_id, by_kit = matches
    choices = [
        choice(by_id, f"The participant whose id is {by_id.id}"),
        choice(by_kit, f"The participant {by_kit.id}, who was given the kit {text}"),
    ]
    question = f"{text} is one participant's id, and the code of another's kit. Which do you mean?"
    return [warning(question), Actions(choices, cards=True)]


def replaced_kit_warnings(person: Participant, text: str) -> list[Block]:
    """Warn if the text that found someone is neither their id nor the kit that they now have."""
    if fold(text) in (fold(person.id), fold(person.kit or "")):
        return []
    return [warning(f"The kit {text} was theirs, and has been replaced.")]
