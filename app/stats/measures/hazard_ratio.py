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
    controls = sets.at_risk(sets.arm_weights[0])
    treated = sets.at_risk(sets.arm_weights[1])
    controls += _NOBODY

    # Mantel and Haenszel's ratio is a close start. It is 0 or endless just when Cox's is.
    treated_events = events * sets.treated
    share = treated / (controls + treated)
    observed = treated_events.sum(axis=-1)
    expected_on_treated = weighted_total(treated_events, share)
    for_treated = observed - expected_on_treated
    for_controls = weighted_total(events - treated_events, share)
    exists = (for_treated > _LAST_STEP) & (for_controls > 0)
    estimate = np.log(np.where(exists, for_treated, 1) / np.where(exists, for_controls, 1))

    for _ in range(_MOST_STEPS):
        weighed_treated = treated * np.exp(estimate)[:, None]
        at_risk = controls + weighed_treated
        share = weighed_treated / at_risk
        expected = events * share
        expected_in_all = expected.sum(axis=-1)
        information = np.where(exists, expected_in_all - weighted_total(expected, share), 1)
        step = exists * (observed - expected_in_all) / information
        estimate += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        if np.abs(step).max() < _LAST_STEP:
            break

    hazard = events / at_risk
    treated_hazard = sets.so_far(hazard * share)
    control_hazard = sets.so_far(hazard) - treated_hazard
    if_treated = sets.had_event * (1 - share) - np.exp(estimate)[:, None] * control_hazard
    if_control = sets.had_event * share - treated_hazard
    if_control *= (sample.sizes[0] / information)[:, None]
    if_treated *= (sample.sizes[1] / information)[:, None]
    scores = np.where(sets.treated, if_treated, if_control)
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
