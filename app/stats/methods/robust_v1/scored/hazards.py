"""One trial's log-rank tests, and its check that the hazards are proportional.

Both are score tests of Cox's model with the arm alone. Their variances allow for the weights as Xie
and Liu do, so under a fixed ratio they are the textbook ones.
"""

from math import exp, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from app.common.wording import p_phrase
from app.stats.arrays import Floats
from app.stats.design.design import Design
from app.stats.measures.hazard_ratio import HAZARD_RATIO
from app.stats.measures.sample import Sample
from app.stats.methods.robust_v1.scored.survival import LifeTable, days_of_events
from app.stats.methods.shared.score_tests import CHECK_LEVEL
from app.stats.methods.shared.ties import to_six_digits
from app.stats.results.check_schemas import HazardsCheck
from app.stats.results.survival_schemas import LogRankTest

# With fewer events than this on an arm, the check's chi-square cannot be trusted.
_EVENTS_FOR_THE_CHECK = 5
_COLLINEAR = 1e-9


class _ScoreParts(NamedTuple):
    """What each day with an event adds to the score for the arm, and to its variance."""

    excess: Floats
    variance: Floats
    share_with_event: Floats
    """The share of both arms who had had the event before that day, by Kaplan and Meier."""
    ties: Floats
    """The factor by which tied events lower the variance, as in the hypergeometric law."""


def log_rank_test(design: Design, arm: int, sample: Sample) -> LogRankTest:
    parts = _score_parts(sample, hazard_ratio=1)
    variance = float(parts.variance @ parts.ties)
    test = LogRankTest(arm=design.arms[arm], versus=design.arms[0], z=None, p_value=None)
    if variance > _COLLINEAR:
        test.z = float(parts.excess.sum()) / sqrt(variance)
        test.p_value = float(2 * ndtr(-abs(test.z)))
    return test


def check_hazards(design: Design, samples: dict[int, Sample]) -> HazardsCheck:
    """Test each treatment for a trend in its hazard ratio, and allow for their number."""
    p_values = {}
    for arm, sample in samples.items():
        p_value = _trend_p_value(sample)
        if p_value is not None:
            p_values[arm] = p_value
    if not p_values:
        finding = "There are too few events to check whether the hazards are proportional."
        return HazardsCheck(tripped=False, finding=finding, p_value=None)

    arm = min(p_values, key=lambda arm: to_six_digits(p_values[arm]))
    p_value = min(len(p_values) * p_values[arm], 1)
    phrase = p_phrase(p_value, alpha=CHECK_LEVEL)
    if p_value >= CHECK_LEVEL:
        finding = (
            f"There is no clear sign that the hazard ratio changes with time ({phrase}; the check "
            f"warns below {CHECK_LEVEL})."
        )
        return HazardsCheck(tripped=False, finding=finding, p_value=p_value)

    if design.measure.goes_by_events:
        meaning = "Its estimate is an average over this trial's follow-up, so read the curves too."
    else:
        meaning = f"The {design.measure.words} does not assume otherwise."
    finding = f"The hazard ratio of {design.labels[arm]} changes with time ({phrase}). {meaning}"
    return HazardsCheck(tripped=True, finding=finding, p_value=p_value)


def _trend_p_value(sample: Sample) -> float | None:
    """Give Grambsch and Therneau's test, with time on the scale of the Kaplan-Meier curve."""
    fit = HAZARD_RATIO.fit(sample)
    events = [np.count_nonzero(weights * sample.values) for weights in sample.arm_weights]
    if not fit.exists.item() or min(events) < _EVENTS_FOR_THE_CHECK:
        return None
    parts = _score_parts(sample, hazard_ratio=exp(fit.estimate.item()))
    time = parts.share_with_event - np.average(parts.share_with_event, weights=parts.variance)
    variance = parts.variance @ time**2
    if variance <= _COLLINEAR:
        return None
    return float(chdtrc(1, (parts.excess @ time) ** 2 / variance))


def _score_parts(sample: Sample, hazard_ratio: float) -> _ScoreParts:
    days = days_of_events(sample, sample.weights[0])
    control = LifeTable.of(sample, sample.arm_weights[0][0], days)
    treated = LifeTable.of(sample, sample.arm_weights[1][0], days)
    events = control.events + treated.events
    weighed_at_risk = control.at_risk + hazard_ratio * treated.at_risk
    share = hazard_ratio * treated.at_risk / weighed_at_risk
    spread = (
        share**2 * control.at_risk_squares
        + (1 - share) ** 2 * hazard_ratio * treated.at_risk_squares
    )

    pooled_hazard = events / (control.at_risk + treated.at_risk)
    people = control.people_at_risk + treated.people_at_risk
    survival_before = np.append(1, np.cumprod(1 - pooled_hazard))[:-1]
    return _ScoreParts(
        excess=treated.events - events * share,
        variance=events / weighed_at_risk * spread,
        share_with_event=1 - survival_before,
        ties=(1 - pooled_hazard) * people / np.maximum(people - 1, 1),
    )
