"""Recording, correcting and taking back one outcome."""

from collections.abc import Sequence
from dataclasses import replace

from app.common import clock
from app.console import wording
from app.console.blocks import Action, Actions, warnings
from app.console.design_fields import PARTICIPANT, day_in, outcome_fields, outcome_in
from app.console.fields import Field, Values
from app.console.page import OF_A_TRIAL
from app.console.participant_record import outcome_of
from app.console.participant_task import AboutOne, only_for
from app.console.task import REASON, Result, Review
from app.console.wording import value_of
from app.features.corrections import service as corrections
from app.features.corrections.schemas import AboutParticipant, OutcomeCorrection
from app.features.participants import service
from app.features.participants.schemas import OutcomeRequest, Participant
from app.features.trials.schemas import Trial
from app.formats.cells.suspect_codes import suspect_codes
from app.storage.ledger.context import TrialContext


class _WithAValue(AboutOne):
    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return True

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        design = self.visit.trial.design
        value = wording.outcome_value(design, float(values["value"]))
        rows = [(wording.outcome_name(design), value)]
        if measured := day_in(values, "observed_at"):
            rows.append(("Measured on", self.visit.day(measured)))
        if person.outcome:
            rows.append(("In place of", outcome_of(self.visit, person)))
        return rows

    def cautions(self, person: Participant, values: Values) -> list[str]:
        visit = self.visit
        trial = visit.trial
        found = []
        if measured := day_in(values, "observed_at"):
            first = visit.calendar_day(person.enrolled_at)
            if not first <= measured <= visit.calendar_day(clock.now()):
                found.append("Check the date: it is in the future, or before their randomization.")
        value = float(values["value"])
        if suspect_codes({value}):
            found.append("This number often stands for a missing value. If so, record nothing.")
        else:
            found += service.doubts_about_value(visit.at_trial, person.id, value)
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
        service.record_outcome(context, OutcomeRequest.checked(outcome_in(values)))

    def next_actions(self, result: Result) -> list[Action]:
        return [Action("Record another", self.visit.url("outcome")), *super().next_actions(result)]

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
        value, day = outcome_fields(self.visit.trial.design)
        person = self.linked_person()
        if person is None or person.outcome is None:
            return [PARTICIPANT, value, day, REASON]
        measured = person.outcome.observed_on or person.outcome.observed_at
        shown_day = self.visit.calendar_day(measured).isoformat() if measured else ""
        present = f"It is now {outcome_of(self.visit, person)}."
        return [
            *only_for(person),
            replace(value, hint=f"{present} {value.hint}", default=value_of(person.outcome.value)),
            replace(day, default=shown_day),
            Field("shown_day", "", "hidden", optional=True, default=shown_day),
            REASON,
        ]

    def change(self, context: TrialContext, values: Values) -> None:
        request = outcome_in(values) | {"clear_observed_at": _clears_the_date(values)}
        # A date that was left as the form showed it keeps whatever is stored.
        if request.pop("shown_day", None) == values["observed_at"]:
            request["observed_at"] = None
        corrections.correct_outcome(context, OutcomeCorrection.checked(request))

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        rows = list(super().changes(person, values))
        if _clears_the_date(values):
            rows.insert(1, ("Measured on", "No date"))
        return rows


class RetractOutcome(AboutOne):
    path, title = OF_A_TRIAL + "retract-outcome", "Take back the outcome"
    intro = "Use this if the outcome was entered for the wrong person."
    done = "{} now has no outcome."

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, REASON]

    def change(self, context: TrialContext, values: Values) -> None:
        corrections.retract_outcome(context, AboutParticipant.checked(values))

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [("Outcome to take back", outcome_of(self.visit, person))]


def _clears_the_date(values: Values) -> bool:
    return bool(values.get("shown_day")) and not values["observed_at"]
