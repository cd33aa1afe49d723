"""How many people the planned effect needs, by the data so far on all arms together."""

from collections.abc import Callable, Iterator
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from app.common.errors import NoSizeToReview
from app.common.limits import MAX_PARTICIPANTS
from app.common.wording import counted
from app.stats.approximation.looks_cost import size_factor
from app.stats.arrays import Floats
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_chances
from app.stats.size_review import followed, single
from app.stats.size_review.aim import Aim, notes_on_aim, refuse_effect
from app.stats.size_review.pooled import PooledPeople
from app.stats.size_review.schemas import NeededSize
from app.stats.size_review.stages import stages_for
from app.stats.size_review.variances import Question, Variances

SIZINGS: dict[tuple[str, str], Callable[[Question], Variances]] = {
    ("continuous", "mean_difference"): single.of_means,
    ("binary", "risk_difference"): single.of_risks,
    ("binary", "risk_ratio"): single.of_risks,
    ("binary", "odds_ratio"): single.of_risks,
    ("ordinal", "odds_ratio"): single.of_levels,
    ("ordinal", "win_odds"): single.of_levels,
    ("count", "rate_ratio"): followed.of_counts,
    ("time_to_event", "hazard_ratio"): followed.of_hazards,
    ("time_to_event", "risk_difference"): followed.of_curves,
    ("time_to_event", "restricted_mean"): followed.of_curves,
}
_MOST_PEOPLE = 1e10
_LEAST_ON_AN_ARM = 2
# A size that is a whole number but for rounding is not rounded up.
_ROUNDING = 1e-9


class _ComparisonSize(NamedTuple):
    arm: str
    at_present_ratio: float
    """The people that it would need, if the arms had always been as they are now."""
    outside: float
    """The places that told it nothing, because the arms were once otherwise."""

    @property
    def people(self) -> float:
        return self.at_present_ratio + self.outside


def require_outcome(design: Design) -> None:
    if not design.outcome.kind.is_measured:
        raise NoSizeToReview("This trial only randomizes, so it has no outcome to size it by.")


def review_size(design: Design, aim: Aim, people: PooledPeople, stage: int) -> NeededSize:
    """Size the trial so that each treatment that is open in this stage has the power."""
    shares = np.array([unadapted_chances(design, number) for number in range(1, stage + 1)])
    enrolled = np.bincount(people.stage, minlength=stage + 1)[1:].astype(np.float64)
    with_outcome = np.bincount(people.stage[~np.isnan(people.value)], minlength=stage + 1)[1:]
    control_share = float(with_outcome @ shares[:, 0]) / max(with_outcome.sum(), 1)
    question = Question(design, aim, people, control_share)
    variances = SIZINGS[design.outcome.type, design.measure.name](question)

    sizes = []
    for arm in design.open_arms(stage)[1:]:
        at_present_ratio = variances.people_needed(aim, shares[-1, 0], shares[-1, arm])
        own_controls = enrolled @ (shares[:, 0] * (shares[:, arm] > 0))
        # At the present ratio, this many people would have given the arm as many controls.
        useful_places = own_controls / shares[-1, 0]
        sizes.append(
            _ComparisonSize(design.arms[arm], at_present_ratio, enrolled.sum() - useful_places)
        )
    size = max(sizes, key=lambda comparison: comparison.people)
    if not size.at_present_ratio < _MOST_PEOPLE:
        refuse_effect("No trial could be large enough for this effect. Check it, and its unit.")

    looks_factor = 1.0
    if design.analysis.stopping:
        resized = _resized(design, size.people, enrolled)
        looks_factor = size_factor(resized, aim.power, variances.figures.waiting)
        size = size._replace(at_present_ratio=size.at_present_ratio * looks_factor)

    outside = round(size.outside)
    events_needed = None
    if variances.events_per_person:
        events_needed = _rounded_up(size.people * variances.events_per_person)
    return NeededSize(
        needed=_whole_people(size.at_present_ratio, shares[-1], variances) + outside,
        events_needed=events_needed,
        effect=design.measure.as_reported(np.array(aim.effect)).item(),
        measure=design.measure.name,
        power=aim.power,
        comparison_alpha=2 * ndtr(-aim.critical_z),
        looks_factor=looks_factor,
        outside_comparison=outside,
        is_thin=variances.is_thin,
        pooled=variances.figures,
        notes=[
            *_note_on_added_arm(design, size, sizes, looks_factor),
            *_note_on_past_looks(design, stage),
            *notes_on_aim(design, aim),
            *_notes(question, variances),
        ],
    )


