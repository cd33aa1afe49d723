"""Showing one participant's arm, in an emergency."""

import re
from collections.abc import Sequence

from app.common.errors import InvalidInput, Mistake
from app.common.policy import Permission
from app.common.requests.text import fold
from app.console.blocks import Action, Actions, Block, Screen, Slip, warnings
from app.console.fields import Field, Values
from app.console.page import OF_A_TRIAL
from app.console.pages.asking import participant_in
from app.console.pages.record import PRINT, earlier_kit, identity
from app.console.task import FormTask, Review
from app.features.corrections.schemas import AboutParticipant
from app.features.corrections.service import unblind
from app.features.participants import service
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph

# Few enough for "sepsis", and too many for "x", "n/a" or "test".
_LEAST_LETTERS, _LEAST_DIFFERENT = 6, 4


class Unblind(FormTask):
    path, title, permission = OF_A_TRIAL + "unblind", "Emergency unblinding", Permission.UNBLIND
    hint, style = "When someone's care depends on knowing their treatment.", "danger"
    intro = "Use this only if the participant's care depends on knowing their treatment."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.blinded

    def fields(self) -> Sequence[Field]:
        label = "Participant's id" + ", or their kit's code" * self.visit.trial.kits
        why = "Say what has happened. Monitors read it."
        return [Field("participant", label), Field("reason", "Reason", "prose", why)]

    def checks(self) -> Sequence[Field]:
        return [Field("again", "Type the participant's id again")]

    def review(self, values: Values) -> Review:
        person, request = self._asked(values)
        blocks = [
            *warnings(earlier_kit(person, values["participant"])),
            *identity(self.visit, person),
            Facts([("Reason", request.reason)]),
            *warnings(["This cannot be undone. It is recorded with your name and your reason."]),
        ]
        return Review(blocks, "Show the treatment")

    def perform(self, values: Values) -> Screen:
        (person, request), visit = self._asked(values), self.visit
        if fold(values["again"]) != fold(person.id):
            raise InvalidInput(
                [Mistake(("again",), "This is not the id above. Nothing was shown.")]
            )
        arm = visit.trial.design.label(unblind(visit.at_trial, request).arm)
        blocks: list[Block] = [
            Slip([("Participant", person.id), ("Treatment", arm)]),
            Paragraph("Tell only those who need to know. To see it again, you must unblind again."),
            Actions([PRINT, Action("Back to the trial", visit.url(), style="main")]),
        ]
        return Screen(f"{person.id} is unblinded", blocks)

    def _asked(self, values: Values) -> tuple[Participant, AboutParticipant]:
        person = service.by_id_or_kit(self.visit.at_trial, participant_in(values))
        request = AboutParticipant.checked({"participant": person.id, "reason": values["reason"]})
        letters = re.findall(r"[^\W\d_]", request.reason.lower())
        is_short = len(letters) < _LEAST_LETTERS or len(set(letters)) < _LEAST_DIFFERENT
        # Some scripts say a great deal in a few characters.
        if is_short and request.reason.isascii():
            raise InvalidInput([Mistake(("reason",), "Say in a few words what has happened.")])
        return person, request
