"""Sizing for an outcome that comes once: a number, a yes or no, or a level of a scale."""

from collections.abc import Callable
from math import exp, sqrt

import numpy as np
from scipy.special import expit, logit

from app.common.errors import TooFewOutcomes
from app.common.wording import percent
from app.stats.arrays import Floats
from app.stats.core.roots import root_between
from app.stats.size_review.aim import refuse_effect
from app.stats.size_review.pooled import PooledPeople, require_at_least
from app.stats.size_review.schemas import PooledFigures
from app.stats.size_review.spread import Spread, pooled_spread, with_missing_given
from app.stats.size_review.variances import Question, Variances

LEAST_OUTCOMES = 10
# With fewer, the 95% interval of the size is wider than about 28% either way.
_OUTCOMES_TO_SHRINK = 100
_EVENTS_TO_SHRINK = 50
_LEAST_RISK = 1e-9

_VARIANCE_AT_RISK: dict[str, Callable[[float], float]] = {
    "risk_difference": lambda risk: risk * (1 - risk),
    "risk_ratio": lambda risk: (1 - risk) / risk,
    "odds_ratio": lambda risk: 1 / (risk * (1 - risk)),
}


def of_means(question: Question) -> Variances:
    people = _counted_people(question)
    spread = pooled_spread(question.design, people, people.value)
    figures = _figures(question, people, spread)
    figures.sd = sqrt(spread.variance)
    variance = spread.variance * spread.dropout_factor
    return Variances(
        control=variance,
        treated=variance,
        distance=question.aim.distance,
        figures=figures,
        is_thin=figures.outcomes < _OUTCOMES_TO_SHRINK,
    )


def of_risks(question: Question) -> Variances:
    """Split the pooled risk by the planned effect, as Friede and Kieser do."""
    design = question.design
    people = _counted_people(question)
    spread = pooled_spread(design, people, people.value)
    figures = _figures(question, people, spread)
    figures.events = int(np.nansum(people.value))
    half_a_person = 0.5 / figures.outcomes
    figures.risk = min(max(spread.mean, half_a_person), 1 - half_a_person)
    control, treated = _risks_by_arm(question, figures.risk)

    # With no margin, every measure's test is that the two risks are the same.
    variance_at = _VARIANCE_AT_RISK[design.measure.name if design.margin else "risk_difference"]
    adjustment = spread.share_left * spread.dropout_factor
    return Variances(
        control=variance_at(control) * adjustment,
        treated=variance_at(treated) * adjustment,
        distance=question.aim.distance if design.margin else treated - control,
        figures=figures,
        is_thin=min(figures.events, figures.outcomes - figures.events) < _EVENTS_TO_SHRINK,
        risks=None if design.margin else (control, treated),
    )


def of_levels(question: Question) -> Variances:
    """Use Whitehead's formula for the odds ratio, and Noether's, with ties, for the win odds."""
    design = question.design
    aim = question.aim
    people = _counted_people(question)
    names = design.outcome.levels or []
    is_counted = ~np.isnan(people.value)
    levels = people.value[is_counted].astype(np.intp)
    shares = np.bincount(levels, minlength=len(names)) / len(levels)
    mid_ranks: Floats = np.full(len(is_counted), np.nan)
    mid_ranks[is_counted] = (np.cumsum(shares) - shares / 2)[levels]
    spread = pooled_spread(design, people, mid_ranks)
    figures = _figures(question, people, spread)
    figures.shares = dict(zip(names, shares.tolist(), strict=True))

    untied = 1 - float((shares**3).sum())
    variance = 3 / untied
    distance = aim.distance
    if design.measure.name == "win_odds":
        variance = untied / 12
        distance = float(expit(aim.effect) - expit(aim.against))
    variance *= spread.share_left * spread.dropout_factor
    off_the_commonest = figures.outcomes * (1 - shares.max())
    return Variances(
        control=variance,
        treated=variance,
        distance=distance,
        figures=figures,
        is_thin=figures.outcomes < _OUTCOMES_TO_SHRINK or off_the_commonest < _EVENTS_TO_SHRINK,
    )


def _counted_people(question: Question) -> PooledPeople:
    people = with_missing_given(question.design, question.people)
    values = people.value[~np.isnan(people.value)]
    require_at_least(LEAST_OUTCOMES, len(values), "outcomes that count")
    if not values.var() or not np.ptp(values):
        raise TooFewOutcomes(
            "The outcomes so far are all the same, so they tell nothing of the size. Ask again "
            "when more have come."
        )
    return people


def _figures(question: Question, people: PooledPeople, spread: Spread) -> PooledFigures:
    design = question.design
    outcomes = int(np.count_nonzero(~np.isnan(people.value)))
    lost = int(np.count_nonzero(people.is_lost))
    figures = PooledFigures(
        outcomes=outcomes,
        waiting=len(people.value) - outcomes - lost,
        lost=lost,
        dropout=spread.dropout,
    )
    if design.factors or design.baseline:
        figures.explained = max(1 - spread.share_left, 0)
    if design.readouts:
        figures.won_back = spread.won_back
    return figures


def _risks_by_arm(question: Question, pooled: float) -> tuple[float, float]:
    """Give the control's and the treatments' risks that have this mean and the planned effect."""
    effect = question.aim.effect
    measure = question.design.measure
    share = question.control_share
    if measure.name == "risk_difference":
        control = pooled - (1 - share) * effect
        treated = control + effect
    elif measure.name == "risk_ratio":
        control = pooled / (share + (1 - share) * exp(effect))
        treated = control * exp(effect)
    else:

        def excess(log_odds: float) -> float:
            return float(share * expit(log_odds) + (1 - share) * expit(log_odds + effect) - pooled)

        reach = abs(effect) + 1
        log_odds = root_between(excess, logit(pooled) - reach, logit(pooled) + reach)
        control = float(expit(log_odds))
        treated = float(expit(log_odds + effect))

    if min(control, treated) < -_LEAST_RISK or max(control, treated) > 1 + _LEAST_RISK:
        refuse_effect(
            f"The risk on all arms together is {percent(pooled)} so far, which leaves no room for "
            f"this {measure.words}. Give a smaller effect, or ask again when more have come."
        )
    return _inside_0_and_1(control), _inside_0_and_1(treated)


def _inside_0_and_1(risk: float) -> float:
    return min(max(risk, _LEAST_RISK), 1 - _LEAST_RISK)
