import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from app.features.analyses import service
from app.features.analyses.schemas import FinalRequest
from app.features.reports.pages.checks import checks_section
from benchmarks.checks.reports import warning_rates
from benchmarks.checks.trials import case
from tests.stats.results.trials import (
    codes,
    counted_records,
    interim_at,
    leaves,
    make_design,
    make_records,
)
from tests.support.data import real_data
from tests.support.methods import run_report

DELAY = "outcome-depends-on-delay"


@pytest.mark.parametrize("allocation", [None, {}], ids=["published", "guarded"])
def test_the_stroke_trial_reports_deaths_first(allocation):
    design = json.loads(real_data("ist-expected.json").read_text())["design"]
    records = [
        {
            "covariates": {"consciousness": row["consciousness"]},
            "arm": row["arm"],
            "stage": int(row["stage"]),
        }
        | ({"value": int(row["value"]), "delay": int(row["delay"])} if row["value"] else {})
        for row in csv.DictReader(real_data("ist.csv").read_text().splitlines())
    ]
    design["allocation"] = design["allocation"] if allocation is None else allocation
    report = service.final(FinalRequest.checked({"design": design, "records": records}))
    assert DELAY in codes(report)
    means = [found.mean for found in report.checks.outcome_depends_on_delay.by_delay[:2]]
    assert means == pytest.approx([0.05, 0.41], abs=0.005)


@pytest.mark.parametrize("name", ["sex-small", "binary-rare", "skewed"])
def test_sound_trials_are_seldom_warned(name):
    drift, delay, _ = warning_rates(*case(name), 4_000)
    assert 0.02 < drift < 0.06
    assert 0.02 < delay < 0.06


def test_two_stages_give_the_test_of_a_correlation():
    design = make_design(stages=[60, 60])
    records = make_records(design, drift=0.2, delays=(1,))
    records = replace(records, arm=0 * records.arm)
    r = np.corrcoef(records.stage, records.value)[0, 1]
    assert run_report(design, records).checks.drift.p_value == pytest.approx(chi2.sf(119 * r**2, 1))


@pytest.mark.parametrize("shifts", [[0, 0.5, 1, 1.5], [0, 1, 1, 0]], ids=["trend", "season"])
def test_drift_trips_its_own_check_only(shifts):
    design = make_design(stages=[500] * 4)
    records = make_records(design)
    records = replace(records, value=records.value + np.array(shifts)[records.stage - 1])
    for document in (run_report(design, records), interim_at(design, records, 3)):
        assert "drift" in codes(document)
        assert DELAY not in codes(document)


@pytest.mark.parametrize("slopes", [[1, 1], [1, -1]], ids=["alike", "opposite"])
def test_dependence_on_delay_trips_its_own_check_only(slopes):
    design = make_design(stages=[500] * 4)
    records = make_records(design)
    records = replace(records, value=records.value + np.array(slopes)[records.arm] * records.delay)
    for document in (run_report(design, records), interim_at(design, records, 3)):
        assert DELAY in codes(document)
        assert "drift" not in codes(document)


def test_opposite_trends_show_in_the_means_by_arm():
    design = make_design()
    records = make_records(design)
    trend = (2 * records.arm - 1) * records.delay + records.stage
    records = replace(records, value=records.value + trend)
    report = run_report(design, records)
    checks, known = report.checks, records.stage + records.delay <= design.horizon
    tables = [x for x in checks_section(design, report) if "crude" in getattr(x, "caption", "")]
    groups = {"stage": checks.drift.by_stage, "delay": checks.outcome_depends_on_delay.by_delay}
    for (by, means), table in zip(groups.items(), tables, strict=True):
        for found, row in zip(means, table.rows, strict=True):
            here, expected = known & (getattr(records, by) == getattr(found, by)), []
            for arm in (0, 1):
                values = records.value[here & (records.arm == arm)]
                expected += [len(values), values.mean()]
            assert leaves(found.arms) == pytest.approx(expected)
            shown = [float(cell.replace("\N{MINUS SIGN}", "-")) for cell in row[1:]]
            assert shown == pytest.approx(expected, abs=0.01)


def test_a_stratum_s_interval_of_no_width_has_a_note():
    records = counted_records((0, 0, 5, 5, 0), (1, 0, 3, 7, 0), (0, 1, 0, 2, 0), (1, 1, 0, 2, 0))
    for method, flat in (("published", True), ("guarded", False)):
        design = make_design(
            outcome={"type": "binary", "better": "lower"},
            factors={"sex": ["F", "M"]},
            allocation={"method": method},
        )
        assert ("stratum-no-spread" in codes(run_report(design, records))) == flat


