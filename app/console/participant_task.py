"""The base class of tasks that change one participant's record."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from app.common.errors import Refusal
from app.common.permissions import Permission
from app.console.blocks import Action, warnings
from app.console.fields import Field, Values, heading_field
from app.console.participant_record import identity_blocks
from app.console.searching import PARTICIPANT, participant_id_in
from app.console.task import FormTask, Result, Review, changes_nothing, reason_rows
from app.features.participants import service
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Heading, Paragraph
from app.storage.ledger.context import TrialContext


class ParticipantTask(FormTask):
    """Its review runs the same checks as the change, so any error shows before it is confirmed."""

    permission: ClassVar[Permission] = Permission.ENTER
    done_message: ClassVar[str]
    """The participant's id takes the place of its `{}`."""
    consequence: ClassVar[str] = "The history keeps what was there before."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    @abstractmethod
    def make_change(self, context: TrialContext, values: Values) -> None: ...

    @abstractmethod
    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        """Say in words what will be stored. `person` is as they stand before the change."""

    def cautions(self, person: Participant, values: Values) -> list[str]:
        return []

    def why_nothing_changes(self, person: Participant) -> str:
        return "Their record is like this already."

    def check_change(self, values: Values) -> bool:
        """Raise any refusal that the change would, and say whether it would store anything."""
        return self.would_change(lambda context: self.make_change(context, values))

    def person(self, values: Values) -> Participant:
        return service.get(self.request.trial_context, participant_id_in(values))

    def linked_person(self) -> Participant | None:
        """Find whom the link to this form named, so that the form can start with their values."""
        try:
            return self.person({"participant": self.request.query("participant")})
        except Refusal:
            return None

    def hidden_basis(self, values: Values) -> str:
        return self.person(values).model_dump_json()

    def relevant_participants(self, values: Values) -> list[str]:
        return [participant_id_in(values)]

    def review(self, values: Values) -> Review:
        person = self.person(values)
        identity = identity_blocks(self.request, person)
        if not self.check_change(values):
            return changes_nothing(self.why_nothing_changes(person), identity)
        blocks = [
            *identity,
            Heading("What will be stored"),
            Facts([*self.describe_change(person, values), *reason_rows(values)]),
            *warnings(self.cautions(person, values)),
            Paragraph(self.consequence),
        ]
        return Review(blocks, "Confirm")

    def perform(self, values: Values) -> Result:
        self.make_change(self.request.trial_context, values)
        person = self.person(values)
        return {
            "message": self.done_message.format(person.id),
            "participant": person.id,
            "notices": "\n".join(person.notices),
        }

    def next_actions(self, result: Result) -> list[Action]:
        record_url = self.request.trial_url("participant", id=result["participant"])
        return [Action("See their record", record_url), *super().next_actions(result)]


def fixed_participant_fields(person: Participant) -> list[Field]:
    """Give the start of a form that holds one person's values, so its id cannot be changed."""
    return [heading_field(f"Participant {person.id}"), replace(PARTICIPANT, kind="hidden")]
