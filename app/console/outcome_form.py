"""The questions about its outcome in the form for a new trial.

Each is asked only for the types of outcome that have it, so a plain trial gets a short form.
"""

from collections.abc import Callable

from app.common.wording import listed
from app.console.fields import Condition, Field
from app.stats.outcomes.interface import OutcomeType
from app.stats.outcomes.registry import OUTCOME_TYPES

OUTCOME_TYPE = "design.outcome.type"
_BETTER = {
    "lower": "Lower, or no",
    "higher": "Higher, or yes",
    "longer": "A longer time, as to death",
    "shorter": "A shorter time, as to recovery",
}
_FOLLOW_UPS = {
    "last_contact": "Up to their last contact",
    "until_told": "Up to the interim, as events are reported at once",
}
_LIMIT_HINT = "Only for a number. An outcome beyond it is refused."


def _for_types(has_it: Callable[[type[OutcomeType]], bool]) -> Condition:
    return Condition(OUTCOME_TYPE, [name for name, kind in OUTCOME_TYPES.items() if has_it(kind)])


def _for_types_with(field_name: str) -> Condition:
    return _for_types(lambda kind: field_name in kind.own_fields)


def _for_types_where_better_is(choice: str) -> Condition:
    return _for_types(lambda kind: choice in kind.better_choices)


def _for_types_measured_by(measure_name: str) -> Condition:
    return _for_types(lambda kind: kind.measure_named(measure_name) is not None)


HAS_AN_OUTCOME = _for_types(lambda kind: kind.is_measured)


def _measure_field() -> Field:
    labels: dict[str, str] = {}
    defaults = []
    for kind in OUTCOME_TYPES.values():
        if not kind.is_measured:
            continue
        for measure in kind.measures:
            labels.setdefault(measure.name, measure.words.capitalize())
        if len(kind.measures) > 1:
            defaults.append(f"the {kind.measures[0].words} for “{kind.words.type_label}”")
    return Field(
        "design.outcome.measure",
        "Measure of the effect",
        "choice",
        hint=f"If you leave it blank, it is {listed(defaults)}.",
        options=labels,
        optional=True,
        asked_if=_for_types(lambda kind: len(kind.measures) > 1),
        options_offered_if={name: _for_types_measured_by(name) for name in labels},
    )


OUTCOME_FIELDS = [
    Field(
        OUTCOME_TYPE,
        "Outcome's type",
        "choice",
        options={name: kind.words.type_label for name, kind in OUTCOME_TYPES.items()},
    ),
    Field("design.outcome.name", "Outcome's name", optional=True, asked_if=HAS_AN_OUTCOME),
    Field(
        "design.outcome.levels",
        "Levels of the scale",
        "lines",
        hint="One a line, from the lowest to the highest.",
        asked_if=_for_types_with("levels"),
    ),
    Field(
        "design.outcome.better",
        "Which is better?",
        "choice",
        options=_BETTER,
        asked_if=HAS_AN_OUTCOME,
        options_offered_if={choice: _for_types_where_better_is(choice) for choice in _BETTER},
    ),
    _measure_field(),
    Field(
        "design.outcome.horizon_days",
        "Horizon, in days",
        "number",
        hint="For the time to an event. A risk difference or a restricted mean is taken up to "
        "this day, and needs it.",
        optional=True,
        asked_if=_for_types_with("horizon_days"),
    ),
    Field(
        "design.outcome.planned_events",
        "Planned events",
        "number",
        hint="For the time to an event: how many the trial is sized for, on all arms together. "
        "Early stopping on a hazard ratio needs it.",
        optional=True,
        asked_if=_for_types_with("planned_events"),
    ),
    Field(
        "design.outcome.unit",
        "Unit",
        optional=True,
        asked_if=_for_types(lambda kind: kind.has_scale),
    ),
    Field(
        "design.outcome.min",
        "Least possible value",
        "number",
        _LIMIT_HINT,
        optional=True,
        asked_if=_for_types_with("min"),
    ),
    Field(
        "design.outcome.max",
        "Greatest possible value",
        "number",
        _LIMIT_HINT,
        optional=True,
        asked_if=_for_types_with("max"),
    ),
    Field(
        "design.outcome.due_after_days",
        "Days from randomization to the outcome",
        "number",
        hint="For a count or the time to an event, give the days for which each person is "
        "followed, if that is fixed.",
        optional=True,
        asked_if=HAS_AN_OUTCOME,
    ),
    Field(
        "design.outcome.counts_after_days",
        "Days after randomization from which an interim counts it",
        "number",
        hint="Set this if one result is known sooner than the other, as a death is.",
        optional=True,
        asked_if=_for_types(lambda kind: kind.is_measured and not kind.is_followed),
    ),
    Field(
        "design.outcome.contact_every_days",
        "Days between contacts",
        "number",
        hint="For a count or the time to an event. Follow-up is overdue after this long with no "
        "news. If you leave it blank, it is 90.",
        optional=True,
        asked_if=_for_types_with("contact_every_days"),
    ),
    Field(
        "design.outcome.follow_up",
        "An interim takes people to be free of the event",
        "choice",
        hint="For the time to an event. If you leave it blank, it is up to their last contact, "
        "as it always is in the final analysis.",
        options=_FOLLOW_UPS,
        optional=True,
        asked_if=_for_types_with("follow_up"),
    ),
]
