from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from app.common.errors import InvalidInput
from app.features.analyses import service
from app.features.analyses.schemas import FinalRequest, InterimRequest
from app.formats.documents.findings import final_finding
from app.stats.core.tally import Tally, tally_records
from app.stats.methods.registry import method_for
from app.stats.simulation.aggregate import keep_first_stages
from app.stats.stopping.monitor import StoppingMonitor
from tests.stats.results.trials import (
    codes,
    interim_at,
    leaves,
    live_looks,
    live_report,
    make_design,
    make_records,
    up_to,
)
from tests.support.methods import run_report


def stopping(rule=None, **changes):
    return make_design(analysis={"stopping": {"spending": "pocock"} | (rule or {})}, **changes)


def test_a_design_without_a_rule_shows_none():
    design = make_design()
    assert "stopping" not in design.model_dump()["analysis"]
    assert interim_at(design, make_records(design), 2).stopping is None
    assert run_report(design, make_records(design)).stopping is None


def test_pending_outcomes_are_no_information():
    design = stopping()
    records = make_records(design, delays=(0.5, 0, 0.5))
    look = live_looks(design, records, 2)[-1]
    known = (records.stage + records.delay <= 2).sum()
    assert (look.outcomes, look.pending) == (known, 200 - known)
    assert look.fraction == pytest.approx(known / 400, abs=0.005)
    assert look.information == pytest.approx(interim_at(design, records, 2).effects[0].se ** -2)
    assert look.alpha_spent == pytest.approx(0.05 * np.log1p((np.e - 1) * look.fraction))


@pytest.mark.parametrize(
    ("effect", "better", "recommendation"),
    [
        (1, "higher", "stop_for_benefit"),
        (-1, "lower", "stop_for_benefit"),
        (1, "lower", "stop_for_harm"),
        (0, "lower", "continue"),
    ],
)
def test_the_recommendation_minds_which_way_is_better(effect, better, recommendation):
    design = stopping(outcome={"type": "continuous", "better": better})
    look = live_looks(design, make_records(design, effect=effect), 2)[-1]
    assert look.recommendation == recommendation
    assert look.crossed == (not look.lower <= 0 <= look.upper)


def test_futility_is_advice_that_moves_no_boundary():
    records = make_records(stopping(), effect=-0.1, delays=(1,))
    looks, unadvised = (live_looks(stopping(r), records, 4) for r in ({}, {"futility_power": 0}))
    assert [look.recommendation for look in looks[:2]] == ["continue", "stop_for_futility"]
    assert unadvised[1].recommendation == "continue"
    assert [look.boundary for look in looks] == [look.boundary for look in unadvised]


@pytest.mark.parametrize("assumed", [None, 0.3])
def test_conditional_power_matches_simulated_futures(assumed):
    design = stopping({"futility_effect": assumed, "planned_information": 100})
    look = live_looks(design, make_records(design, effect=0.2), 2)[-1]
    rest, so_far = 100 - look.information, look.z * look.information**0.5
    effect = assumed or look.z / look.information**0.5
    final_z = (so_far + np.random.default_rng(1).normal(effect * rest, rest**0.5, 100_000)) / 10
    assert look.conditional_power == pytest.approx((final_z > norm.isf(0.025)).mean(), abs=0.005)


def test_a_look_with_few_or_no_new_outcomes_spends_nothing():
    design = stopping(stages=[10, 100], follow_up_stages=2)
    few, first, stale, final = live_looks(design, make_records(design, delays=(0.8,)), 4)
    assert (few.boundary, few.alpha_spent) == (None, 0)
    assert "10 known outcomes" in few.reason
    assert (stale.boundary, stale.alpha_spent) == (None, first.alpha_spent)
    assert "less than 1%" in stale.reason
    assert final.alpha_spent == 0.05
    assert 1.96 < final.boundary < first.boundary
    report = live_report(design, make_records(design, delays=(0.8,)))
    assert {"no-new-information", "information-short-of-plan"} <= set(codes(report))
    assert report.stopping.final_boundary == pytest.approx(final.boundary)