@pytest.mark.parametrize("estimator", ["pooled", "stage_adjusted"])
def test_both_estimates_are_shown_and_the_planned_one_is_marked(estimator):
    records = make_records(make_design(), drift=0.5)
    report = run_report(make_design(analysis={"estimator": estimator}), records)
    planned, other = sorted(report.checks.drift.estimates, key=lambda found: not found.planned)
    assert (planned.estimator, planned.effect, other.planned) == (estimator, *report.effects, False)
    other_design = make_design(analysis={"estimator": other.estimator})
    assert [other.effect] == run_report(other_design, records).effects != report.effects


def test_outcomes_that_are_all_alike_check_nothing():
    design = make_design()
    records = make_records(design)
    checks = run_report(design, replace(records, value=0.1 + 0.6 * records.arm)).checks
    assert (checks.drift.p_value, checks.outcome_depends_on_delay.p_value) == (None, None)


@pytest.mark.parametrize("effect", [-0.6, 0.1, 0.6])
@pytest.mark.parametrize("arm", [0, 1])
def test_filling_in_the_tipping_shift_brings_the_limit_to_zero(effect, arm):
    design = make_design(factors={"sex": ["F", "M"]})
    records = make_records(design, effect=effect, delays=(0.7,))
    report = run_report(design, records)
    shift = report.checks.missing_outcomes.arms[design.arms[arm]].shift
    means = np.array([[s.arms[name].mean for s in report.strata] for name in design.arms])
    guesses = means[records.arm, records.stratum] + shift * (records.arm == arm)
    value = np.where(np.isnan(records.value), guesses, records.value)
    [filled] = run_report(design, replace(records, value=value, delay=0 * value)).effects
    [found] = report.effects
    nearer = min(found.lower, found.upper, key=abs)
    assert nearer + filled.estimate - found.estimate == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("change", "stages"), [("added_after", (3, 4)), ("dropped_after", (1, 2))])
def test_an_arm_that_came_or_went_tips_by_its_own_controls(change, stages):
    """Only the controls of its stages are in its comparison, so only theirs can move it."""
    design = make_design(arms=["usual", "new", "other"], analysis={"planned_arms": 3})
    records = make_records(design, effect=0.8, delays=(0.7,))
    design = design.changed(**{change: {"other": 2}})
    is_beside = np.isin(records.stage, stages)
    # The other arm has the smaller effect, so its comparison is the one that is told.
    records = replace(records, value=records.value + 3 * (records.arm == 1))
    records = records.only(is_beside | (records.arm != 2))
    own_controls = records.value[np.isin(records.stage, stages) & (records.arm == 0)]
    report = run_report(design, records)
    control = report.checks.missing_outcomes.arms["usual"]
    assert control.missing == np.isnan(own_controls).sum()
    moved = control.shift * np.isnan(own_controls).mean()
    assert moved == pytest.approx(report.effects[1].simultaneous.lower)


def test_a_dropped_arm_with_every_outcome_does_not_hide_that_others_are_missing():
    design = make_design(
        arms=["usual", "new", "other"],
        outcome={"type": "binary"},
        stages=[300, 2],
        analysis={"planned_arms": 3},
    ).changed(dropped_after={"new": 1})
    records = counted_records((0, 0, 20, 80, 0), (1, 0, 80, 20, 0), (2, 0, 80, 20, 1))
    records = replace(records, stage=np.where(np.isnan(records.value), 2, 1))
    check = run_report(design, records).checks.missing_outcomes
    assert check.finding.startswith("No possible values of the missing outcomes")


@pytest.mark.parametrize(
    ("missing", "possible", "tripped"), [(0, False, False), (2, False, False), (100, True, True)]
)
def test_binary_outcomes_can_tip_only_within_their_range(missing, possible, tripped):
    design = make_design(outcome={"type": "binary"}, stages=[400])
    report = run_report(design, counted_records((0, 0, 40, 60, missing), (1, 0, 60, 40, missing)))
    check = report.checks.missing_outcomes
    assert check.significant
    assert (check.shift_in_both is not None) == possible
    assert check.tripped == ("tipping-point" in codes(report)) == tripped
