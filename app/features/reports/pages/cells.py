"""Numbers, intervals and dates as the reports' tables and sentences show them."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import partial
from typing import NamedTuple

from app.common.wording import (
    ABSENT,
    decimals_for,
    digits_to_tell_apart,
    fixed,
    listed,
    p_figure,
    percent,
    significant,
)
from app.formats.documents.effect_wording import EffectWording, margin_of
from app.stats.design.design import Design
from app.stats.outcomes.interface import AveragedOutcome
from app.stats.results.schemas import EffectEstimate, Probabilities

MOST_ARMS_SIDE_BY_SIDE = 3
"""With more arms than this, a table puts each figure of a cell on its own line to save width."""
# A scale whose levels are no longer than this can be set in a column as numbers are.
_LONGEST_LEVEL_LIKE_A_NUMBER = 3

PLACES_LEFT = " The last enrolling stage also takes the places that earlier ones left."
"""This is added to a caption where a stage enrolled more people than were planned for it."""


class EffectCells(NamedTuple):
    estimate: str
    interval: str
    p_value: str


def effect_cells(design: Design, effect: EffectEstimate) -> EffectCells:
    """Show an effect in the unit of its own measure, which need not be the design's."""
    wording = EffectWording.of(design, effect.measure)
    lower, upper = effect.limits or (None, None)
    return EffectCells(
        estimate=wording.cell(effect.shown_estimate),
        interval=wording.interval_cell(lower, upper, margin=margin_of(effect)),
        p_value=p_figure(effect.p_value, alpha=design.analysis.alpha),
    )


def interval(lower: float | None, upper: float | None, *, threshold: float = 0) -> str:
    """Show an interval, with the digits that tell on which side of `threshold` each end lies."""
    if lower is None:
        return ABSENT
    start = significant(lower, digits_to_tell_apart(lower, threshold))
    if upper is None:
        return f"{start} to infinity"
    end = significant(upper, digits_to_tell_apart(upper, threshold))
    return f"{start} to {end}"


def probabilities_in_percent(design: Design, probabilities: Probabilities) -> str:
    """Show each arm's probability, such as "40 : 60"."""
    return " : ".join(fixed(100 * probabilities[arm]) for arm in design.arms)


def chance(probability: float | None) -> str:
    """Show the chance of something that is never certain, so never as 0% or 100%."""
    if probability is None or 0.01 <= probability <= 0.99:
        return percent(probability, 0)
    return "> 99%" if probability > 0.99 else "< 1%"


def mean(value: float | None, effect: EffectEstimate) -> str:
    """Show a mean, with the digits for a difference as small as the effect's standard error."""
    if value is None or not effect.se:
        return significant(value, 4)
    is_extreme = not 1e-5 < effect.se < 1e9 or abs(value) > 1e12
    if is_extreme:
        return significant(value, 4)
    return fixed(value, decimals_for(effect.se, 2))


def mean_or_risk(design: Design, value: float | None, effect: EffectEstimate) -> str:
    """Show a mean as its type of outcome does, so a risk as a percentage."""
    kind = design.outcome.kind
    assert isinstance(kind, AveragedOutcome), "no other type has a mean"
    return kind.mean_in_words(value, partial(mean, effect=effect))


def mean_name(design: Design) -> str:
    """Give the word that the design's type of outcome uses for a mean."""
    return design.outcome.kind.words.mean


def has_wordy_levels(design: Design) -> bool:
    """Say whether the outcome is a scale whose levels have names, which need room to wrap."""
    return any(len(level) > _LONGEST_LEVEL_LIKE_A_NUMBER for level in design.outcome.levels or ())


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def day(time: date) -> str:
    return f"{time:%Y-%m-%d}"


def stages_phrase(stages: Sequence[int]) -> str:
    """Put rising stage numbers into words, such as "stages 1 to 4 and 7"."""
    parts = []
    for run in _consecutive_runs(stages):
        if len(run) > 2:
            parts.append(f"{run[0]} to {run[-1]}")
        else:
            parts += [str(stage) for stage in run]
    noun = "stages" if len(stages) > 1 else "stage"
    return f"{noun} {listed(parts)}"


def _consecutive_runs(numbers: Sequence[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return runs