def test_a_look_whose_information_fell_is_skipped():
    design = stopping()
    records = make_records(design, delays=(1,))
    records = replace(records, value=records.value * np.where(records.stage == 2, 5, 1))
    first, second = live_looks(design, records, 2)
    assert second.information < first.information
    assert second.boundary is None


def test_a_full_trial_pays_for_its_looks():
    design = stopping({"futility_power": 0})
    report = live_report(design, make_records(design, effect=[0, 0, 0, 3]))
    [effect], result = report.effects, report.stopping
    assert (result.ending, result.without_pending) == ("as_planned", None)
    assert effect.p_value > result.looks[-1].alpha_spent > result.unadjusted.p_value
    assert effect.lower < result.unadjusted.lower


def test_a_stop_is_reported_with_and_without_the_pending_outcomes():
    design = stopping()
    records = make_records(design, effect=1.2)
    report = live_report(design, records, stopped_at=1)
    result, at_stop = report.stopping, interim_at(design, records, 1).effects[0]
    assert (result.ending, result.stage) == ("at_boundary", 1)
    assert leaves(result.without_pending) == pytest.approx(leaves(at_stop))
    assert result.with_pending == report.effects[0] != result.without_pending
    assert result.outcomes_after_stop == result.looks[0].pending > 0


def test_pending_outcomes_can_undo_a_stop():
    design = stopping()
    records = make_records(design, effect=1.2, delays=(0.5, 0.5))
    records = replace(records, value=records.value - 2.4 * records.arm * records.delay)
    report = live_report(design, records, stopped_at=1)
    assert report.stopping.without_pending.p_value < 0.05 < report.effects[0].p_value
    [note] = [note for note in report.notes if note.code == "pending-outcomes-change-result"]
    assert f"after stage {report.stopping.stage} changed" in note.detail
    assert f"to p = {report.stopping.with_pending.p_value:.2g}." in note.detail


def test_carrying_on_past_a_boundary_gives_a_repeated_interval():
    design = stopping()
    report = live_report(design, make_records(design, effect=1.2))
    [effect], result = report.effects, report.stopping
    assert (result.ending, result.inference) == ("carried_on", "repeated")
    assert "crossed at stage 1" in result.looks[1].reason
    assert (effect.upper - effect.estimate) / effect.se == pytest.approx(
        result.final_boundary, 0.01
    )
    assert result.unadjusted.p_value < effect.p_value < 1e-10
    assert "boundary-overruled" in codes(report)


def test_a_stop_after_carrying_on_keeps_the_boundary_of_its_information():
    design = stopping({"spending": "obrien_fleming"}, stages=[100] * 6)
    records = make_records(design, effect=[0.8, 0.8, 0, 0, 0, 0], delays=(1,))
    report = live_report(design, records, stopped_at=3)
    [effect], result, look = report.effects, report.stopping, report.stopping.looks[-1]
    assert (result.ending, look.stage) == ("carried_on", 3)
    assert result.final_boundary == pytest.approx(look.boundary)
    assert effect.limits == pytest.approx((look.lower, look.upper))
    assert not [note for note in report.notes if "all the alpha" in note.detail]
    assert "went on past a boundary" in final_finding(design, report, practice=False)


def test_an_early_stop_is_not_said_to_keep_the_error_rate():
    design = stopping({"futility_power": 0})
    records = make_records(design)
    for stopped_at, early in ((2, True), (None, False)):
        report = live_report(design, records, stopped_at)
        [short] = [note for note in report.notes if note.code == "information-short-of-plan"]
        assert "error rate" not in short.detail
        assert ("ended early" in final_finding(design, report, practice=False)) == early


@pytest.mark.parametrize(("effect", "change"), [(0, "cross"), (1.2, "no longer cross")])
def test_a_look_s_tipping_point_speaks_of_the_boundary(effect, change):
    records = make_records(stopping(), effect=effect)
    with_rule, without = (
        interim_at(design, records, 1).checks.missing_outcomes.finding
        for design in (stopping(), make_design())
    )
    assert f"would {change} the boundary if" in with_rule
    assert "significant if" in without


