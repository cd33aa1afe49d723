"""Recording, correcting and taking back one value of an outcome or of a readout.

A count or a time to an event is reported again and again, and each report is an outcome here.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from app.common import clock
from app.common.errors import InvalidInput, Mistake, OutcomeExists
from app.console import visits, wording
from app.console.blocks import Action, Actions, Screen, warning
from app.console.design_fields import outcome_fields, reported_in
from app.console.fields import Field, Values, heading_field
from app.console.page import TRIAL_PATH, Reply
from app.console.participant_record import (
    describe_outcome,
    describe_report,
    identity_blocks,
    reports_of,
    value_of,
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
from app.formats.documents.document import Paragraph
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.storage.ledger.context import TrialContext

_IMPLAUSIBLE_DATE = "Check the date: it is in the future, or before their randomization."
_MAY_MEAN_MISSING = "This number often stands for a missing value. If so, record nothing."
_TOO_LATE = "This outcome is too late for the report. It is kept, for the supplement."
_TAKES_EVERY_REPORT = (
    "This takes back every report of theirs, and not only the last. To go back to an earlier "
    "one, correct the outcome instead."
)


class _OutcomeTask(ParticipantTask):
    """A task about one outcome or readout, which its address names.

    In a trial that has several, the reader is asked which. None is ever taken by default.
    """

    done_with_visit: ClassVar[str]
    """It takes the place of `done_message` in such a trial, with the visit and then the id."""

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return bool(visits.visit_names(trial.design))

    @cached_property
    def name(self) -> str:
        return visits.chosen_visit(self.request) or PRIMARY

    @cached_property
    def design(self) -> Design:
        """The design as if this outcome were its only one."""
        return self.request.trial.design.of_outcome(self.name)

    @property
    def label(self) -> str:
        return self.request.trial.design.outcome_label(self.name)

    @property
    def visit_title(self) -> str | None:
        """The words that tell this visit from the trial's others, if it has others."""
        design = self.request.trial.design
        return visits.visit_title(design, self.name) if design.named_outcomes else None

    def visit_heading(self) -> list[Field]:
        return [heading_field(self.visit_title)] if self.visit_title else []

    def describe_value(self, person: Participant) -> str:
        return describe_outcome(self.request, person, self.name)

    def with_name(self, values: Values) -> Values:
        """Add the outcome's name, as a request has it."""
        if visits.chosen_visit(self.request) is None:
            raise InvalidInput([Mistake((), "Go back, and choose which visit this is of.")])
        return values | {"outcome": self.name or None}

    def show(self) -> Reply:
        if visits.chosen_visit(self.request) is None and not self.draft.result:
            return self._ask_which_visit()
        return super().show()

    def _ask_which_visit(self) -> Screen:
        design = self.request.trial.design
        cards = []
        for name in visits.visit_names(design):
            url = self.request.this_url(draft="", step="", **visits.visit_query(design, name))
            cards.append(
                Action(visits.visit_title(design, name), url, visits.when_due(design, name))
            )
        return self.screen([Paragraph("Which one is it?"), Actions(cards, cards=True)])

    def perform(self, values: Values) -> Result:
        result = super().perform(values)
        if self.visit_title:
            result["message"] = self.done_with_visit.format(self.visit_title, result["participant"])
        return result


