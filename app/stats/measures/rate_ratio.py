"""The treatment's rate of events over the control's, by the negative binomial model.

The dispersion solves Pearson's moment equation. It only weights people with unequal follow-up:
the interval comes from the scores, and so holds whatever the counts' real spread is.
"""

from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats, all_of, safe_divide
from app.stats.measures.interface import LARGEST_LOG_RATIO, EventProcess, Measure, Scale
from app.stats.measures.sample import Fit, Sample, weighted_total

_MOST_ROUNDS = 100
_LAST_CHANGE = 1e-10


class _Rates(NamedTuple):
    by_arm: Floats
    """The events a day, as (arm, trial)."""
    dispersion: Floats
    """It is (trial,)."""


def _fit(sample: Sample) -> Fit:
    assert sample.days is not None, "a count has days"
    exists = all_of(sample.totals(sample.values) > 0)
    rates, dispersion = _rates(sample, sample.days)
    rates = np.where(exists, rates, 1)

    expected = sample.of_own_arm(rates) * sample.days
    damping = 1 / (1 + dispersion[:, None] * expected)
    mean_information = safe_divide(sample.totals(damping * expected), sample.sizes)
    mean_information = np.where(exists, mean_information, 1)

    # A design that does not say how long people are followed goes by the longest so far.
    longest = (sample.days * (sample.weights > 0)).max(axis=-1, initial=0)
    planned_days = np.full_like(longest, sample.horizon) if sample.horizon else longest
    in_full = _information(EventProcess(rates, dispersion, sample.horizon), planned_days)
    return Fit(
        estimate=np.log(rates[1] / rates[0]),
        scores=damping * (sample.values - expected) / sample.of_own_arm(mean_information),
        exists=exists,
        few_events=sample.has_few(sample.values > 0),
        completeness=np.minimum(safe_divide(mean_information * exists, in_full), 1),
        dispersion=dispersion,
    )


def _rates(sample: Sample, days: Floats) -> _Rates:
    """Find the rates and the dispersion from each other in turn, until they settle."""
    counts = sample.values
    damping = np.ones_like(days)
    dispersion = np.zeros(len(days))
    for _ in range(_MOST_ROUNDS):
        rates = safe_divide(sample.totals(damping * counts), sample.totals(damping * days))
        expected = sample.of_own_arm(rates) * days
        weights = sample.weights * damping * damping
        excess = weighted_total(weights, (counts - expected) ** 2 - expected)
        last_dispersion = dispersion
        dispersion = safe_divide(np.maximum(excess, 0), weighted_total(weights, expected**2))
        if (np.abs(dispersion - last_dispersion) < _LAST_CHANGE * (1 + dispersion)).all():
            break
        damping = 1 / (1 + dispersion[:, None] * expected)
    return _Rates(rates, dispersion)


def _information(process: EventProcess, days: Floats) -> Floats:
    expected = process.rates * days
    return expected / (1 + process.dispersion * expected)


RATE_RATIO = Measure(
    name="rate_ratio",
    words="rate ratio",
    scale=Scale.RATIO,
    fit=_fit,
    largest=LARGEST_LOG_RATIO,
    information=_information,
    long_tailed=True,
)
