"""Checking where a mapped field is in a project that has events, arms or repeating forms."""

from collections.abc import Sequence

from app.common.requests.text import choices
from app.common.wording import listed
from app.features.redcap.dictionary import Project, RedcapVariable
from app.features.redcap.layout import MappedColumn


def why_events_are_wrong(
    project: Project, events: Sequence[str], variable: RedcapVariable, *, in_reports: bool
) -> str | None:
    """Say why the field cannot be read in these events. A lone blank stands for no event.

    `in_reports` is for the fields of a count or a time to an event, which each event reports anew.
    """
    names_an_event = any(events)
    if not project.forms_by_event:
        return "The project has no events, so name none." if names_an_event else None
    if variable.type == "group":
        possible = list(project.forms_by_event)
        if not names_an_event:
            return None
    else:
        possible = project.events_with(variable.form)
    if not set(events) <= set(possible):
        return f"Choose an event that has the form {variable.form!r}: {choices(possible)}."
    if not in_reports and len(project.arms_of(events)) < len(events):
        return "Two of these events are in the same arm. Give one event for each arm."
    return None


def why_instance_is_wrong(
    project: Project, column: MappedColumn, *, written: bool, in_reports: bool
) -> str | None:
    """Say why the field's `instance` does not suit its form. `written` is for `write_back`."""
    if project.repeating is None or column.variable.type == "group":
        return None
    form = column.variable.form
    repeats = project.repeats(form, column.events)
    if repeats and written:
        return f"The form {form!r} repeats here. Lagwise writes only to a form that does not."
    if repeats and column.instance is None and not in_reports:
        return f"The form {form!r} repeats here. Say which one counts, with `instance`."
    if not repeats and column.instance is not None and column.instance > 1:
        return f"The form {form!r} does not repeat here, so remove `instance`."
    return None


def why_an_arm_is_left_out(
    project: Project, column: MappedColumn, lead: MappedColumn, *, written: bool
) -> str | None:
    """Say which of REDCap's arms this field still needs an event in, if any.

    `lead` is the consent, or else the first outcome. Other fields must follow it into all of its
    arms. But a field that is only in other arms is right if records move on to those.
    """
    if column.variable.type == "group":
        return None
    field_arms = project.arms_of(column.events)
    lead_arms = project.arms_of(lead.events)
    shares_an_arm = not field_arms.isdisjoint(lead_arms)
    must_follow = shares_an_arm or (written and len(field_arms) > 1)
    lacking = sorted(lead_arms - field_arms)
    if must_follow and lacking:
        return f"Records in REDCap's arm {listed(lacking)} are read too. Give an event in each arm."
    return None
