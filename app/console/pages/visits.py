"""The sections of a participant's page on their visits and their follow-up."""

from collections.abc import Sequence
from dataclasses import replace

from app.console import wording
from app.console.blocks import Block, Link, Links, table_from_dicts, text_table
from app.console.page import ConsolePage
from app.console.page_request import PageRequest
from app.console.pages.outcomes import CorrectOutcome, RecordOutcome, RetractOutcome
from app.console.participant_record import (
    describe_report,
    reports_of,
    takes_another_report,
    value_of,
)
from app.console.visits import visit_names, visit_query, visit_title
from app.features.audit.schemas import ShownEntry
from app.features.participants.schemas import Outcome, Participant
from app.features.progress.visits import Visit
from app.formats.documents.document import Heading
from app.stats.design.outcome import PRIMARY
from app.trial.measurement import outcome_in

_LINK_TEXTS: dict[type[ConsolePage], str] = {
    RecordOutcome: "Record",
    CorrectOutcome: "Correct",
    RetractOutcome: "Take back",
}


def outcome_tasks(
    request: PageRequest, person: Participant, name: str, entries: Sequence[ShownEntry]
) -> list[type[ConsolePage]]:
    """List the tasks that are of use for one of their values. `entries` is their history."""
    trial = request.trial
    value = value_of(person, name)
    tasks: list[type[ConsolePage]] = []
    if takes_another_report(trial.design, person, name):
        tasks.append(RecordOutcome)
    if value is None:
        # A value that was taken back is entered again as a correction.
        if any(_retracts(entry, name) for entry in entries):
            tasks.append(CorrectOutcome)
        return tasks
    is_locked = trial.status == "complete" and not value.late
    if not is_locked:
        tasks.append(CorrectOutcome)
    return [*tasks, RetractOutcome]


def visits_section(
    request: PageRequest, person: Participant, entries: Sequence[ShownEntry]
) -> list[Block]:
    """Tabulate their visits. A reader who may not see outcomes is given none."""
    if not person.visits:
        return []
    design = request.trial.design
    rows = []
    overdue_rows = []
    for position, visit in enumerate(person.visits):
        name = visit.outcome or PRIMARY
        value = value_of(person, name)
        row = {"Visit": visit_title(design, name), "Value": "", "Date": ""}
        if value:
            row["Value"] = wording.outcome_value(design.of_outcome(name), value.value, value.days)
            row["Date"] = _date_of(request, value)
        row["State"] = _state_of(request, visit, value)
        if request.caller.may(RecordOutcome.permission):
            row["Change"] = _task_links(request, person, name, entries)
        rows.append(row)
        if visit.progress == "overdue":
            overdue_rows.append(position)
    return [Heading("Visits"), replace(table_from_dicts(rows), strong=overdue_rows)]


def follow_up_sections(request: PageRequest, person: Participant) -> list[Block]:
    """List the reports that stand, of each count and each time to an event."""
    design = request.trial.design
    blocks: list[Block] = []
    for name in visit_names(design):
        if not design.outcome_named(name).kind.is_followed:
            continue
        rows = []
        for report in reports_of(request, person, name):
            stage = "Too late for the trial's report" if report.late else str(report.stage)
            entered = request.format_time(report.recorded_at)
            rows.append([describe_report(request, report), entered, stage])
        # The table of visits has their last report already.
        least_worth_listing = 2 if design.named_outcomes else 1
        if len(rows) >= least_worth_listing:
            heading = "Follow-up"
            if design.named_outcomes:
                heading += f": {visit_title(design, name)}"
            blocks += [Heading(heading), text_table(["Report", "Entered", "In stage"], rows)]
    return blocks


def _retracts(entry: ShownEntry, name: str) -> bool:
    return entry.action == "outcome-retracted" and outcome_in(entry.new or {}) == name


def _date_of(request: PageRequest, value: Outcome) -> str:
    if day := value.observed_on or value.observed_at:
        return request.format_day(day)
    return f"Entered {request.format_day(value.recorded_at)}"


def _state_of(request: PageRequest, visit: Visit, value: Outcome | None) -> str:
    due_day = request.format_day(visit.due_at) if visit.due_at else None
    if visit.progress == "overdue":
        return f"Overdue since {due_day}" if due_day else "Overdue"
    if visit.progress == "not_yet_due":
        return f"Due {due_day}" if due_day else "Awaited"
    if value is None:
        return "Not expected"
    return "Too late for the report" if value.late else "Recorded"


def _task_links(
    request: PageRequest, person: Participant, name: str, entries: Sequence[ShownEntry]
) -> Links:
    query = visit_query(request.trial.design, name)
    links = []
    for task in outcome_tasks(request, person, name, entries):
        for action in task.links(request, participant=person.id, **query):
            links.append(Link(_LINK_TEXTS[task], action.href))
    return Links(links)
