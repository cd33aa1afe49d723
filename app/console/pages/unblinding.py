"""Showing one participant's arm, in an emergency."""

from collections.abc import Sequence

from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.common.requests.text import fold
from app.console.blocks import Action, Actions, Block, Screen, Slip, warnings
from app.console.design_fields import participant_in
from app.console.fields import Field, Values
from app.console.page import OF_A_TRIAL
from app.console.participant_record import (
    PRINT,
    earlier_kit,
    identity,
    the_one_meant,
    which_is_meant,
)
from app.console.task import FormTask, Review
from app.features.corrections.schemas import AboutParticipant
from app.features.corrections.service import unblind
from app.features.participants import service
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph
from app.storage.ledger.reviewed import TrialMovedOn


class Unblind(FormTask):
    path, title, permission = OF_A_TRIAL + "unblind", "Emergency unblinding", Permission.UNBLIND
    hint, style = "When someone's care depends on knowing their treatment.", "danger"
    intro = "Use this only if the participant's care depends on knowing their treatment."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.blinded

    def fields(self) -> Sequence[Field]:
        label = "Participant's id"
        if self.visit.trial.kits:
            label += ", or their kit's code"
        why = "Say what has happened. Monitors read it."
        return [Field("participant", label), Field("reason", "Reason", "prose", why)]

    def checks(self) -> Sequence[Field]:
        return [Field("again", "Type the participant's id again")]

    def participants_shown(self, values: Values) -> list[str]:
        found = service.by_id_or_kit(self.visit.at_trial, participant_in(values))
        return [person.id for person in found]

    def review(self, values: Values) -> Review:
        person = self._person(values)
        if person is None:
            sought = participant_in(values)
            found = service.by_id_or_kit(self.visit.at_trial, sought)
            return Review(which_is_meant(self.visit, found, sought), None)
        request = _request(person, values)
        blocks = [
            *warnings(earlier_kit(person, values["participant"])),
            *identity(self.visit, person),
            Facts([("Reason", request.reason)]),
            *warnings(["This cannot be undone. It is recorded with your name and your reason."]),
        ]
        return Review(blocks, "Show the treatment")

    def perform(self, values: Values) -> Screen:
        visit = self.visit
        person = self._person(values)
        if person is None:
            raise TrialMovedOn
        if fold(values["again"]) != fold(person.id):
            raise InvalidInput(
                [Mistake(("again",), "This is not the id above. Nothing was shown.")]
            )
        arm = visit.trial.design.label(unblind(visit.at_trial, _request(person, values)).arm)
        blocks: list[Block] = [
            Slip([("Participant", person.id), ("Treatment", arm)]),
            Paragraph("Tell only those who need to know. To see it again, you must unblind again."),
            Actions([PRINT, Action("Back to the trial", visit.url(), style="main")]),
        ]
        return Screen(f"{person.id} is unblinded", blocks)

    def _person(self, values: Values) -> Participant | None:
        """Give None if the text could mean two people, and the reader has not said which."""
        sought = participant_in(values)
        return the_one_meant(self.visit, service.by_id_or_kit(self.visit.at_trial, sought), sought)


def _request(person: Participant, values: Values) -> AboutParticipant:
    return AboutParticipant.checked({"participant": person.id, "reason": values["reason"]})
