"""The parts of a participant's record that several pages show."""

from app.console import wording
from app.console.blocks import Block, Link, Slip, warning
from app.console.page_request import PageRequest
from app.features.participants.schemas import Outcome, Participant
from app.formats.documents.document import Facts, Paragraph
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.outcomes.followed import FollowedOutcome

_NO_SLIP = "Do not dispense anything under this id. It has no treatment slip."
_ARM_WAS_DROPPED = "This arm has been dropped. Check whether their treatment goes on."
_ASK_THE_PHARMACIST = (
    "This trial is blinded. Give the pharmacist this id, and they will dispense the treatment."
)


def is_to_be_treated(person: Participant) -> bool:
    return person.status not in ("withdrawn", "died", "duplicate", "randomized_in_error")


def current_covariates(person: Participant) -> CovariateValues:
    return person.corrected_covariates or person.covariates


def record_link(request: PageRequest, participant_id: str) -> Link:
    return Link(participant_id, request.trial_url("participant", id=participant_id))


def treatment_blocks(request: PageRequest, person: Participant) -> list[Block]:
    """Give the slip to dispense from. Someone who is not to be treated has none."""
    design = request.trial.design
    treatment_rows = []
    if person.arm:
        treatment_rows.append(("Treatment", design.label(person.arm)))
    if person.kit:
        treatment_rows.append(("Kit", person.kit))

    blocks = _status_warnings(person)
    if not is_to_be_treated(person):
        on_record = [(f"{label} on record", value) for label, value in treatment_rows]
        return [*blocks, warning(_NO_SLIP), Facts([("Participant", person.id), *on_record])]
    if person.arm in design.dropped_after:
        blocks.append(warning(_ARM_WAS_DROPPED))
    blocks.append(Slip([("Participant", person.id), *treatment_rows]))
    if not treatment_rows:
        blocks.append(Paragraph(_ASK_THE_PHARMACIST, "finding"))
    return blocks


def enrolment_rows(request: PageRequest, person: Participant) -> list[tuple[str, str]]:
    """Say when someone was randomized, and give their site and covariates as they now stand."""
    return [
        ("Randomized", request.format_time(person.enrolled_at)),
        *wording.site_and_covariate_rows(person.site, current_covariates(person)),
    ]


def summary_facts(request: PageRequest, person: Participant) -> Facts:
    return Facts([("Trial", request.trial.id), *enrolment_rows(request, person)])


def identity_blocks(request: PageRequest, person: Participant) -> list[Block]:
    """Give enough to tell that this is the person who is meant."""
    rows = enrolment_rows(request, person)
    if person.kit:
        rows.append(("Kit", person.kit))
    return [*_status_warnings(person), Slip([("Participant", person.id)]), Facts(rows)]


def value_of(person: Participant, name: str) -> Outcome | None:
    """Give their value of the primary outcome, a readout or a secondary outcome."""
    if name == PRIMARY:
        return person.outcome
    return person.readouts.get(name) or person.secondary.get(name)


def describe_outcome(request: PageRequest, person: Participant, name: str) -> str:
    value = value_of(person, name)
    return describe_report(request, value) if value else "Not recorded"


def describe_report(request: PageRequest, report: Outcome) -> str:
    """Word an outcome, or one report of a count or a time to an event, with any date."""
    design = request.trial.design.of_outcome(report.outcome or PRIMARY)
    value = wording.outcome_value(design, report.value, report.days)
    day = report.observed_on or report.observed_at
    if day is None:
        return value
    return f"{value}, {wording.dated(design)} {request.format_day(day)}"


def reports_of(request: PageRequest, person: Participant, name: str) -> list[Outcome]:
    """Give their reports of this outcome that stand, oldest first, if the reader may see them."""
    if value_of(person, name) is None:
        return []
    # A `Participant` has only the last report of a secondary outcome.
    with request.trial_context.read() as view:
        stored = view.person(person.id)
        return [Outcome.of(view.state.design, stored, report) for report in stored.reports_of(name)]


def takes_another_report(design: Design, person: Participant, name: str) -> bool:
    """Say whether a new outcome, or a later report of it, can be recorded for them."""
    kind = design.outcome_named(name).kind
    last = value_of(person, name)
    if last is None:
        return True
    if not isinstance(kind, FollowedOutcome):
        return False
    return not (kind.ends_with_event and last.value)


def _status_warnings(person: Participant) -> list[Block]:
    if person.status == "active":
        return []
    status = wording.PARTICIPANT_STATUSES[person.status].lower()
    return [warning(f"This participant's status is: {status}.")]