def _resized(design: Design, size: float, enrolled: Floats) -> Design:
    """Give the design at about its new size, with the looks that are still to come.

    A look that the trial has come through can no longer stop it for futility, so it costs no power.
    """
    places = round(min(max(size, enrolled.sum()), MAX_PARTICIPANTS))
    new = stages_for(design, places, stage=len(enrolled), in_open_stage=int(enrolled[-1]))
    sizes = [sum(new.sizes[: len(enrolled)]), *new.sizes[len(enrolled) :]]
    return design.changed(stages=sizes, follow_up_stages=new.follow_up_stages)


def _whole_people(people: float, shares: Floats, variances: Variances) -> int:
    """Round up. The chi-square test's size is rounded up on each arm, as is the custom."""
    people = max(people, _LEAST_ON_AN_ARM / shares[shares > 0].min())
    if variances.risks:
        return sum(_rounded_up(people * share) for share in shares if share)
    return _rounded_up(people)


def _rounded_up(people: float) -> int:
    return max(ceil(people - _ROUNDING), 1)


def _note_on_added_arm(
    design: Design, largest: _ComparisonSize, sizes: list[_ComparisonSize], looks_factor: float
) -> Iterator[Note]:
    """Say so if the size is that of an arm which joined late, and what the first arms need."""
    first_arms = [size for size in sizes if size.arm not in design.added_after]
    if largest.arm not in design.added_after or not first_arms:
        return
    people = max(size.at_present_ratio * looks_factor + size.outside for size in first_arms)
    detail = (
        f"This size gives the power to {design.label(largest.arm)}, which joined late. The arms "
        f"that were open from the start need about {_rounded_up(people):,} people in all."
    )
    if design.analysis.stopping:
        detail += " A larger trial also spends their alpha more slowly, so they may stop later."
    yield Note(code="sized-for-an-added-arm", detail=detail)


def _note_on_past_looks(design: Design, stage: int) -> Iterator[Note]:
    stopping = design.analysis.stopping
    if stopping and stopping.futility_power and stage > 1:
        yield Note(
            code="past-looks-cost-nothing",
            detail="The size allows only for the looks that are still to come, since those that "
            "have passed can no longer stop the trial for futility. The plan allowed for them "
            "all. So this size can be smaller on the very data that were expected, and a "
            "simulation of it from the trial's start can show less power.",
        )


def _notes(question: Question, variances: Variances) -> Iterator[Note]:
    design = question.design
    days = variances.figures.follow_up_days
    if days and followed.stated_follow_up(question) is None:
        yield Note(
            code="follow-up-assumed",
            detail="The design does not say how long people are followed, so this assumes "
            f"{counted(round(days), 'day')} each, the longest so far. Longer follow-up needs "
            "fewer people. Before you act, ask again with the days that you expect.",
        )
    if design.outcome.if_missing is not None:
        yield Note(
            code="missing-are-given-a-value",
            detail="People who are lost count with the design's value for a missing outcome, so "
            "nothing is added for dropout. Give the effect as it is with them counted so.",
        )
    if design.allocation.adapts:
        yield Note(
            code="sized-at-the-first-ratio",
            detail="The size is for the design's own ratio, since the adapted probabilities "
            "would tell of the results. Probabilities that favour the better arm can need more.",
        )
    stopping = design.analysis.stopping
    if stopping and stopping.planned_information:
        yield Note(
            code="planned-information-stays",
            detail="The stopping rule goes by its planned information, which no amendment "
            "changes. It makes its final test once that is reached, whatever the size.",
        )
