"""The requests to enrol and to record an outcome, and a participant as replies show them.

The replies' `of` methods withhold the arm and the outcome from a caller who may not see them.
"""

from collections.abc import Iterable, Iterator
from datetime import date, datetime
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, Field, StrictBool

from app.common import clock
from app.common.blinding import shows
from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.limits import MAX_OUTCOMES_AT_ONCE, MAX_QUESTIONS
from app.common.requests.model import Input, is_absent, is_empty
from app.common.requests.text import Name
from app.common.requests.trial_changes import TrialChangeRequest
from app.common.requests.values import Day, TimeOrDay
from app.features.deviations.schemas import ShownDeviation
from app.features.progress.visits import Visit, visits_of
from app.stats.design.baseline import CovariateValues
from app.stats.design.covariates import GivenCovariates
from app.stats.design.design import Design
from app.stats.design.outcome import NO_DAYS, PRIMARY
from app.stats.design.record import ParticipantStatus
from app.stats.design.timing import Days
from app.stats.design.values import OutcomeName, OutcomeValue
from app.stats.outcomes.followed import FollowedOutcome
from app.storage.ledger.view import TrialView
from app.trial.enrolment_checks import ParticipantId, site_factor_mistakes
from app.trial.follow_up import days_until
from app.trial.measurement import Measurement
from app.trial.outcome_checks import checked_outcome_name, date_notices
from app.trial.person import Origin, Person
from app.trial.trail.chain import Fields


class EnrolmentRequest(TrialChangeRequest):
    id: ParticipantId = Field(description="Text, in quotes: `001` and `1` are different people.")
    covariates: GivenCovariates = Field(
        default_factory=dict,
        description="The participant's value of each factor and baseline variable. A baseline "
        "variable that is not known is null.",
    )
    site: Name | None = Field(None, description="Needed if you work for several sites.")
    eligibility: dict[Name, StrictBool] = Field(
        default_factory=dict,
        max_length=MAX_QUESTIONS,
        description="The answer to each of the trial's questions, by name. All must be true.",
    )


class EnrolmentOptions(Input):
    dry_run: bool = Field(False, description="Only check it. Nobody is randomized.")


class EnrolmentCheck(BaseModel):
    """The answer to a dry run that found nothing wrong. It tells nothing of any arm."""

    dry_run: Literal[True] = True
    id: str
    covariates: CovariateValues
    site: str | None
    practice: bool
    already_enrolled: bool = Field(description="With these details, so that it would be a retry.")
    similar_ids: list[str] = Field(description="At your sites. Check that it is not one of them.")


class ReportedValue(Input):
    """An outcome's value, as it is recorded or corrected."""

    value: OutcomeValue = Field(
        description="A number; 0 or 1 for a binary outcome; one of a scale's levels; the events so "
        "far for a count; for a time to an event, 1 for the event and 0 for none so far."
    )
    days: Days | None = Field(
        None,
        description="For a count or a time to an event: from randomization to the event, or else "
        "to the last contact.",
    )
    date: Day | None = Field(
        None, description="In place of `days`: the date of the event, or of the last contact."
    )
    outcome: OutcomeName = None

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        if raw.get("days") is not None and raw.get("date") is not None:
            yield Mistake(("date",), "Give the days or the date, but not both.")

    def stored_for(
        self, view: TrialView, participant_id: str, found: Person | None = None
    ) -> "CheckedValue":
        """Find the participant, and give the value as it is stored, or refuse the request.

        `found` is the participant, if they have been looked up at the caller's sites already.
        """
        name = checked_outcome_name(view.state.design, self.outcome)
        outcome = view.state.design.outcome_named(name)
        days = self.days
        if self.date is not None:
            if not outcome.kind.is_followed:
                detail = f"{NO_DAYS} The day of a measurement goes in `observed_at`."
                raise InvalidInput([Mistake(("date",), detail)])
            found = found or view.person(participant_id)
            try:
                days = days_until(view.state, found, self.date)
            except ValueError as error:
                raise InvalidInput([Mistake(("date",), str(error))]) from error
        refuse_mistakes(outcome.mistakes(self.value, days))
        person = found or view.person(participant_id)
        return CheckedValue(person, outcome.kind.as_stored(self.value), days, name)


