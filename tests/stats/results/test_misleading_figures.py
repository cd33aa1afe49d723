"""Figures beside the effect that awkward data could make misleading."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import CensoredData, ecdf

from app.stats.core.records import Records
from app.stats.methods.registry import method_for
from tests.stats.results.trials import codes, interim_at, live_report, make_design, make_records
from tests.support.methods import run_report

BAD_EVENT = {"type": "binary", "better": "lower"}
ROBUST = {"method": "robust", "objective": "equal"}


def unevenly_delayed():
    """Early outcomes take one stage, but most in the large last stage come at once."""
    delays_by_stage = {
        1: [0] * 8 + [1] * 56 + [2] * 5 + [None] * 6,
        2: [0] * 8 + [1] * 56 + [2] * 5 + [None] * 6,
        3: [0] * 6 + [1] * 36 + [2] * 4 + [None] * 4,
        4: [0] * 2 + [1] * 16 + [None] * 2,
        5: [0] * 120 + [None] * 60,
    }
    rows = []
    for stage, delays in delays_by_stage.items():
        for at, delay in enumerate(delays):
            rows.append((stage, at % 2, 0, None if delay is None else at % 7, delay))
    return make_design(stages=[75, 75, 50, 20, 180]), Records.from_rows(rows)


def test_a_reports_delays_are_the_product_limit_estimate():
    design, records = unevenly_delayed()
    report = run_report(design, records)
    for arm, name in enumerate(design.arms):
        delays = records.delay[records.arm == arm]
        waits = 5 - records.stage[records.arm == arm]
        missing = np.isnan(delays)
        expected = ecdf(CensoredData(delays[~missing], right=waits[missing])).cdf
        assert report.arms[name].delay_cdf == pytest.approx(expected.evaluate(range(5)))
        assert report.arms[name].delay_cdf[-1] < 0.95


def test_plans_and_stored_reports_keep_the_first_estimate_of_delays():
    design, records = unevenly_delayed()
    stored = method_for(design).report(design, records, first_estimates=True)
    assert stored.arms["new"].delay_cdf[1] == 1
    assert interim_at(design, records, 5).strata[0].arms["new"].delay_cdf[1] == 1


def events_in_the_oldest(arm_with_one_event):
    """One arm has 6 events in 30. The other has 1 in 30, and is older on the whole."""
    ages = [*range(40, 70), *np.linspace(50, 70, 30)]
    rows = [(1, 1 - arm_with_one_event, 0, float(at >= 24), 0) for at in range(30)]
    rows += [(1, arm_with_one_event, 0, float(at == 29), 0) for at in range(30)]
    design = make_design(
        outcome=BAD_EVENT, stages=[60], allocation=ROBUST, baseline={"age": {"type": "number"}}
    )
    return design, Records.from_rows(rows, [(age,) for age in ages])


@pytest.mark.parametrize(("arm", "expected"), [(1, 1 / 6), (0, 6)])
def test_an_arm_with_an_event_never_has_a_risk_of_zero(arm, expected):
    design, records = events_in_the_oldest(arm)
    stored = method_for(design).report(design, records, first_estimates=True)
    assert stored.arms[design.arms[arm]].standardised_mean == 0

    report = run_report(design, records)
    [found] = report.risk_ratios
    assert found.estimate == pytest.approx(expected)
    assert 0 < found.lower < found.estimate < found.upper
    assert report.arms[design.arms[arm]].standardised_mean is None
    assert codes(report) == ["risk-ratio-unadjusted"]
    assert report.effects == stored.effects


def test_the_ratio_that_stands_in_compares_the_arms_within_stages():
    # Each is the stage, the arm, the events and the outcomes.
    cells = [(1, 0, 20, 200), (1, 1, 0, 5), (2, 0, 2, 5), (2, 1, 4, 20)]
    rows = [(s, arm, 0, float(at < events), 0) for s, arm, events, n in cells for at in range(n)]
    analysis = {"estimator": "stage_adjusted"}
    design = make_design(outcome=BAD_EVENT, stages=[205, 25], analysis=analysis)
    report = run_report(design, Records.from_rows(rows))
    assert "risk-ratio-unadjusted" in codes(report)
    [found] = report.risk_ratios
    assert found.estimate == pytest.approx((4 * 5 / 25) / (20 * 5 / 205 + 2 * 20 / 25))


def test_an_event_in_a_stratum_with_no_control_still_counts():
    cells = [(0, 0, 6, 30), (1, 0, 0, 27), (1, 1, 1, 3)]
    rows = [(1, arm, s, float(at < events), 0) for arm, s, events, n in cells for at in range(n)]
    design = make_design(outcome=BAD_EVENT, stages=[60], factors={"sex": ["F", "M"]})
    [found] = run_report(design, Records.from_rows(rows)).risk_ratios
    assert found.estimate == pytest.approx(1 / 6)


def test_a_far_outcome_is_named_once_it_has_arrived():
    design = make_design()
    records = make_records(design)
    records.value[0] = 988888
    records.delay[0] = 1
    assert "far-outcome" not in codes(interim_at(design, records, 1))
    for result in interim_at(design, records, 2), run_report(design, records):
        assert result.notes[0].code == "far-outcome"
        assert "988888" in result.notes[0].detail


@pytest.mark.parametrize(
    ("effect", "stopped_at", "code", "says_early"),
    [
        (2, 1, "stopped-at-boundary", True),
        (2, None, "stopped-at-boundary", False),
        (0, 1, "ended-early", True),
        (0, 2, "ended-early", False),
    ],
)
def test_only_a_trial_with_places_left_is_said_to_stop_early(effect, stopped_at, code, says_early):
    rule = {"stopping": {"spending": "pocock", "futility_power": 0}}
    design = make_design(stages=[100, 100], follow_up_stages=2, analysis=rule)
    records = make_records(design, effect=effect, delays=(0.5, 0.3, 0.2))
    if stopped_at is None:
        # Nothing is known until enrolment is over.
        records = replace(records, delay=np.maximum(records.delay, 1))
    [note] = (x for x in live_report(design, records, stopped_at).notes if x.code == code)
    assert ("early" in note.detail) is says_early
