"""Recording, correcting and taking back one outcome.

A count or a time to an event is reported again and again, and each report is an outcome here.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from app.common import clock
from app.common.errors import OutcomeExists
from app.console import wording
from app.console.blocks import Action, Actions, warning
from app.console.design_fields import outcome_fields, reported_in
from app.console.fields import Field, Values
from app.console.page import TRIAL_PATH
from app.console.participant_record import (
    describe_outcome,
    describe_report,
    identity_blocks,
    reports_of,
)
from app.console.participant_task import ParticipantTask, fixed_participant_fields
from app.console.searching import PARTICIPANT
from app.console.task import REASON, Result, Review
from app.features.corrections import service as corrections
from app.features.corrections.schemas import AboutParticipant, OutcomeCorrection
from app.features.participants import service
from app.features.participants.schemas import Outcome, OutcomeRequest, Participant, ReportedValue
from app.features.trials.schemas import Trial
from app.formats.cells.suspect_codes import suspect_codes
from app.stats.design.design import Design
from app.storage.ledger.context import TrialContext

_IMPLAUSIBLE_DATE = "Check the date: it is in the future, or before their randomization."
_MAY_MEAN_MISSING = "This number often stands for a missing value. If so, record nothing."
_TOO_LATE = "This outcome is too late for the report. It is kept, for the supplement."
_TAKES_EVERY_REPORT = (
    "This takes back every report of theirs, and not only the last. To go back to an earlier "
    "one, correct the outcome instead."
)


class _OutcomeValueTask(ParticipantTask):
    """A task that stores an outcome's value, which may come even after the trial is complete."""

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.design.outcome.kind.is_measured

    @property
    def design(self) -> Design:
        return self.request.trial.design

    @abstractmethod
    def arrives_now(self, person: Participant) -> bool:
        """Say whether the value counts as coming now, and not when an earlier one came."""

    def outcome_rows(self, outcome: Outcome) -> list[tuple[str, str]]:
        """Give a review's rows for the outcome that a dry run stored."""
        value = wording.outcome_value(self.design, outcome.value, outcome.days)
        rows = [(wording.outcome_name(self.design), value)]
        if day := outcome.observed_on or outcome.observed_at:
            rows.append((wording.dated(self.design).capitalize(), self.request.format_day(day)))
        return rows

    def cautions(self, person: Participant, values: Values) -> list[str]:
        request = self.request
        trial = request.trial
        reported = reported_in(self.design, values)
        cautions = []
        if day := reported.pop("observed_at", None) or reported.get("date"):
            enrolment_day = request.calendar_day(person.enrolled_at)
            today = request.calendar_day(clock.now())
            if not enrolment_day <= day <= today:
                cautions.append(_IMPLAUSIBLE_DATE)
        was_typed = not self.design.outcome.kind.choices
        if was_typed and suspect_codes({reported["value"]}):
            cautions.append(_MAY_MEAN_MISSING)
        else:
            cautions += service.outcome_value_notices(
                request.trial_context, person.id, ReportedValue.checked(reported)
            )
        is_too_late = trial.completed_at is not None or trial.stage > trial.design.horizon
        if is_too_late and self.arrives_now(person):
            cautions.append(_TOO_LATE)
        return cautions


class RecordOutcome(_OutcomeValueTask):
    path = TRIAL_PATH + "outcome"
    title = "Record an outcome"
    hint = "As soon as you have it."
    done_message = "The outcome of {} is recorded."
    consequence = "It can be corrected later, with a reason."

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, *outcome_fields(self.design)]

    def make_change(self, context: TrialContext, values: Values) -> None:
        self._record(context, values)

    def _record(self, context: TrialContext, values: Values) -> Outcome:
        request = OutcomeRequest.checked(values | reported_in(self.design, values))
        outcome, _ = service.record_outcome(context, request)
        return outcome

    def arrives_now(self, person: Participant) -> bool:
        return True

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        rows = self.outcome_rows(self._record(self.request.trial_context.dry_run(), values))
        if person.outcome:
            rows.append(("It follows their last report", describe_outcome(self.request, person)))
        return rows

    def why_nothing_changes(self, person: Participant) -> str:
        last = wording.mid_sentence(describe_outcome(self.request, person))
        return f"Their last report is: {last}. Yours agrees with it, and is no later."

    def next_actions(self, result: Result) -> list[Action]:
        record_another = Action("Record another", self.request.trial_url("outcome"))
        return [record_another, *super().next_actions(result)]

    def review(self, values: Values) -> Review:
        person = self.person(values)
        if person.outcome and not self.design.outcome.kind.is_followed:
            outcome = describe_outcome(self.request, person)
            return self._offer_a_correction(
                person, f"{person.id} has an outcome already: {outcome}."
            )
        try:
            return super().review(values)
        except OutcomeExists as refusal:
            return self._offer_a_correction(person, refusal.detail)

    def _offer_a_correction(self, person: Participant, why: str) -> Review:
        blocks = [
            *identity_blocks(self.request, person),
            warning(why),
            Actions(CorrectOutcome.links(self.request, participant=person.id)),
        ]
        return Review(blocks, button=None)


