"""Both solvers against Clarabel, on problems written out afresh from the formulas."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.stats.methods.registry import method_for
from app.stats.methods.two_arm.planning.inputs import PlanningWindow
from app.stats.methods.two_arm.planning.objectives import make_plan
from app.stats.methods.two_arm.planning.power import best_plan
from tests.stats.methods.strategies import design_of, random_inputs, seeds

both_estimators = pytest.mark.parametrize("estimator", ["pooled", "stage_adjusted"])
shapes = st.fixed_dictionaries(
    {
        "strata": st.integers(1, 3),
        "stages": st.lists(st.integers(20, 200), min_size=2, max_size=5),
        "follow_up": st.integers(0, 1),
        "min_probability": st.sampled_from([0.1, 0.02, 0.3]),
    }
)


class Reference:
    def __init__(self, design, inputs):
        stages, floor = len(design.stages), design.allocation.min_probability
        self.plan = cp.Variable((stages - 1, len(design.strata)))
        self.bounds = [self.plan >= floor, self.plan <= 1 - floor]
        left = np.array(design.stages[1:]) / design.size
        self.variance = self.failures = 0
        for x, share in enumerate(inputs.shares[:, 0]):
            chances = 1 - self.plan[:, x], self.plan[:, x]
            information = []
            for arm, chance in enumerate(chances):
                known = inputs.delay_cdf[design.horizon - 1 - np.arange(stages), arm, x, 0]
                first = inputs.assigned[0, arm, x] / design.size
                on_arm = cp.hstack([first, cp.multiply(left, chance)])
                information.append(cp.multiply(known / inputs.variances[arm, x, 0], on_arm))
                self.failures += share * (1 - inputs.means[arm, x, 0]) * (left @ chance)
            if design.stage_adjusted:
                pairs = cp.vstack(information)
                within = sum(cp.harmonic_mean(pairs[:, stage]) / 2 for stage in range(stages))
                self.variance += share * cp.inv_pos(within)
            else:
                self.variance += share * sum(cp.inv_pos(cp.sum(arm)) for arm in information)

    def least(self, objective, *constraints):
        problem = cp.Problem(cp.Minimize(objective), [*self.bounds, *constraints])
        return problem.solve(solver=cp.CLARABEL)

    def at(self, plan):
        self.plan.value = plan[..., 0]
        assert all(bound.value() for bound in self.bounds)
        return self.variance.value, self.failures.value


def whole_trial(design, inputs):
    return PlanningWindow.over(design, inputs, len(design.stages), design.horizon)


def plan_for(design, inputs, *, steady=False):
    window, rules = whole_trial(design, inputs), method_for(design).rules
    return make_plan(design, inputs, window, share_ties=rules.share_ties, steady=steady)


def limit_between_extremes(shape, inputs, estimator, tightness):
    """From the least variance, at 0, to that of the plan that ignores variance, at 1."""
    design = design_of(**shape, binary=True, estimator=estimator)
    window, floor = whole_trial(design, inputs), design.allocation.min_probability
    least = window.variance(best_plan(window.precision, floor, share_ties=True)).item()
    kindest = np.where(inputs.means[1] > inputs.means[0], 1 - floor, floor)[None]
    return least + tightness * (window.variance(kindest).item() - least) + 0.01


@pytest.mark.slow
@both_estimators
@settings(max_examples=25)
@given(shape=shapes, rng=seeds, published=st.booleans())
def test_the_power_plan_has_the_least_variance(estimator, shape, rng, published):
    method = "published" if published and estimator == "pooled" else "guarded"
    design = design_of(**shape, estimator=estimator, method=method)
    inputs = random_inputs(design, rng)
    reference = Reference(design, inputs)
    least = reference.least(reference.variance)
    plan = plan_for(design, inputs).probabilities
    assert reference.at(plan)[0] == pytest.approx(least, rel=1e-5)
    assert whole_trial(design, inputs).variance(plan) == pytest.approx(least, rel=1e-5)
    steady = plan_for(design, inputs, steady=True).probabilities
    assert reference.at(steady)[0] <= 1.01 * least * (1 + 1e-5)


@pytest.mark.slow
@both_estimators
@settings(max_examples=25)
@given(shapes, seeds, st.sampled_from([0.5, 0.1, 0.01, 0.9, 1.5]), st.booleans())
def test_the_failures_plan_has_the_fewest_failures(estimator, shape, rng, tightness, published):
    inputs = random_inputs(design_of(**shape, binary=True), rng)
    limit = limit_between_extremes(shape, inputs, estimator, tightness) + 1e-4
    method = "published" if published and estimator == "pooled" else "guarded"
    choices = {"objective": "failures", "max_variance": limit, "method": method}
    design = design_of(**shape, binary=True, estimator=estimator, **choices)
    reference = Reference(design, inputs)
    fewest = reference.least(reference.failures, reference.variance + 0.01 <= limit)
    plan = plan_for(design, inputs)
    variance, failures = reference.at(plan.probabilities)
    assert not plan.unsolved and not plan.out_of_reach
    assert variance + 0.01 <= limit * (1 + 1e-6)
    assert failures == pytest.approx(fewest, abs=1e-5)


def test_a_limit_out_of_reach_gives_the_power_plan():
    design = design_of(2, binary=True, objective="failures", max_variance=0.1)
    inputs = random_inputs(design, np.random.default_rng(1))
    plan = plan_for(design, inputs)
    assert plan.out_of_reach
    assert (plan.probabilities == plan_for(design_of(2, binary=True), inputs).probabilities).all()


@both_estimators
@pytest.mark.parametrize("tightness", [1e-7, 0.5])
def test_the_largest_problems_are_proved(estimator, tightness):
    shape = {"strata": 512, "stages": [1000] * 60}
    inputs = random_inputs(design_of(**shape, binary=True), np.random.default_rng(1))
    limit = limit_between_extremes(shape, inputs, estimator, tightness)
    design = design_of(
        **shape, binary=True, estimator=estimator, objective="failures", max_variance=limit
    )
    plan = plan_for(design, inputs)
    assert not plan.unsolved and not plan.out_of_reach
    variance = whole_trial(design, inputs).variance(plan.probabilities)
    assert variance + 0.01 == pytest.approx(limit, rel=1e-6)
