"""Whether a design's analysis suits its measure: the margin, and the stopping rule.

All of it reads a design that has not been validated, and may have any shape.
"""

from collections.abc import Iterator

from app.common.errors import Mistake
from app.common.limits import MAX_MAGNITUDE
from app.common.requests.model import peek
from app.stats.design.capabilities import Raw
from app.stats.design.outcome import stated_measure
from app.stats.measures.interface import Measure
from app.stats.outcomes.registry import type_named

_MARGIN = ("analysis", "margin")
_STOPPING = ("analysis", "stopping")
_FUTILITY_EFFECT = (*_STOPPING, "futility_effect")


def measure_conflicts(raw: Raw) -> Iterator[Mistake]:
    yield from _range_conflicts(raw)
    kind = type_named(peek(raw, "outcome", "type"))
    measure = stated_measure(raw.get("outcome"))
    if kind is None or measure is None:
        return
    if not kind.is_measured:
        for place in (_MARGIN, _STOPPING):
            if peek(raw, *place) is not None:
                yield Mistake(place, "A trial with no outcome has no analysis; remove this.")
        return

    if not measure.is_ratio:
        yield from _difference_conflicts(raw, measure)
    elif peek(raw, "outcome", "better") in kind.better_choices:
        sign = kind.benefit_sign(peek(raw, "outcome", "better"), measure)
        yield from _ratio_conflicts(raw, measure, higher_is_better=sign > 0)

    has_stopping_rule = peek(raw, *_STOPPING) is not None
    lacks_planned_events = peek(raw, "outcome", "planned_events") is None
    if measure.goes_by_events and has_stopping_rule and lacks_planned_events:
        yield Mistake(
            ("outcome", "planned_events"),
            f"A stopping rule on the {measure.words} goes by the share of the events seen. Give "
            "the number of events that the trial is sized for.",
        )


def _range_conflicts(raw: Raw) -> Iterator[Mistake]:
    margin = _number_at(raw, _MARGIN)
    least = _number_at(raw, ("outcome", "min"))
    most = _number_at(raw, ("outcome", "max"))
    if margin is None or least is None or most is None:
        return
    width = most - least
    if 0 < width <= margin:
        yield Mistake(_MARGIN, f"Give less than the outcome's whole range, which is {width:g}.")


def _difference_conflicts(raw: Raw, measure: Measure) -> Iterator[Mistake]:
    margin = _number_at(raw, _MARGIN)
    horizon = _number_at(raw, ("outcome", "horizon_days"))
    if margin is None:
        return
    if measure.in_risks and margin >= 1:
        yield Mistake(_MARGIN, "Give a difference in risk below 1, such as 0.1 for 10 points.")
    elif measure.in_days and horizon is not None and margin >= horizon:
        yield Mistake(_MARGIN, "Give a number of days that is less than `horizon_days`.")


def _ratio_conflicts(raw: Raw, measure: Measure, *, higher_is_better: bool) -> Iterator[Mistake]:
    """Check on which side of 1 each ratio lies. One on the wrong side is never turned over."""
    if higher_is_better:
        good = "above 1, such as 1.5"
        bad = "below 1, such as 0.8"
    else:
        good = "below 1, such as 0.7"
        bad = "above 1, such as 1.3"

    margin = _number_at(raw, _MARGIN)
    if margin is not None and (margin == 1 or (margin > 1) == higher_is_better):
        yield Mistake(_MARGIN, f"Give the worst acceptable {measure.words}, which is {bad}.")
    effect = _number_at(raw, _FUTILITY_EFFECT)
    if effect is not None and (effect == 1 or (effect > 1) != higher_is_better):
        yield Mistake(_FUTILITY_EFFECT, f"Give the {measure.words} of a benefit, which is {good}.")


def _number_at(raw: Raw, place: tuple[str, ...]) -> float | None:
    """Give the number at this place, unless it is one that the field's own check refuses."""
    value = peek(raw, *place)
    if isinstance(value, int | float) and abs(value) <= MAX_MAGNITUDE:
        return value
    return None