def test_the_look_that_reaches_the_planned_information_is_the_final_test():
    design = stopping({"planned_information": 40, "futility_power": 0})
    report = live_report(design, make_records(design, effect=[0, 0, 2, 2], delays=(1,)))
    result = report.stopping
    assert (result.ending, result.stage) == ("at_full_information", 2)
    assert result.with_pending.p_value < 0.05 < report.effects[0].p_value
    assert "information-beyond-plan" in codes(report)


def test_after_a_stop_there_is_no_look_and_no_plan():
    design = stopping()
    records = up_to(make_records(design), 2)
    interim = interim_at(design, records, 3, live_looks(design, records, 2), stopped_at=2)
    assert interim.stopping is None
    assert interim.strata[0].probabilities is None
    assert "ended-early" in codes(live_report(design, records, stopped_at=2))


def test_analyses_of_records_find_the_looks_of_the_live_trial():
    design = stopping()
    records = up_to(make_records(design, effect=0.5), 3)
    rows = [
        {"stage": stage, "arm": design.arms[arm], "value": value, "delay": delay}
        for stage, arm, _, value, delay in zip(
            *(x.tolist() for x in [*vars(records).values()][:5]), strict=True
        )
    ]
    request = {"design": design, "records": rows}
    interim = service.interim(InterimRequest.checked(request | {"stage": 3}))
    assert leaves(interim.stopping) == pytest.approx(leaves(live_looks(design, records, 3)[-1]))
    report = service.final(FinalRequest.checked(request))
    assumed = report.notes.pop(0)
    assert assumed.code == "looks-assumed"
    assert "after stage 3 closed" in assumed.detail
    assert report == service.final(FinalRequest.checked(request | {"stages_closed": 3}))
    with pytest.raises(InvalidInput, match="stages_closed"):
        service.final(FinalRequest.checked(request | {"stages_closed": 2, "stopped_at": 3}))
    assert leaves(report) == pytest.approx(leaves(live_report(design, records, stopped_at=3)))
    with pytest.raises(InvalidInput, match="stopped_at"):
        service.final(FinalRequest.checked(request | {"stopped_at": 1}))


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{}, {"planned_information": 50, "futility_power": 0.01}])
def test_the_batched_monitor_does_what_live_trials_do(rule):
    design = stopping(rule, factors={"sex": ["F", "M"]}, follow_up_stages=1)
    trials = [make_records(design, effect=seed / 40, seed=seed) for seed in range(16)]
    monitor = StoppingMonitor(method_for(design).analyse, design, len(trials))
    for stage in range(1, design.horizon + 1):
        tallies = [tally_records(design, records, stage) for records in trials]
        tallies = [replace(t, sums=t.sums + t.observed * t.origin) for t in tallies]
        names = ("enrolled", "observed", "sums", "squares", "arrivals")
        batch = Tally(*(np.concatenate([getattr(t, name) for t in tallies], -1) for name in names))
        monitor.look(batch)
    stopped = monitor.finish(partial(keep_first_stages, batch))
    assert len(set(stopped.stage)) > 2
    for trial, records in enumerate(trials):
        looks = live_looks(design, records, design.horizon)
        stop = next(look for look in looks if look.recommendation != "continue")
        assert stopped.stage[trial] == stop.stage
        for cause in ("for_benefit", "for_harm", "for_futility"):
            advised = stop.recommendation == f"stop_{cause}" and stop.stage < design.horizon
            assert stopped.advised(f"stop_{cause}")[trial] == advised
        [effect] = run_report(
            design, up_to(records, stop.stage), looks, stopped_at=stop.stage
        ).effects
        batched = [x[trial] for x in (stopped.reported.estimate, *stopped.reported.limits)]
        assert batched == pytest.approx([effect.estimate, effect.lower, effect.upper], abs=1e-7)
