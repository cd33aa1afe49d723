"""Finding the columns of each outcome in a mapping, and checking them against each other."""

from dataclasses import replace
from itertools import combinations, permutations

from app.features.redcap.column_finder import ColumnFinder
from app.features.redcap.layout import MappedColumn, MappedOutcome
from app.features.redcap.mapping import RedcapField, RedcapMapping, time_fields
from app.features.redcap.outcome_mapping import why_not_a_time_field
from app.features.redcap.outcome_parts import OutcomePart, outcome_parts, outcome_words
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY

_FoundOutcomes = list[tuple[OutcomePart, MappedOutcome]]


def find_outcomes(
    finder: ColumnFinder, mapping: RedcapMapping, design: Design
) -> list[MappedOutcome]:
    """Give each outcome whose field the project has. The finder is told of any mistakes."""
    found: _FoundOutcomes = []
    for part in outcome_parts(mapping, design):
        if outcome := _find_outcome(finder, part, _with_only(design, part.name)):
            found.append((part, outcome))
    _check_visits_differ(finder, found, design)
    if finder.is_new_link:
        _check_no_codes_forgotten(finder, found, design)
    return [outcome for _part, outcome in found]


def _with_only(design: Design, name: str) -> Design:
    """Give the design with no other outcome, so that a cell can only be read as this one."""
    if name == PRIMARY:
        return design.without_readouts().changed(secondary={})
    return design.of_outcome(name)


def _find_outcome(finder: ColumnFinder, part: OutcomePart, design: Design) -> MappedOutcome | None:
    kind = design.outcome.kind
    if not kind.is_measured:
        return None
    place = part.place
    column = finder.column(place, part.source, tuple(kind.choices) or None)
    if column and finder.has_another_use(place, column):
        finder.note(place, "This field is read at enrolment too. Check the field and its event.")
    elif column and kind.is_followed and column.variable.holds_dates:
        finder.note(place, "This field holds dates. Give the one with the status or the count.")

    observed_at = None
    report_times = {}
    if kind.is_followed:
        report_times = _report_time_columns(finder, part, column)
    else:
        observed_at = _date_column(finder, part)
    if column is None:
        return None
    return MappedOutcome(
        name=part.name,
        design=design,
        column=column,
        only_complete=part.source.only_complete,
        observed_at=observed_at,
        report_times=report_times,
    )


def _report_time_columns(
    finder: ColumnFinder, part: OutcomePart, outcome_column: MappedColumn | None
) -> dict[str, MappedColumn]:
    """Map the days or dates of reports, which are read in the outcome's own events."""
    outcome = part.source
    columns = {}
    for setting, name in time_fields(outcome).items():
        place = (*part.place, setting)
        source = RedcapField(field=name, event=outcome.event, events=outcome.events)
        column = finder.locate(place, source)
        if column is None or outcome_column is None:
            continue
        if finder.has_another_use(place, column):
            finder.note(place, "This field has another use in the mapping. Check it.")
        elif why := why_not_a_time_field(finder.project, setting, column, outcome_column):
            finder.note(place, why)
        columns[setting] = column
    return columns


def _date_column(finder: ColumnFinder, part: OutcomePart) -> MappedColumn | None:
    """Map the outcome's date, which is read in the outcome's own events and instance."""
    outcome = part.source
    if outcome.observed_at is None:
        return None
    place = (*part.place, "observed_at")
    source = RedcapField(field=outcome.observed_at, event=outcome.event, events=outcome.events)
    column = finder.locate(place, source)
    if column is None:
        return None
    form = column.variable.form
    if outcome.instance is None and finder.project.repeats(form, column.events):
        finder.note(place, f"The form {form!r} repeats here. Give the outcome an `instance`.")
    return replace(column, instance=outcome.instance, borrows_instance=True)


def _check_visits_differ(finder: ColumnFinder, found: _FoundOutcomes, design: Design) -> None:
    """Refuse a readout that is the very answer which gives the outcome, or another readout.

    A secondary outcome may be, as when a death is read from the primary outcome's scale.
    """
    visits = [(part, outcome) for part, outcome in found if part.name not in design.secondary]
    refused = set()
    for (_, earlier), (part, later) in combinations(visits, 2):
        if part.place not in refused and later.column.shares_a_cell_with(earlier.column):
            refused.add(part.place)
            detail = (
                f"The {outcome_words(design, earlier.name)} is read from the same place. Give "
                "each visit its own `event`, `instance` or `field`."
            )
            finder.note(part.place, detail)


def _check_no_codes_forgotten(finder: ColumnFinder, found: _FoundOutcomes, design: Design) -> None:
    """Ask about a field whose `codes` are given for one outcome, and not for a like one.

    Otherwise a yes could be 1 at one visit and 0 at the next, and both would look sound.
    """
    for (part, outcome), (other_part, other) in permutations(found, 2):
        if part.source.codes or not other_part.source.codes:
            continue
        place = (*part.place, "codes")
        if any(mistake.place == place for mistake in finder.mistakes):
            continue
        is_alike = outcome.design.outcome.type == other.design.outcome.type
        is_same_field = outcome.column.name == other.column.name
        if is_alike and is_same_field and outcome.column.codes != other.column.codes:
            detail = (
                f"The {outcome_words(design, other.name)} gives `codes` for this field, and "
                "without them it is read otherwise here. Say what they mean here too."
            )
            finder.note(place, detail)
