"""What the tasks about one participant share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from app.common.policy import Permission
from app.console.blocks import Action, warnings
from app.console.fields import Values
from app.console.pages.asking import participant_in
from app.console.pages.record import identity
from app.console.task import FormTask, Result, Review
from app.features.participants import service
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Heading, Paragraph
from app.storage.ledger.context import TrialContext


class AboutOne(FormTask):
    """Its review rehearses the change, but for a kit's, and so meets the same refusals."""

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
        """In words. `person` is as they stand before it. Empty if there is none."""

    def person(self, values: Values) -> Participant:
        return service.get(self.visit.at_trial, participant_in(values))

    def basis(self, values: Values) -> str:
        return self.person(values).model_dump_json()

    def cautions(self, person: Participant, values: Values) -> list[str]:
        return []

    def review(self, values: Values) -> Review:
        person = self.person(values)
        self.change(self.visit.at_trial.rehearsing(), values)
        if not (changes := self.changes(person, values)):
            return Review(
                [*identity(self.visit, person), *warnings(["This changes nothing."])], None
            )
        reason = [("Reason", values["reason"])] if values.get("reason") else []
        blocks = [
            *identity(self.visit, person),
            Heading("What will be stored"),
            Facts([*changes, *reason]),
            *warnings(self.cautions(person, values)),
            Paragraph(self.consequence),
        ]
        return Review(blocks, "Confirm")

    def perform(self, values: Values) -> Result:
        self.change(self.visit.at_trial, values)
        person = self.person(values)
        message = self.done.format(person.id)
        return {"message": message, "participant": person.id, "notices": "\n".join(person.notices)}

    def ways_on(self, result: Result) -> list[Action]:
        record = self.visit.url("participant", id=result["participant"])
        return [Action("See their record", record), *super().ways_on(result)]
