"""The treatment's hazard over the control's, by Cox's model with the arm alone.

Ties are handled as Breslow does. The scores are Lin and Wei's, so the interval holds when the
hazards are not proportional.
"""

import numpy as np

from app.stats.arrays import Floats
from app.stats.measures.interface import LARGEST_LOG_RATIO, EventProcess, Measure, Scale
from app.stats.measures.risk_sets import RiskSets
from app.stats.measures.sample import Fit, Sample, weighted_total

_MOST_STEPS = 100
_LAST_STEP = 1e-10
_LONGEST_STEP = 1.0
# It stands in for nobody at risk, where no event can happen either.
_NOBODY = 1e-100


def _fit(sample: Sample) -> Fit:
    sets = RiskSets(sample)
    events = sets.weights * sets.had_event
    controls, treated = sets.at_risk()
    controls += _NOBODY

    # Mantel and Haenszel's ratio is a close start. It is 0 or endless just when Cox's is.
    is_treated = sets.treated.astype(np.float64)
    treated_events = events * is_treated
    at_risk = controls + treated
    share = treated / at_risk
    observed = weighted_total(events, is_treated)
    expected_on_treated = weighted_total(treated_events, share)
    for_treated = observed - expected_on_treated
    for_controls = weighted_total(events - treated_events, share)
    exists = (for_treated > _LAST_STEP) & (for_controls > 0)
    estimate = np.log(np.where(exists, for_treated, 1) / np.where(exists, for_controls, 1))

    # The steps write over their arrays, since to make them anew takes as long as to fill them.
    expected = np.empty_like(share)
    for _ in range(_MOST_STEPS):
        np.multiply(treated, np.exp(estimate)[:, None], out=share)
        np.add(controls, share, out=at_risk)
        share /= at_risk
        np.multiply(events, share, out=expected)
        expected_in_all = weighted_total(events, share)
        information = np.where(exists, expected_in_all - weighted_total(expected, share), 1)
        step = exists * (observed - expected_in_all) / information
        estimate += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        if np.abs(step).max() < _LAST_STEP:
            break

    # A score is a person's own event less those expected of them, each weighted by its surprise.
    all_so_far, treated_so_far = sets.so_far(events / at_risk, expected / at_risk)
    own_event = sets.had_event * share
    if_control = own_event - treated_so_far
    if_control *= (sample.sizes[0] / information)[:, None]
    if_treated = treated_so_far - all_so_far
    if_treated *= np.exp(estimate)[:, None]
    if_treated += sets.had_event
    if_treated -= own_event
    if_treated *= (sample.sizes[1] / information)[:, None]
    # This picks one or the other. `np.where` is slow when its choice is as good as random.
    scores = if_treated
    scores -= if_control
    scores *= is_treated
    scores += if_control
    return Fit(estimate=estimate, scores=sets.in_given_order(scores), exists=exists)


def _information(process: EventProcess, days: Floats) -> Floats:
    """Give the chance of an event, since each event tells as much as any other."""
    return -np.expm1(-process.rates * days)


HAZARD_RATIO = Measure(
    name="hazard_ratio",
    words="hazard ratio",
    scale=Scale.RATIO,
    fit=_fit,
    largest=LARGEST_LOG_RATIO,
    information=_information,
    goes_by_events=True,
)
