"""Each comparison has looks of its own, and the trial one recommendation."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from app.stats.core.tally import Tally, tally_records
from app.stats.methods.registry import method_for
from app.stats.simulation.aggregate import keep_first_stages
from app.stats.stopping.monitor import StoppingMonitor
from app.stats.stopping.planned_boundaries import planned_boundaries
from app.stats.stopping.rule import RECOMMENDATIONS
from tests.stats.results.trials import live_looks, live_report, make_design, make_records, up_to
from tests.support.methods import run_report


def design_with(rule=(), arms=("usual", "low", "high"), **analysis):
    analysis["stopping"] = {"spending": "pocock", **dict(rule)}
    return make_design(
        arms=list(arms), stages=[150] * 4, analysis=analysis, allocation={"method": "robust"}
    )


def with_effects(design, *effects, seed=1):
    records = make_records(design, seed=seed)
    return replace(records, value=records.value + np.array([0, *effects])[records.arm])


def test_each_comparison_gets_the_released_boundaries_at_its_share_of_alpha():
    design = design_with({"futility_power": 0})
    first = live_looks(design, with_effects(design, 0, 0), 1)[0]
    for own in first.comparisons:
        [boundary], *_ = planned_boundaries("pocock", 0.025, [own.fraction], final=False)
        assert own.boundary == pytest.approx(boundary)
    assert [own.arm for own in first.comparisons] == ["low", "high"]


@pytest.mark.parametrize(
    ("effects", "advice", "of_arms"),
    [
        ((-2, 2), "stop_for_benefit", ["stop_for_harm", "stop_for_benefit"]),
        ((-2, -2), "stop_for_harm", ["stop_for_harm"] * 2),
        ((-2, 0.3), "continue", ["stop_for_harm", "continue"]),
        ((-2, -0.1), "stop_for_futility", ["stop_for_harm", "stop_for_futility"]),
    ],
)
def test_a_trial_stops_for_one_benefit_or_when_no_arm_has_reason_to_go_on(effects, advice, of_arms):
    design = design_with({"futility_from": 0.3})
    look = live_looks(design, with_effects(design, *effects), 2)[-1]
    assert (look.recommendation, [x.recommendation for x in look.comparisons]) == (advice, of_arms)


def test_after_a_stop_every_interval_is_repeated_and_the_simultaneous_is_the_wider():
    design = design_with()
    report = live_report(design, with_effects(design, 0, 1), stopped_at=1)
    assert (report.stopping.ending, report.stopping.inference) == ("at_boundary", "repeated")
    for effect, ended in zip(report.effects, report.stopping.comparisons, strict=True):
        assert effect.simultaneous.lower < effect.lower < ended.unadjusted.lower
        assert effect.simultaneous.p_value == pytest.approx(min(2 * effect.p_value, 1))
    assert [x.simultaneous.lower > 0 for x in report.effects] == [False, True]


def test_an_arm_s_own_risk_ratio_widens_for_the_looks_as_its_risk_difference_does():
    binary = {"type": "binary", "better": "higher"}
    trial = {"arms": ["usual", "low", "high"], "outcome": binary}
    looked = make_design(**trial, analysis={"stopping": {"spending": "pocock"}})
    records = make_records(looked)
    plain = run_report(make_design(**trial), records)
    report = live_report(looked, records)
    for at in (0, 1):
        gaps = (x.effects[at].upper - x.effects[at].lower for x in (report, plain))
        ratios = (
            np.log(x.risk_ratios[at].upper / x.risk_ratios[at].lower) for x in (report, plain)
        )
        assert np.divide(*ratios) == pytest.approx(np.divide(*gaps), rel=0.02)


def test_with_a_margin_futility_is_of_non_inferiority():
    designs = (design_with(arms=("usual", "new"), margin=margin) for margin in (None, 0.5))
    plain, lenient = (live_looks(x, with_effects(x, -0.05), 3)[-1] for x in designs)
    assert (plain.recommendation, lenient.recommendation) == ("stop_for_futility", "continue")


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{}, {"planned_information": 45, "futility_power": 0.01}])
def test_the_batched_monitor_does_what_live_trials_do(rule):
    design = design_with(rule)
    trials = [
        with_effects(design, seed % 3 / 5 - 0.3, seed / 30 - 0.1, seed=seed) for seed in range(16)
    ]
    for records in trials[::2]:
        records.value[records.arm == 1] *= 1.5
    monitor = StoppingMonitor(method_for(design).analyse, design, len(trials))
    for stage in range(1, design.horizon + 1):
        tallies = [tally_records(design, records, stage) for records in trials]
        names = ("enrolled", "observed", "sums", "squares", "arrivals")
        batch = Tally(*(np.concatenate([getattr(t, name) for t in tallies], -1) for name in names))
        monitor.look(batch)
    stopped = monitor.finish(partial(keep_first_stages, batch))
    assert len(set(stopped.stage)) > 2
    for trial, records in enumerate(trials):
        looks = live_looks(design, records, design.horizon - 1)
        stop = next((look for look in looks if look.recommendation != "continue"), None)
        expected = (stop.stage, stop.recommendation) if stop else (design.horizon, "continue")
        assert (stopped.stage[trial], RECOMMENDATIONS[stopped.cause[trial]]) == expected
        report = run_report(
            design, up_to(records, expected[0]), looks, stopped_at=stop and stop.stage
        )
        batched = np.array([*stopped.reported.limits, *stopped.reported.simultaneous])[
            :, trial :: len(trials)
        ]
        live = [[*x.limits, *x.decisive_limits] for x in report.effects]
        assert np.array(live) == pytest.approx(batched.T, abs=1e-7)


def test_a_dropped_arm_keeps_no_trial_going():
    design = design_with({"futility_from": 0.3})
    records = with_effects(design, -0.1, 0.3)
    dropped = design.changed(dropped_after={"high": 2})
    assert [x.recommendation for x in live_looks(design, records, 2)[1].each] == [
        "stop_for_futility",
        "continue",
    ]
    advice = [live_looks(each, records, 2)[1].recommendation for each in (design, dropped)]
    assert advice == ["continue", "stop_for_futility"]
