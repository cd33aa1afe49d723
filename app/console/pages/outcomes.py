"""Recording, correcting and taking back one outcome."""

from collections.abc import Sequence
from dataclasses import replace

from app.common import clock
from app.console import wording
from app.console.blocks import Action, Actions, warning
from app.console.date_fields import day_in
from app.console.design_fields import outcome_fields, with_outcome_parsed
from app.console.fields import Field, Values
from app.console.page import TRIAL_PATH
from app.console.participant_record import describe_outcome
from app.console.participant_task import ParticipantTask, fixed_participant_fields
from app.console.searching import PARTICIPANT
from app.console.task import REASON, Result, Review
from app.features.corrections import service as corrections
from app.features.corrections.schemas import AboutParticipant, OutcomeCorrection
from app.features.participants import service
from app.features.participants.schemas import OutcomeRequest, Participant, ReportedValue
from app.features.trials.schemas import Trial
from app.formats.cells.suspect_codes import suspect_codes
from app.storage.ledger.context import TrialContext

_IMPLAUSIBLE_DATE = "Check the date: it is in the future, or before their randomization."
_MAY_MEAN_MISSING = "This number often stands for a missing value. If so, record nothing."
_TOO_LATE = "This outcome is too late for the report. It is kept, for the supplement."


class _OutcomeValueTask(ParticipantTask):
    """A task that stores an outcome's value, which may come even after the trial is complete."""

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return True

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        design = self.request.trial.design
        value = wording.outcome_value(design, float(values["value"]))
        rows = [(wording.outcome_name(design), value)]
        if measured := day_in(values, "observed_at"):
            rows.append(("Measured on", self.request.format_day(measured)))
        if person.outcome:
            rows.append(("In place of", describe_outcome(self.request, person)))
        return rows

    def cautions(self, person: Participant, values: Values) -> list[str]:
        request = self.request
        trial = request.trial
        cautions = []
        if measured := day_in(values, "observed_at"):
            enrolment_day = request.calendar_day(person.enrolled_at)
            today = request.calendar_day(clock.now())
            if not enrolment_day <= measured <= today:
                cautions.append(_IMPLAUSIBLE_DATE)
        value = float(values["value"])
        if suspect_codes({value}):
            cautions.append(_MAY_MEAN_MISSING)
        else:
            cautions += service.outcome_value_notices(
                request.trial_context, person.id, ReportedValue(value=value)
            )
        is_too_late = trial.completed_at is not None or trial.stage > trial.design.horizon
        if person.outcome is None and is_too_late:
            cautions.append(_TOO_LATE)
        return cautions


class RecordOutcome(_OutcomeValueTask):
    path = TRIAL_PATH + "outcome"
    title = "Record an outcome"
    hint = "As soon as you have it."
    done_message = "The outcome of {} is recorded."
    consequence = "It can be corrected later, with a reason."

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, *outcome_fields(self.request.trial.design)]

    def make_change(self, context: TrialContext, values: Values) -> None:
        service.record_outcome(context, OutcomeRequest.checked(with_outcome_parsed(values)))

    def next_actions(self, result: Result) -> list[Action]:
        record_another = Action("Record another", self.request.trial_url("outcome"))
        return [record_another, *super().next_actions(result)]

    def review(self, values: Values) -> Review:
        person = self.person(values)
        if person.outcome is None:
            return super().review(values)
        outcome = describe_outcome(self.request, person)
        blocks = [
            warning(f"{person.id} has an outcome already: {outcome}."),
            Actions(CorrectOutcome.links(self.request, participant=person.id)),
        ]
        return Review(blocks, button=None)


class CorrectOutcome(_OutcomeValueTask):
    path = TRIAL_PATH + "correct-outcome"
    title = "Correct the outcome"
    done_message = "The outcome of {} is corrected."

    def fields(self) -> Sequence[Field]:
        value_field, date_field = outcome_fields(self.request.trial.design)
        person = self.linked_person()
        if person is None or person.outcome is None:
            return [PARTICIPANT, value_field, date_field, REASON]
        measured = person.outcome.observed_on or person.outcome.observed_at
        shown_day = self.request.calendar_day(measured).isoformat() if measured else ""
        hint = f"It is now {describe_outcome(self.request, person)}. {value_field.hint}"
        return [
            *fixed_participant_fields(person),
            replace(value_field, hint=hint, default=wording.format_value(person.outcome.value)),
            replace(date_field, default=shown_day),
            Field("shown_day", "", "hidden", optional=True, default=shown_day),
            REASON,
        ]

    def make_change(self, context: TrialContext, values: Values) -> None:
        correction = with_outcome_parsed(values) | {"clear_observed_at": _clears_the_date(values)}
        # A date that was left as the form showed it keeps whatever is stored.
        if correction.pop("shown_day", None) == values["observed_at"]:
            correction["observed_at"] = None
        corrections.correct_outcome(context, OutcomeCorrection.checked(correction))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        rows = list(super().describe_change(person, values))
        if _clears_the_date(values):
            # It goes just after the value, where a date would.
            rows.insert(1, ("Measured on", "No date"))
        return rows


class RetractOutcome(ParticipantTask):
    path = TRIAL_PATH + "retract-outcome"
    title = "Take back the outcome"
    intro = "Use this if the outcome was entered for the wrong person."
    done_message = "{} now has no outcome."

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, REASON]

    def make_change(self, context: TrialContext, values: Values) -> None:
        corrections.retract_outcome(context, AboutParticipant.checked(values))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [("Outcome to take back", describe_outcome(self.request, person))]


def _clears_the_date(values: Values) -> bool:
    """Say whether the form showed a date, and the reader took it out."""
    return bool(values.get("shown_day")) and not values["observed_at"]
