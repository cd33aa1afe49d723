"""Checking that an outcome's part of a mapping suits that outcome's type."""

from collections.abc import Iterator

from app.common.errors import Mistake
from app.features.redcap.dictionary import Project
from app.features.redcap.layout import MappedColumn
from app.features.redcap.mapping import RedcapOutcome, time_fields
from app.stats.design.outcome import NO_DAYS
from app.stats.outcomes.followed import FollowedOutcome
from app.stats.outcomes.interface import OutcomeType

_PAIR_OF_DATES = ("event_date", "last_contact")


def outcome_part_mistakes(outcome: RedcapOutcome, kind: OutcomeType) -> Iterator[Mistake]:
    """Check which of its settings are given. Each place is one within the outcome's part."""
    if not kind.is_measured:
        yield Mistake((), f"{kind.words.cell_advice} Remove this.")
    elif isinstance(kind, FollowedOutcome):
        yield from _follow_up_mistakes(outcome, kind)
    else:
        for setting in time_fields(outcome):
            yield Mistake((setting,), f"{NO_DAYS} The day of a measurement goes in `observed_at`.")


def _follow_up_mistakes(outcome: RedcapOutcome, kind: FollowedOutcome) -> Iterator[Mistake]:
    given = tuple(time_fields(outcome))
    ways: list[tuple[str, ...]] = [("days",), ("date",)]
    advice = "Give either `days` or `date`."
    if kind.ends_with_event:
        ways.append(_PAIR_OF_DATES)
        advice = "Give `days`, or `date`, or both `event_date` and `last_contact`."
    if not given:
        yield Mistake(("days",), f"Say which field shows how long they were followed. {advice}")
    elif given not in ways:
        yield Mistake((given[-1],), advice)
    if outcome.observed_at:
        detail = "A report is dated by the field that shows how long they were followed."
        yield Mistake(("observed_at",), f"{detail} Remove this.")


def why_not_a_time_field(
    project: Project, setting: str, column: MappedColumn, outcome: MappedColumn
) -> str | None:
    """Say why this field cannot give the days or the date of the outcome's reports."""
    variable = column.variable
    if setting == "days":
        if variable.holds_dates:
            return "This field holds dates. Give it as `date`, or name a field that holds days."
        if variable.choices or variable.type == "group":
            return "Give a field that holds a number of days."
    elif variable.type != "text" or (variable.validation and not variable.holds_dates):
        return "Give a field that holds a date. One that holds a number of days goes in `days`."

    forms = {variable.form, outcome.variable.form}
    repeating = project.repeating or set()
    repeats_alone = any((event, form) in repeating for event in column.events for form in forms)
    if len(forms) > 1 and repeats_alone:
        return (
            "This field and the outcome are on different forms, and one of those repeats, so "
            f"their entries cannot be paired. Give a field on the form {outcome.variable.form!r}."
        )
    return None
