"""Emergency unblinding, which shows one participant's arm."""

from collections.abc import Sequence

from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.common.requests.text import fold
from app.console import searching
from app.console.blocks import PRINT, Actions, Block, Screen, Slip, warning
from app.console.fields import Field, Values
from app.console.page import TRIAL_PATH, back_to_trial
from app.console.participant_record import identity_blocks
from app.console.task import FormTask, Review
from app.features.corrections.schemas import AboutParticipant
from app.features.corrections.service import unblind
from app.features.participants import service
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph
from app.storage.ledger.reviewed import TrialMovedOn


class Unblind(FormTask):
    path = TRIAL_PATH + "unblind"
    title = "Emergency unblinding"
    permission = Permission.UNBLIND
    hint = "When someone's care depends on knowing their treatment."
    style = "danger"
    intro = "Use this only if the participant's care depends on knowing their treatment."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.blinded

    def fields(self) -> Sequence[Field]:
        label = "Participant's id"
        if self.request.trial.kits:
            label += ", or their kit's code"
        reason = Field("reason", "Reason", "prose", "Say what has happened. Monitors read it.")
        return [Field("participant", label), reason]

    def confirmation_fields(self) -> Sequence[Field]:
        return [Field("again", "Type the participant's id again")]

    def relevant_participants(self, values: Values) -> list[str]:
        return [person.id for person in self._matches(values)]

    def review(self, values: Values) -> Review:
        person = self._person(values)
        if person is None:
            text = searching.participant_id_in(values)
            question = searching.ask_who_is_meant(self.request, self._matches(values), text)
            return Review(question, button=None)
        unblinding = _unblinding_request(person, values)
        blocks = [
            *searching.replaced_kit_warnings(person, values["participant"]),
            *identity_blocks(self.request, person),
            Facts([("Reason", unblinding.reason)]),
            warning("This cannot be undone. It is recorded with your name and your reason."),
        ]
        return Review(blocks, "Show the treatment")

    def perform(self, values: Values) -> Screen:
        request = self.request
        person = self._person(values)
        if person is None:
            # Since the review, the text has come to match a second person.
            raise TrialMovedOn
        if fold(values["again"]) != fold(person.id):
            detail = "This is not the id above. Nothing was shown."
            raise InvalidInput([Mistake(("again",), detail)])
        unblinded = unblind(request.trial_context, _unblinding_request(person, values))
        treatment = request.trial.design.label(unblinded.arm)
        blocks: list[Block] = [
            Slip([("Participant", person.id), ("Treatment", treatment)]),
            Paragraph("Tell only those who need to know. To see it again, you must unblind again."),
            Actions([PRINT, back_to_trial(request)]),
        ]
        return Screen(f"{person.id} is unblinded", blocks)

    def _matches(self, values: Values) -> list[Participant]:
        return service.by_id_or_kit(self.request.trial_context, searching.participant_id_in(values))

    def _person(self, values: Values) -> Participant | None:
        """Give None if the text could mean two people, and the reader has not said which."""
        text = searching.participant_id_in(values)
        return searching.person_meant(self.request, self._matches(values), text)


def _unblinding_request(person: Participant, values: Values) -> AboutParticipant:
    return AboutParticipant.checked({"participant": person.id, "reason": values["reason"]})