class CheckedValue(NamedTuple):
    person: Person
    value: float
    days: float | None
    outcome: str
    """The name under which it is stored."""


class _ForParticipant(TrialChangeRequest):
    """As a base it puts the id before the value, the order in which generated clients take them."""

    participant: Name


class OutcomeRequest(ReportedValue, _ForParticipant):
    observed_at: TimeOrDay | None = Field(
        None, description="When it was measured: a date, or a time. Only kept on record."
    )


class OutcomeBatch(TrialChangeRequest):
    outcomes: list[OutcomeRequest] = Field(
        max_length=MAX_OUTCOMES_AT_ONCE, description="They are taken in this order."
    )


class RecordedBatch(BaseModel):
    recorded: int
    unchanged: int = Field(description="Repeats, and older reports that agree with a later one.")
    notices: list[str] = Field(
        default_factory=list, exclude_if=is_empty, description="What was stored but looks wrong."
    )


class Assignment(BaseModel):
    id: str
    arm: str | None = Field(description="Null if your key may not see it.")
    sequence: int
    stage: int
    covariates: CovariateValues = Field(description="As they were at randomization.")
    site: str | None
    enrolled_at: datetime
    practice: bool
    kit: str | None = Field(
        description="The code of the kit that they have now, if there are kits."
    )

    @classmethod
    def of(cls, view: TrialView, person: Person) -> Self:
        return cls(**_assignment_fields(view, person))


class Outcome(BaseModel):
    participant: str
    value: float | str = Field(description="A number, but text for a level of a scale.")
    days: float | None = Field(
        default=None, exclude_if=is_absent, description="For a count or a time to an event."
    )
    stage: int = Field(description="The stage that was open when the outcome reached the service.")
    delay: int = Field(description="That stage, less the stage of enrolment.")
    late: bool = Field(description="It came after the last stage or completion: not in the report.")
    observed_at: datetime | None = Field(description="For a calendar day: its start in UTC.")
    observed_on: date | None = Field(description="Set if it was dated by a calendar day.")
    recorded_at: datetime
    notices: list[str] = Field(description="What to check, such as an impossible date.")
    outcome: str | None = Field(
        default=None, exclude_if=is_absent, description="For a readout or a secondary outcome."
    )

    @classmethod
    def of(cls, design: Design, person: Person, outcome: Measurement) -> Self:
        """Show one of their values. A report that a later one has followed gets no notices."""
        notices = [] if outcome.superseded else list(date_notices(person, outcome, clock.now()))
        return cls(
            participant=person.id,
            outcome=outcome.outcome or None,
            value=design.outcome_named(outcome.outcome).kind.as_given(outcome.value),
            days=outcome.days,
            stage=person.stage + outcome.delay,
            delay=outcome.delay,
            late=outcome.late,
            observed_at=outcome.observed_at,
            observed_on=outcome.observed_on,
            recorded_at=outcome.recorded_at,
            notices=notices,
        )