class CorrectOutcome(_OutcomeValueTask):
    path = TRIAL_PATH + "correct-outcome"
    title = "Correct the outcome"
    done_message = "The outcome of {} is corrected."

    def fields(self) -> Sequence[Field]:
        value_field, *time_fields = outcome_fields(self.design)
        person = self.linked_person()
        if person is None or person.outcome is None:
            return [PARTICIPANT, value_field, *time_fields, REASON]
        outcome = describe_outcome(self.request, person)
        if self.design.outcome.kind.is_followed:
            # The date and the days start blank, since only one of them may be given.
            hint = (
                f"Their last report is: {wording.mid_sentence(outcome)}. Give the one that should "
                "take its place."
            )
        else:
            hint = f"It is now {outcome}."
            time_fields = self._with_stored_date(time_fields[0], person.outcome)
        value_field = replace(
            value_field,
            hint=f"{hint} {value_field.hint}",
            default=wording.format_value(person.outcome.value),
        )
        return [*fixed_participant_fields(person), value_field, *time_fields, REASON]

    def _with_stored_date(self, date_field: Field, outcome: Outcome) -> list[Field]:
        """Fill the date in, and add a hidden field that tells later whether it was changed."""
        measured = outcome.observed_on or outcome.observed_at
        shown_day = self.request.calendar_day(measured).isoformat() if measured else ""
        return [
            replace(date_field, default=shown_day),
            Field("shown_day", "", "hidden", optional=True, default=shown_day),
        ]

    def make_change(self, context: TrialContext, values: Values) -> None:
        self._correct(context, values)

    def _correct(self, context: TrialContext, values: Values) -> Participant:
        correction = values | reported_in(self.design, values)
        correction["clear_observed_at"] = _clears_the_date(values)
        # A date that was left as the form showed it keeps whatever is stored.
        if correction.pop("shown_day", None) == values.get("observed_at"):
            correction["observed_at"] = None
        return corrections.correct_outcome(context, OutcomeCorrection.checked(correction))

    def arrives_now(self, person: Participant) -> bool:
        return person.outcome is None

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        corrected = self._correct(self.request.trial_context.dry_run(), values)
        assert corrected.outcome, "whoever may correct an outcome may see it"
        rows = self.outcome_rows(corrected.outcome)
        if _clears_the_date(values):
            rows.append(("Measured on", "No date"))
        if person.outcome:
            rows.append(("In place of", describe_outcome(self.request, person)))
        contradicted = [
            describe_report(self.request, report)
            for report in person.earlier_reports
            if report not in corrected.earlier_reports
        ]
        if contradicted:
            rows.append(("Earlier reports that go too", "\n".join(contradicted)))
        return rows


class RetractOutcome(ParticipantTask):
    path = TRIAL_PATH + "retract-outcome"
    title = "Take back the outcome"
    intro = "Use this if the outcome was entered for the wrong person."
    done_message = "{} now has no outcome."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return super().is_offered(trial) and trial.design.outcome.kind.is_measured

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, REASON]

    def make_change(self, context: TrialContext, values: Values) -> None:
        corrections.retract_outcome(context, AboutParticipant.checked(values))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        reports = [describe_report(self.request, report) for report in reports_of(person)]
        label = "Reports to take back" if person.earlier_reports else "Outcome to take back"
        return [(label, "\n".join(reports))]

    def cautions(self, person: Participant, values: Values) -> list[str]:
        return [_TAKES_EVERY_REPORT] if person.earlier_reports else []


def _clears_the_date(values: Values) -> bool:
    """Say whether the form showed a date, and the reader took it out."""
    return bool(values.get("shown_day")) and not values["observed_at"]
