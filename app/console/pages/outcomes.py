"""Recording, correcting and taking back one outcome."""

from collections.abc import Sequence

from app.common import clock
from app.console import wording
from app.console.blocks import Action, Actions, warnings
from app.console.fields import Field, Values
from app.console.page import OF_A_TRIAL
from app.console.pages.about_one import AboutOne
from app.console.pages.asking import PARTICIPANT, outcome_fields, outcome_in
from app.console.pages.record import outcome_of
from app.console.task import REASON, Result, Review
from app.features.corrections import service as corrections
from app.features.corrections.schemas import AboutParticipant, OutcomeCorrection
from app.features.participants import service
from app.features.participants.schemas import OutcomeRequest, Participant
from app.features.trials.schemas import Trial
from app.formats.tables.suspect_codes import suspect_codes
from app.storage.ledger.context import TrialContext


class _WithAValue(AboutOne):
    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return True

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        design = self.visit.trial.design
        rows = [
            (wording.outcome_name(design), wording.outcome_value(design, float(values["value"])))
        ]
        rows += [("In place of", outcome_of(self.visit, person))] * bool(person.outcome)
        return rows + [("Measured on", values["observed_at"])] * bool(values["observed_at"])

    def cautions(self, person: Participant, values: Values) -> list[str]:
        visit, trial, found = self.visit, self.visit.trial, []
        if measured := values["observed_at"]:
            first, today = (
                x.astimezone(visit.zone).date() for x in (person.enrolled_at, clock.now())
            )
            if not first.isoformat() <= measured <= today.isoformat():
                found.append("Check the date: it is in the future, or before their randomization.")
        if suspect_codes({float(values["value"])}):
            found.append("This number often stands for a missing value. If so, record nothing.")
        if person.outcome is None and (trial.completed_at or trial.stage > trial.design.horizon):
            found.append("This outcome is too late for the report. It is kept, for the supplement.")
        return found


class RecordOutcome(_WithAValue):
    path, title, hint = OF_A_TRIAL + "outcome", "Record an outcome", "As soon as you have it."
    done = "The outcome of {} is recorded."
    consequence = "It can be corrected later, with a reason."

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, *outcome_fields(self.visit.trial.design)]

    def change(self, context: TrialContext, values: Values) -> None:
        service.record_outcome(context, OutcomeRequest.checked(outcome_in(self.visit, values)))

    def ways_on(self, result: Result) -> list[Action]:
        return [Action("Record another", self.visit.url("outcome")), *super().ways_on(result)]

    def review(self, values: Values) -> Review:
        person = self.person(values)
        if person.outcome is None:
            return super().review(values)
        known = f"{person.id} has an outcome already: {outcome_of(self.visit, person)}."
        return Review(
            [*warnings([known]), Actions(CorrectOutcome.link(self.visit, participant=person.id))],
            None,
        )


class CorrectOutcome(_WithAValue):
    path, title = OF_A_TRIAL + "correct-outcome", "Correct the outcome"
    done = "The outcome of {} is corrected."

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, *outcome_fields(self.visit.trial.design), REASON]

    def change(self, context: TrialContext, values: Values) -> None:
        request = OutcomeCorrection.checked(outcome_in(self.visit, values))
        corrections.correct_outcome(context, request)


class RetractOutcome(AboutOne):
    path, title = OF_A_TRIAL + "retract-outcome", "Take back the outcome"
    intro = "Use this if the outcome was entered for the wrong person."
    done = "{} now has no outcome."

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, REASON]

    def change(self, context: TrialContext, values: Values) -> None:
        corrections.retract_outcome(context, AboutParticipant.checked(values))

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [("Outcome to take back", outcome_of(self.visit, person))] * bool(person.outcome)