class Participant(Assignment):
    outcome: Outcome | None = Field(
        description="Of a count or a time to an event, the last report."
    )
    earlier_reports: list[Outcome] = Field(
        default_factory=list, exclude_if=is_empty, description="Those before it, oldest first."
    )
    readouts: dict[str, Outcome] = Field(
        default_factory=dict, exclude_if=is_empty, description="Those that have come, by name."
    )
    secondary: dict[str, Outcome] = Field(
        default_factory=dict, exclude_if=is_empty, description="Likewise, each by its last report."
    )
    visits: list[Visit] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="With readouts or secondary outcomes: what has come, and what is due.",
    )
    deviations: list[ShownDeviation] = Field(default_factory=list, exclude_if=is_empty)
    corrected_covariates: CovariateValues | None
    original_site: str | None = Field(description="If `site` was changed: as at randomization.")
    status: ParticipantStatus = Field(
        description="A key that may not see outcomes is shown `withdrawn` in place of `died`."
    )
    same_as: str | None = Field(description="For a duplicate: the person's first id.")
    unblinded: bool
    origin: Origin
    withheld: list[str] = Field(description="The fields that your key may not see; they are null.")
    notices: list[str] = Field(description="What may need doing about this participant.")

    @classmethod
    def of(cls, view: TrialView, person: Person) -> Self:
        visibility = view.visibility
        withheld = []
        if not shows(visibility, "arm"):
            withheld.append("arm")
        values: Fields = {"outcome": None}
        if shows(visibility, "value"):
            values = _value_fields(view, person)
        else:
            withheld.append("outcome")

        return cls(
            **_assignment_fields(view, person),
            **values,
            corrected_covariates=person.corrected_covariates(view.state.design),
            original_site=person.original_site,
            status=person.status_seen_with(visibility),
            same_as=person.same_as,
            unblinded=person.unblinded,
            origin=person.origin,
            withheld=withheld,
            notices=list(_participant_notices(view, person)),
        )


def _value_fields(view: TrialView, person: Person) -> Fields:
    """Give the fields of `Participant` that only a reader of outcomes may see."""
    design = view.state.design

    def in_force(names: list[str]) -> dict[str, Outcome]:
        by_name = {name: person.current(name) for name in names}
        return {name: Outcome.of(design, person, last) for name, last in by_name.items() if last}

    return {
        "outcome": in_force([PRIMARY]).get(PRIMARY),
        "earlier_reports": [Outcome.of(design, person, report) for report in person.reports[:-1]],
        "readouts": in_force(design.readouts),
        "secondary": in_force(design.secondary_names),
        "visits": visits_of(view.state, person, clock.now()) if design.named_outcomes else [],
        "deviations": [ShownDeviation.of(person, kept) for kept in person.standing_deviations],
    }


def _participant_notices(view: TrialView, person: Person) -> Iterator[str]:
    state = view.state
    if shows(view.visibility, "value"):
        if not person.analysed and person.value is not None:
            yield (
                "This id is a duplicate, so its outcome is not analysed. If the person has no "
                "outcome under their first id, record it there."
            )
        for measurement in person.measurements:
            if measurement.superseded is None:
                yield from _labelled(
                    state.design, measurement, date_notices(person, measurement, clock.now())
                )
        if person.status == "died":
            yield from _notices_on_death(state.design, person)
    if person.corrected_covariates(state.design) is not None:
        # A correction may have given them the level of another site.
        mistakes = site_factor_mistakes(
            state.protocol, state.sites, person.current_site, person.current_profile
        )
        for mistake in mistakes:
            yield f"{mistake.detail} To move them, change their site."


def _labelled(design: Design, measurement: Measurement, notices: Iterable[str]) -> Iterator[str]:
    """Say which value each notice is about, unless it is the primary outcome."""
    for notice in notices:
        if measurement.outcome == PRIMARY:
            yield notice
        else:
            yield f"{design.outcome_label(measurement.outcome)}: {notice}"


def _notices_on_death(design: Design, person: Person) -> Iterator[str]:
    """Point out that the status “died” is no outcome, if they have no outcome or no event."""
    kind = design.outcome.kind
    if not kind.is_measured:
        return
    ends_with_event = isinstance(kind, FollowedOutcome) and kind.ends_with_event
    if person.outcome is None or (ends_with_event and not person.outcome.value):
        yield (
            "The status “died” is not an outcome, and no analysis counts it as one. If the "
            "protocol gives a death a value, or counts it as the event, record that too."
        )


def _assignment_fields(view: TrialView, person: Person) -> Fields:
    """Give the fields of `Assignment`, which `Participant` has too."""
    protocol = view.state.protocol
    return {
        "id": person.id,
        "arm": protocol.design.arms[person.arm] if shows(view.visibility, "arm") else None,
        "sequence": person.sequence,
        "stage": person.stage,
        "covariates": protocol.design.covariates.named(person.profile),
        "site": person.current_site,
        "enrolled_at": person.enrolled_at,
        "practice": protocol.practice,
        "kit": person.kit,
    }
