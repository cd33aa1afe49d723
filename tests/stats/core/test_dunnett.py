import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from app.stats.core.dunnett import Dunnett


def correlations(*loadings):
    matrix = np.outer(loadings, loadings)
    np.fill_diagonal(matrix, 1)
    return matrix


@pytest.mark.parametrize(
    ("treatments", "critical"), [(2, 2.212), (3, 2.349), (5, 2.511), (7, 2.613)]
)
def test_equal_arms_give_the_published_two_sided_values(treatments, critical):
    found = Dunnett(correlations(*[0.5**0.5] * treatments)[..., None]).critical(0.05)
    assert found == pytest.approx(critical, abs=6e-4)


@pytest.mark.parametrize("loadings", [(0.3, 0.9), (0.2, 0.6, 0.95), (0.99, 0.99, 0.98, 0.4)])
@pytest.mark.parametrize("z", [0.5, 2.3])
def test_unequal_arms_give_what_a_general_integral_does(loadings, z):
    matrix, edge = correlations(*loadings), np.full(len(loadings), z)
    inside = multivariate_normal(cov=matrix, seed=1).cdf(edge, lower_limit=-edge)
    assert Dunnett(matrix[..., None]).p_value(np.array([z])) == pytest.approx(1 - inside, abs=5e-5)


@pytest.mark.parametrize("alpha", [1e-9, 0.05, 0.5])
@pytest.mark.parametrize("loading", [0, 0.7, 1])
def test_the_critical_value_has_just_the_p_value_alpha(alpha, loading):
    joint = Dunnett(correlations(*[loading] * 7)[..., None])
    assert joint.p_value(joint.critical(alpha)) == pytest.approx(alpha, rel=1e-6)
    assert norm.isf(alpha / 2) <= joint.critical(alpha) <= norm.isf(alpha / 14) + 1e-9
