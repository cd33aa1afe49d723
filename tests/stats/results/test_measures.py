from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest, chi2

from tests.stats.results.trials import codes, counted_records, make_design, make_records, up_to
from tests.support.methods import run_report

SEXES = {"sex": ["F", "M"]}


def binary_report(*cells, better="higher", **changes):
    design = make_design(outcome={"type": "binary", "better": better}, stages=[9_000], **changes)
    return run_report(design, counted_records(*cells))


def test_standardising_undoes_an_uneven_allocation():
    report = binary_report(
        (0, 0, 9, 81, 0), (1, 0, 2, 8, 0), (0, 1, 12, 18, 0), (1, 1, 216, 54, 0), factors=SEXES
    )
    means = [arm.standardised_mean for arm in report.arms.values()]
    assert means == pytest.approx([0.25 * 0.1 + 0.75 * 0.4, 0.25 * 0.2 + 0.75 * 0.8])
    assert report.risk_ratios[0].estimate == pytest.approx(2)


@pytest.mark.parametrize("estimator", ["pooled", "stage_adjusted"])
def test_the_arm_means_differ_by_the_estimate(estimator):
    design = make_design(factors=SEXES, analysis={"estimator": estimator})
    report = run_report(design, make_records(design, drift=1))
    control, treated = (arm.standardised_mean for arm in report.arms.values())
    assert treated - control == pytest.approx(report.effects[0].estimate)
    assert report.risk_ratios == report.numbers_needed_to_treat == []


def test_a_large_trial_has_the_usual_interval_for_the_log_ratio():
    [found] = binary_report((0, 0, 1_000, 3_000, 0), (1, 0, 1_200, 2_800, 0)).risk_ratios
    margin = 1.96 * np.sqrt(1 / 1_000 + 1 / 1_200 - 2 / 4_000)
    assert [found.lower, found.upper] == pytest.approx(1.2 * np.exp([-margin, margin]), rel=1e-3)


def test_an_arm_with_no_events_still_gives_one_limit():
    [none_treated] = binary_report((0, 0, 900, 100, 0), (1, 0, 0, 200, 0)).risk_ratios
    wilson = binomtest(0, 200).proportion_ci(method="wilson").high
    assert (none_treated.estimate, none_treated.lower) == (0, 0)
    assert none_treated.upper == pytest.approx(wilson / 0.9, rel=0.02)
    report = binary_report((1, 0, 900, 100, 0), (0, 0, 0, 200, 0))
    [no_control] = report.risk_ratios
    assert (no_control.estimate, no_control.upper) == (None, None)
    assert no_control.lower == pytest.approx(1 / none_treated.upper)
    assert "risk-ratio-unbounded" in codes(report)


@pytest.mark.parametrize(("better", "direction"), [("higher", "benefit"), ("lower", "harm")])
def test_the_number_needed_minds_which_outcome_is_good(better, direction):
    report = binary_report((0, 0, 30, 70, 0), (1, 0, 55, 45, 0), better=better)
    [needed], [effect] = report.numbers_needed_to_treat, report.effects
    assert needed.estimate.people == pytest.approx(4)
    assert {end.direction for end in (needed.estimate, needed.best, needed.worst)} == {direction}
    best = effect.upper if better == "higher" else effect.lower
    assert needed.best.people == pytest.approx(1 / best)
    assert not needed.through_infinity


def test_an_interval_through_zero_runs_from_benefit_to_harm():
    [needed] = binary_report((0, 0, 30, 70, 0), (1, 0, 30, 70, 0)).numbers_needed_to_treat
    assert needed.estimate is None
    assert needed.through_infinity
    assert (needed.best.direction, needed.worst.direction) == ("benefit", "harm")


def test_heterogeneity_in_large_strata_is_cochrans_q():
    design = make_design(factors={"site": ["a", "b", "c"]}, stages=[6_000])
    records = make_records(design, delays=(1,))
    records = replace(records, value=records.value + 0.1 * records.arm * records.stratum)
    report = run_report(design, records)
    effects, ses = np.array([(s.effects[0].estimate, s.effects[0].se) for s in report.strata]).T
    q = (((effects - np.average(effects, weights=ses**-2)) / ses) ** 2).sum()
    assert report.heterogeneity.statistic == pytest.approx(q, rel=0.005)
    assert report.heterogeneity.p_value == pytest.approx(chi2.sf(q, 2), rel=0.03)


def test_a_thin_stratum_takes_no_part_in_the_test_of_heterogeneity():
    report = binary_report(
        (0, 0, 9, 9, 0), (1, 0, 9, 9, 0), (0, 1, 0, 2, 0), (1, 1, 9, 0, 0), factors=SEXES
    )
    assert (report.heterogeneity.strata, report.heterogeneity.p_value) == (1, None)


def test_delay_curves_mark_what_a_short_trial_could_not_see():
    design = make_design(stages=[2_000] * 4)
    records = make_records(design, delays=(0.5, 0.2, 0.1))
    whole = run_report(design, records).arms["new"]
    assert whole.delay_cdf == pytest.approx([0.5, 0.7, 0.8, 0.8], abs=0.03)
    assert whole.extrapolated_from is None
    records = up_to(records, 2)
    unseen = np.where(records.stage + records.delay > 2, np.nan, 0)
    records = replace(records, value=records.value + unseen, delay=records.delay + unseen)
    short = run_report(design, records, stopped_at=2).arms["new"]
    assert short.delay_cdf == pytest.approx([0.5, 0.7, 0.7, 0.7], abs=0.03)
    assert short.extrapolated_from == 2
