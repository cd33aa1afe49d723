import numpy as np
import pytest

from app.stats.core.effect import Effect, effect_estimates
from app.stats.measures.mean_difference import MEAN_DIFFERENCE
from app.stats.measures.risk_difference import RISK_DIFFERENCE
from app.stats.measures.risk_ratio import RISK_RATIO
from tests.stats.results.trials import make_design


def reported(measure, estimate, se):
    effect = Effect(
        measure=measure,
        estimate=np.array([estimate]),
        se=np.array([se]),
        freedom=np.array([np.inf]),
        has_estimate=np.array([True]),
        has_interval=np.array([True]),
        bound=measure.largest,
    )
    [result] = effect_estimates(make_design(), effect)
    return result


@pytest.mark.parametrize(
    ("measure", "null_value"), [(MEAN_DIFFERENCE, 0), (RISK_DIFFERENCE, 0), (RISK_RATIO, 1)]
)
def test_no_effect_is_reported_as_the_null_value(measure, null_value):
    result = reported(measure, 0.0, se=0.1)
    assert result.lower < result.estimate == measure.null_value == null_value < result.upper
    assert result.p_value == 1


def test_a_ratio_is_reported_as_a_ratio_with_the_standard_error_of_its_logarithm():
    result = reported(RISK_RATIO, np.log(2), se=0.25)
    assert (result.estimate, result.se) == pytest.approx((2, 0.25))
    assert (result.lower, result.upper) == pytest.approx((1.2253, 3.2646), abs=1e-4)


def test_a_risk_difference_s_interval_ends_at_1():
    assert reported(RISK_DIFFERENCE, 0.9, se=0.2).upper == 1
