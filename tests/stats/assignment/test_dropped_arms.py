"""Every rule, once an arm's target is 0."""

import numpy as np
import pytest

from app.stats.assignment.batch import BatchAssignment
from app.stats.methods.interface import unadapted_plan
from app.stats.methods.registry import method_for
from app.stats.rerandomization.redraw import Redraw
from benchmarks.amendments import design_of, error_rates
from tests.stats.results.trials import make_design, make_records

ARMS, TRIALS = ["usual", "low", "high"], 4_000
FIXED = {"objective": "fixed", "ratio": {"usual": 2, "low": 1, "high": 1}}


@pytest.mark.parametrize(
    ("rule", "most_off"),
    [
        ({"assignment": "coin"}, 3.5),
        ({"assignment": "balanced"}, 1.5),
        ({"assignment": "minimization"}, 1.5),
        ({"assignment": "minimization", "preference": 0.26}, 3.5),
        ({"assignment": "blocks"}, 1.5),
    ],
)
def test_the_others_keep_their_ratio_and_their_balance(rule, most_off):
    design = make_design(
        arms=ARMS,
        stages=[21, 60],
        baseline={"age": {"levels": ["young", "old"]}},
        allocation=FIXED | rule,
    ).changed(dropped_after={"low": 1})
    rng, plan = np.random.default_rng(1), unadapted_plan(design, TRIALS)
    ages, stages = rng.integers(2, size=(1, 81, TRIALS)), np.repeat([0, 1], design.stages)[:, None]
    batch = BatchAssignment(design, stages, np.zeros((81, TRIALS), np.intp), ages.astype(float))
    batch.draw(slice(21), plan[0], rng.random((21, TRIALS)))
    arms = batch.draw(slice(21, 81), plan[1], rng.random((60, TRIALS)))
    assert not (arms == 1).any()
    assert (arms == 0).mean(axis=1) == pytest.approx(2 / 3, abs=0.035)
    assert np.abs((arms == 0).sum(axis=0) - 40).mean() < most_off


def test_a_re_randomization_plans_with_the_design_of_the_time():
    first = make_design(arms=ARMS, stages=[90, 90], factors={"sex": ["F"]})
    amended = first.changed(stages=[90] * 3, dropped_after={"low": 2}).with_levels({"sex": ["M"]})
    records, method = make_records(amended), method_for(amended)
    records.stratum[:90] = 0

    def shares(as_planned):
        redraw = Redraw(method, amended, records, as_planned=as_planned)
        *_, tally = redraw.tallies(np.random.default_rng(1).random((270, 300)))
        return tally.enrolled.sum(axis=-1) / np.maximum(tally.enrolled.sum(axis=(1, 3)), 1)[:, None]

    late, planned = shares([first, first, amended]), shares([amended] * 3)
    assert late[1, 0] == pytest.approx([0.414, 1 / 3], abs=0.02)
    assert planned[1, 0] == pytest.approx([0.414, 0.414], abs=0.02)
    assert late[2, 1].tolist() == planned[2, 1].tolist() == [0, 0]


@pytest.mark.slow
def test_dropping_the_worst_arm_flatters_the_one_that_is_kept():
    design = design_of(3)
    drops = [design.changed(dropped_after={arm: 2}) for arm in design.arms[1:]]
    blind = error_rates(drops[:1], lambda z: 0 * z[0], "at once", 8_000, blind=True)
    chosen = error_rates(drops, lambda z: z.argmin(axis=0), "at once", 8_000)
    assert all(figure.holds(errors_allowed=3) for figure in blind.values())
    assert chosen["bias, in SDs"].value > 0.02 > abs(blind["bias, in SDs"].value)
