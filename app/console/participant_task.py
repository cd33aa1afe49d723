"""What the tasks about one participant share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from app.common.errors import Refusal
from app.common.permissions import Permission
from app.console.blocks import Action, warnings
from app.console.design_fields import PARTICIPANT, participant_in
from app.console.fields import Field, Values
from app.console.participant_record import identity
from app.console.task import FormTask, Result, Review, changes_nothing
from app.features.participants import service
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Heading, Paragraph
from app.storage.ledger.context import TrialContext


class AboutOne(FormTask):
    """Its review runs the same checks as the change, so any error shows before it is confirmed."""

    permission: ClassVar[Permission] = Permission.ENTER
    done: ClassVar[str]
    consequence: ClassVar[str] = "The history keeps what was there before."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    @abstractmethod
    def change(self, context: TrialContext, values: Values) -> None: ...

    @abstractmethod
    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        """Say in words what will be stored. `person` is as they stand before it."""

    def person(self, values: Values) -> Participant:
        return service.get(self.visit.at_trial, participant_in(values))

    def linked_person(self) -> Participant | None:
        """Find whom the link to this form named, so that the form can start with their values."""
        try:
            return self.person({"participant": self.visit.query("participant")})
        except Refusal:
            return None

    def basis(self, values: Values) -> str:
        return self.person(values).model_dump_json()

    def participants_shown(self, values: Values) -> list[str]:
        return [participant_in(values)]

    def rehearse(self, values: Values) -> bool:
        """Meet the refusals that the change would, and say whether it would store anything."""
        return self.would_change(lambda context: self.change(context, values))

    def cautions(self, person: Participant, values: Values) -> list[str]:
        return []

    def review(self, values: Values) -> Review:
        person = self.person(values)
        if not self.rehearse(values):
            return changes_nothing(
                "Their record is like this already.", *identity(self.visit, person)
            )
        reason = [("Reason", values["reason"])] if values.get("reason") else []
        blocks = [
            *identity(self.visit, person),
            Heading("What will be stored"),
            Facts([*self.changes(person, values), *reason]),
            *warnings(self.cautions(person, values)),
            Paragraph(self.consequence),
        ]
        return Review(blocks, "Confirm")

    def perform(self, values: Values) -> Result:
        self.change(self.visit.at_trial, values)
        person = self.person(values)
        message = self.done.format(person.id)
        return {"message": message, "participant": person.id, "notices": "\n".join(person.notices)}

    def next_actions(self, result: Result) -> list[Action]:
        record = self.visit.url("participant", id=result["participant"])
        return [Action("See their record", record), *super().next_actions(result)]


def only_for(person: Participant) -> list[Field]:
    """Give the start of a form that holds one person's values, so its id cannot be changed."""
    heading = Field("", f"Participant {person.id}", "heading")
    return [heading, replace(PARTICIPANT, kind="hidden")]
