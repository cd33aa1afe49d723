"""Telling a trial's readouts, primary outcome and secondary outcomes apart, in words and in links.

As in a participant's record, each of these is called a visit here.
"""

from datetime import date

from app.common.wording import counted
from app.console.page_request import PageRequest
from app.features.participants.schemas import Participant
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.trial.outcome_checks import checked_outcome_name


def visit_names(design: Design) -> list[str]:
    """Name all that can be recorded: the readouts, the primary outcome and the secondary ones."""
    primary = [PRIMARY] if design.outcome.kind.is_measured else []
    return [*design.readouts, *primary, *design.secondary_names]


def visit_role(design: Design, name: str) -> str:
    if name == PRIMARY:
        return "Primary outcome"
    if name not in design.secondary:
        return "Readout"
    return "Safety outcome" if design.secondary[name].safety else "Secondary outcome"


def visit_title(design: Design, name: str) -> str:
    """Give words such as "Pain at six weeks (readout)"."""
    role = visit_role(design, name)
    if name == PRIMARY and not design.outcome.name:
        return role
    return f"{design.outcome_label(name)} ({role.lower()})"


def when_due(design: Design, name: str) -> str:
    """Say in a sentence when a visit is due, or give a blank if the design does not say."""
    outcome = design.outcome_named(name)
    if outcome.due_after_days is None:
        return ""
    days = counted(outcome.due_after_days, "day")
    if outcome.kind.is_followed:
        return f"Followed for {days} after randomization."
    return f"Due {days} after randomization."


def visit_query(design: Design, name: str) -> dict[str, str]:
    """Give the part of an address that chooses a visit. Any text can be a visit's name."""
    if name != PRIMARY:
        return {"outcome": name}
    return {"primary": "yes"} if design.named_outcomes else {}


def chosen_visit(request: PageRequest) -> str | None:
    """Give the visit that the address chooses, or None if there are several and it chooses none."""
    design = request.trial.design
    if given := request.query("outcome"):
        return checked_outcome_name(design, given)
    if request.query("primary") or not design.named_outcomes:
        return PRIMARY
    return None


def doubts_about_the_visit(
    request: PageRequest, person: Participant, name: str, day: date, *, is_dated: bool
) -> list[str]:
    """Warn if a value's day is nearer to that of another readout, or to that of the outcome.

    For a value with no date, `day` is today. It may have been measured earlier, but not later.
    """
    design = request.trial.design
    due_days = {}
    for visit in (*design.readouts, PRIMARY):
        due_after_days = design.outcome_named(visit).due_after_days
        if due_after_days is not None:
            due_days[visit] = due_after_days
    # The stored time of an imported person may be only that of the import.
    if name not in due_days or person.origin == "imported":
        return []

    days = (day - request.calendar_day(person.enrolled_at)).days
    distances = {visit: abs(due - days) for visit, due in due_days.items()}
    nearest = min(distances, key=distances.__getitem__)
    may_be_entered_late = not is_dated and due_days[nearest] > due_days[name]
    if days < 0 or distances[nearest] == distances[name] or may_be_entered_late:
        return []
    subject = "That date" if is_dated else "Today"
    return [
        f"Check the visit. {subject} is day {days:,} after their randomization. You chose "
        f"“{visit_title(design, name)}”, which is due on day {due_days[name]:,}, but "
        f"“{visit_title(design, nearest)}” is due on day {due_days[nearest]:,}."
    ]