class _OutcomeValueTask(_OutcomeTask):
    """A task that stores an outcome's value, which may come even after the trial is complete."""

    def value_fields(self) -> list[Field]:
        return outcome_fields(self.design, self.label)

    def as_request(self, values: Values) -> Values:
        return self.with_name(values) | reported_in(self.design, values)

    @abstractmethod
    def arrives_now(self, person: Participant) -> bool:
        """Say whether the value counts as coming now, and not when an earlier one came."""

    def outcome_rows(self, outcome: Outcome) -> list[tuple[str, str]]:
        """Give a review's rows for the outcome that a dry run stored."""
        value = wording.outcome_value(self.design, outcome.value, outcome.days)
        rows = [(self.visit_title or self.label, value)]
        if day := outcome.observed_on or outcome.observed_at:
            rows.append((wording.dated(self.design).capitalize(), self.request.format_day(day)))
        return rows

    def cautions(self, person: Participant, values: Values) -> list[str]:
        request = self.request
        trial = request.trial
        reported = reported_in(self.design, values)
        cautions = []
        today = request.calendar_day(clock.now())
        # A `ReportedValue`, which is made of the rest below, has no `observed_at`.
        measured_on = reported.pop("observed_at", None)
        day = measured_on or reported.get("date")
        if day and not request.calendar_day(person.enrolled_at) <= day <= today:
            cautions.append(_IMPLAUSIBLE_DATE)
        cautions += visits.doubts_about_the_visit(
            request, person, self.name, day or today, is_dated=day is not None
        )
        was_typed = not self.design.outcome.kind.choices
        if was_typed and suspect_codes({reported["value"]}):
            cautions.append(_MAY_MEAN_MISSING)
        else:
            cautions += service.outcome_value_notices(
                request.trial_context, person.id, ReportedValue.checked(self.with_name(reported))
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
    done_with_visit = "{} is recorded for {}."
    consequence = "It can be corrected later, with a reason."

    def fields(self) -> Sequence[Field]:
        return [*self.visit_heading(), PARTICIPANT, *self.value_fields()]

    def make_change(self, context: TrialContext, values: Values) -> None:
        self._record(context, values)

    def _record(self, context: TrialContext, values: Values) -> Outcome:
        request = OutcomeRequest.checked(self.as_request(values))
        outcome, _ = service.record_outcome(context, request)
        return outcome

    def arrives_now(self, person: Participant) -> bool:
        return True

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        rows = self.outcome_rows(self._record(self.request.trial_context.dry_run(), values))
        if value_of(person, self.name):
            rows.append(("It follows their last report", self.describe_value(person)))
        return rows

    def why_nothing_changes(self, person: Participant) -> str:
        last = wording.mid_sentence(self.describe_value(person))
        return f"Their last report is: {last}. Yours agrees with it, and is no later."

    def next_actions(self, result: Result) -> list[Action]:
        record_another = Action("Record another", self.request.trial_url("outcome"))
        return [record_another, *super().next_actions(result)]

    def review(self, values: Values) -> Review:
        person = self.person(values)
        if value_of(person, self.name) and not self.design.outcome.kind.is_followed:
            what = f"“{self.visit_title}”" if self.visit_title else "an outcome"
            why = f"{person.id} has {what} already: {self.describe_value(person)}."
            return self._offer_a_correction(person, why)
        try:
            review = super().review(values)
        except OutcomeExists as refusal:
            return self._offer_a_correction(person, refusal.detail)
        if not self.visit_title:
            return review
        url = self.request.trial_url("outcome", participant=person.id)
        another_visit = Actions([Action("Choose another visit", url)])
        return replace(review, blocks=[*review.blocks, another_visit])

    def _offer_a_correction(self, person: Participant, why: str) -> Review:
        query = visits.visit_query(self.request.trial.design, self.name)
        blocks = [
            *identity_blocks(self.request, person),
            warning(why),
            Actions(CorrectOutcome.links(self.request, participant=person.id, **query)),
        ]
        return Review(blocks, button=None)


class CorrectOutcome(_OutcomeValueTask):
    path = TRIAL_PATH + "correct-outcome"
    title = "Correct the outcome"
    done_message = "The outcome of {} is corrected."
    done_with_visit = "{} is corrected for {}."

    def fields(self) -> Sequence[Field]:
        value_field, *time_fields = self.value_fields()
        person = self.linked_person()
        stored = value_of(person, self.name) if person else None
        if person is None or stored is None:
            return [*self.visit_heading(), PARTICIPANT, value_field, *time_fields, REASON]
        outcome = self.describe_value(person)
        if self.design.outcome.kind.is_followed:
            # The date and the days start blank, since only one of them may be given.
            hint = (
                f"Their last report is: {wording.mid_sentence(outcome)}. Give the one that should "
                "take its place."
            )
        else:
            hint = f"It is now {outcome}."
            time_fields = self._with_stored_date(time_fields[0], stored)
        value_field = replace(
            value_field,
            hint=f"{hint} {value_field.hint}",
            default=wording.format_value(stored.value),
        )
        heading, id_field = fixed_participant_fields(person)
        if self.visit_title:
            heading = heading_field(f"{heading.label}: {self.visit_title}")
        return [heading, id_field, value_field, *time_fields, REASON]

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
        correction = self.as_request(values)
        correction["clear_observed_at"] = _clears_the_date(values)
        # A date that was left as the form showed it keeps whatever is stored.
        if correction.pop("shown_day", None) == values.get("observed_at"):
            correction["observed_at"] = None
        return corrections.correct_outcome(context, OutcomeCorrection.checked(correction))

    def arrives_now(self, person: Participant) -> bool:
        return value_of(person, self.name) is None

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        corrected = self._correct(self.request.trial_context.dry_run(), values)
        new = value_of(corrected, self.name)
        assert new, "whoever may correct an outcome may see it"
        rows = self.outcome_rows(new)
        if _clears_the_date(values):
            rows.append(("Measured on", "No date"))
        if value_of(person, self.name):
            rows.append(("In place of", self.describe_value(person)))
        if contradicted := self._contradicted_reports(person, new):
            rows.append(("Earlier reports that go too", "\n".join(contradicted)))
        return rows

    def _contradicted_reports(self, person: Participant, new: Outcome) -> list[str]:
        """Word the earlier reports that the corrected one cannot follow."""
        kind = self.design.outcome.kind
        if not isinstance(kind, FollowedOutcome):
            return []
        corrected = FollowUp(kind.as_stored(new.value), new.days or 0)
        contradicted = []
        for report in reports_of(self.request, person, self.name)[:-1]:
            earlier = FollowUp(kind.as_stored(report.value), report.days or 0)
            if not kind.can_stand_before(earlier, corrected):
                contradicted.append(describe_report(self.request, report))
        return contradicted


class RetractOutcome(_OutcomeTask):
    path = TRIAL_PATH + "retract-outcome"
    title = "Take back the outcome"
    intro = "Use this if the outcome was entered for the wrong person."
    done_message = "{} now has no outcome."
    done_with_visit = "{} is taken back for {}."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return super().is_offered(trial) and trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        return [*self.visit_heading(), PARTICIPANT, REASON]

    def make_change(self, context: TrialContext, values: Values) -> None:
        corrections.retract_outcome(context, AboutParticipant.checked(self.with_name(values)))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        reports = reports_of(self.request, person, self.name)
        described = [describe_report(self.request, report) for report in reports]
        label = "Reports to take back" if len(reports) > 1 else "Outcome to take back"
        rows = [("Visit", self.visit_title)] if self.visit_title else []
        return [*rows, (label, "\n".join(described))]

    def cautions(self, person: Participant, values: Values) -> list[str]:
        has_earlier_reports = len(reports_of(self.request, person, self.name)) > 1
        return [_TAKES_EVERY_REPORT] if has_earlier_reports else []


def _clears_the_date(values: Values) -> bool:
    """Say whether the form showed a date, and the reader took it out."""
    return bool(values.get("shown_day")) and not values["observed_at"]
