"""The analysis that scores each person, on records: against plain reckonings, and at its edges."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from app.stats.core.records import Records
from app.stats.measures.hazard_ratio import HAZARD_RATIO
from app.stats.measures.sample import Sample
from app.stats.methods.subgroups import add_subgroups
from tests.stats.results.trials import codes, interim_at, leaves, live_report, make_design, some_of
from tests.support.methods import run_report
from tests.support.outcome_types import BY_MEASURE, COUNT, PAIN, SURVIVAL

RISK_RATIO = BY_MEASURE["binary risk_ratio"]
ADJUSTED = {
    "factors": {"sex": ["F", "M"]},
    "baseline": {"age": {"type": "number"}, "site": {"type": "site"}},
}


def random_records(design, seed=1, size=None):
    """Give everyone an outcome at once. The treatments lower it, and age raises it."""
    rng = np.random.default_rng(seed)
    stage = np.repeat(np.arange(1, len(design.stages) + 1), design.stages)[:size]
    arm = rng.integers(len(design.arms), size=len(stage))
    age = rng.normal(size=len(stage))
    harm = np.exp(0.5 * age - 0.5 * (arm > 0))
    kind = design.outcome.kind
    days = np.ceil(rng.exponential(100 / harm)) if kind.is_followed else None
    values = np.minimum(rng.poisson(harm), kind.bounds[1])
    return Records(
        stage=stage,
        arm=arm,
        stratum=rng.integers(len(design.strata), size=len(stage)),
        value=values.astype(float),
        delay=np.zeros(len(stage)),
        baseline=np.array([age, rng.integers(1, 7, len(stage))]) if design.baseline else None,
        days=days,
    )


def grouped_records(*groups):
    """Make records of stage 1 from (arm, value, days, how many)."""
    rows = [group[:3] for group in groups for _ in range(group[3])]
    records = Records.from_rows([(1, arm, 0, value, 0) for arm, value, _ in rows])
    if rows[0][2] is None:
        return records
    return replace(records, days=np.array([days for *_, days in rows], float))


def test_the_regression_is_plain_weighted_least_squares_with_an_hc2_sandwich():
    design = make_design(outcome=SURVIVAL, arms=["a", "b", "c"], **ADJUSTED)
    plan = np.random.default_rng(2).dirichlet([5, 5, 5], (4, 2)).swapaxes(1, 2)[..., None]
    records = random_records(design).with_plan(plan)
    effect = run_report(design, records).effects[1]

    chances = records.chances
    overlap = chances[0] * chances[2] / (chances[0] + chances[2])
    of_stage = np.array([overlap[records.stage == stage].mean() for stage in records.stage])
    weights = of_stage / chances[records.arm, np.arange(design.size)]
    pair = some_of(records, records.arm != 1)
    weights = weights[records.arm != 1]
    treated = pair.arm == 2
    weights /= np.where(treated, weights[treated].mean(), weights[~treated].mean())
    fit = HAZARD_RATIO.fit(Sample(treated[None], weights[None], pair.value[None], pair.days[None]))

    levels = [pair.stage, pair.stratum, pair.baseline[1].astype(int)]
    terms = np.column_stack([treated, pair.baseline[0], *(np.eye(7)[each] for each in levels)])
    solved = np.linalg.pinv(terms.T * weights @ terms, rcond=1e-10) @ (terms.T * weights)
    working = fit.scores[0] + fit.estimate * treated
    residuals = working - terms @ solved @ working
    shares = solved[0] * residuals / np.sqrt(1 - np.diag(terms @ solved))
    assert np.log(effect.estimate) == pytest.approx(solved[0] @ working)
    assert effect.se == pytest.approx(np.sqrt(shares @ shares))


def test_with_a_fixed_ratio_and_nothing_to_adjust_for_the_ratios_are_the_textbook_ones():
    records = grouped_records(
        (0, 1, None, 40), (0, 0, None, 60), (1, 1, None, 35), (1, 0, None, 165)
    )
    report = run_report(make_design(outcome=RISK_RATIO, stages=[300]), records)
    risk_difference, odds_ratio = report.other_measures
    assert report.effects[0].estimate == pytest.approx(0.175 / 0.4)
    assert report.effects[0].se == pytest.approx((1 / 40 - 1 / 100 + 1 / 35 - 1 / 200) ** 0.5, 0.01)
    assert risk_difference.estimate == pytest.approx(0.175 - 0.4)
    assert odds_ratio.estimate == pytest.approx(35 / 165 / (40 / 60))


def test_a_scale_s_ratio_is_of_a_better_level_whichever_end_that_is():
    design = make_design(outcome=PAIN)
    records = random_records(design)
    lower_is_better = run_report(design, records).effects[0]
    higher_is_better = run_report(make_design(outcome=PAIN | {"better": "higher"}), records)
    assert lower_is_better.lower > 1
    assert higher_is_better.effects[0].upper == pytest.approx(1 / lower_is_better.lower)


def test_the_log_rank_test_and_the_curves_are_scipy_s():
    design = make_design(outcome=SURVIVAL, allocation={"objective": "equal"})
    records = random_records(design)
    report = run_report(design, records)
    control, treated = (
        stats.CensoredData.right_censored(records.days[on_arm], records.value[on_arm] == 0)
        for on_arm in (records.arm == 0, records.arm == 1)
    )
    assert report.log_rank[0].z == pytest.approx(stats.logrank(treated, control).statistic)

    curve = report.arms["usual"].survival
    theirs = stats.ecdf(control).sf
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        limits = theirs.confidence_interval(method="log-log")
    days = curve.days[:-1]
    assert curve.survival[:-1] == pytest.approx(theirs.evaluate(days))
    assert curve.lower[:-1] == pytest.approx(limits.low.evaluate(days))
    assert theirs.evaluate(curve.median_days - 1) > 0.5 >= theirs.evaluate(curve.median_days)
    assert curve.at_risk[0].people == report.arms["usual"].observed


def test_curves_that_cross_trip_the_check_of_proportional_hazards():
    design = make_design(outcome=SURVIVAL, stages=[400])
    records = random_records(design)
    quantiles = np.random.default_rng(1).exponential(size=400)
    crossing = replace(records, value=np.ones(400), days=quantiles ** (1 + 2 * records.arm))
    assert "hazards-not-proportional" in codes(run_report(design, crossing))
    assert not run_report(
        design, replace(crossing, days=quantiles)
    ).checks.proportional_hazards.tripped


def test_one_huge_count_widens_the_interval_by_more_than_its_standard_error_does():
    def width_in_standard_errors(largest):
        groups = [
            (0, 1, 90, 60),
            (0, 3, 90, 60),
            (1, 1, 90, 60),
            (1, 2, 90, 60),
            (1, largest, 90, 1),
        ]
        [effect] = run_report(make_design(outcome=COUNT), grouped_records(*groups)).effects
        return np.log(effect.upper / effect.estimate) / effect.se

    assert width_in_standard_errors(2) == pytest.approx(1.97, abs=0.01)
    assert width_in_standard_errors(30) > 2.5


def test_someone_followed_for_no_days_adds_nothing_unless_their_event_came_at_once():
    design = make_design(outcome=SURVIVAL, stages=[300])
    groups = [(0, 1, 5, 12), (0, 0, 9, 20), (1, 1, 7, 6), (1, 0, 9, 20)]
    plain = run_report(design, grouped_records(*groups)).effects[0]
    padded = run_report(design, grouped_records(*groups, (1, 0, 0, 30))).effects[0]
    at_once = run_report(design, grouped_records(*groups, (1, 1, 0, 3))).effects[0]
    assert (padded.estimate, padded.se) == pytest.approx((plain.estimate, plain.se))
    assert at_once.estimate > 1.3 * plain.estimate


@pytest.mark.parametrize(("outcome", "days"), [(RISK_RATIO, None), (COUNT, 30), (SURVIVAL, 30)])
def test_an_arm_with_no_events_is_tested_exactly_at_the_end_and_not_before(outcome, days):
    stopping = {"stopping": {"spending": "pocock"}}
    if outcome is SURVIVAL:
        outcome = outcome | {"planned_events": 20}
    design = make_design(outcome=outcome, stages=[100], follow_up_stages=1, analysis=stopping)
    records = grouped_records((0, 1, days, 9), (0, 0, days, 41), (1, 0, days, 50))

    interim = interim_at(design, records, 1)
    assert interim.stopping.boundary is None
    assert interim.effects[0].p_value is None
    report = live_report(design, records)
    [effect] = report.effects
    assert (effect.estimate, effect.favours) == (None, "arm")
    assert effect.p_value == pytest.approx(stats.fisher_exact([[9, 41], [0, 50]]).pvalue)
    assert "0 events among 50 on new, and 9 among 50" in report.notes[0].detail


def test_arms_that_do_not_overlap_on_a_scale_are_tested_exactly():
    records = grouped_records((0, 0, None, 4), (0, 1, None, 1), (1, 1, None, 2), (1, 2, None, 3))
    [effect] = run_report(make_design(outcome=PAIN, stages=[10]), records).effects
    arms = [records.value[records.arm == arm] for arm in (0, 1)]
    exact = stats.permutation_test(arms, lambda x, y: y.sum() - x.sum(), alternative="greater")
    assert effect.favours == "control"
    assert effect.p_value == pytest.approx(2 * exact.pvalue)


def test_a_dropped_arm_is_compared_only_with_the_controls_beside_it():
    design = make_design(outcome=COUNT, arms=["a", "b", "c"], allocation={"objective": "equal"})
    design = design.changed(dropped_after={"c": 2})
    records = random_records(design)
    records = some_of(records, (records.arm < 2) | (records.stage <= 2))
    jumped = replace(records, value=records.value + 9 * (records.stage > 2))
    before, after = (run_report(design, each).effects for each in (records, jumped))
    assert after[1].estimate == pytest.approx(before[1].estimate)
    assert after[0].estimate != pytest.approx(before[0].estimate, 0.1)


def test_a_margin_and_the_looks_are_given_as_ratios():
    analysis = {"margin": 1.3, "stopping": {"spending": "obrien_fleming", "futility_effect": 0.7}}
    design = make_design(outcome=RISK_RATIO, arms=["a", "b", "c"], analysis=analysis)
    report = live_report(design, random_records(design))
    for effect in report.effects:
        assert 0 < effect.simultaneous.lower < effect.lower < effect.estimate < effect.upper
        assert effect.non_inferiority.non_inferior == (effect.simultaneous.upper < 1.3)
        assert effect.non_inferiority.non_inferior == (effect.non_inferiority.p_value < 0.025)
    look = report.stopping.looks[1]
    assert look.lower * look.upper == pytest.approx(look.estimate**2)


def test_each_subgroup_is_analysed_as_a_trial_of_its_own_people():
    design = make_design(outcome=COUNT, allocation={"objective": "equal"}, **ADJUSTED)
    records = random_records(design)
    report = run_report(design, records)
    add_subgroups(report, design, records, sites=list("123456"))
    women = run_report(design, some_of(records, records.stratum == 0))
    by_sex = report.subgroups[0].subgroups[0]
    assert by_sex.effects[0].estimate == pytest.approx(women.effects[0].estimate)
    assert by_sex.arms["new"].events == women.arms["new"].events


def test_the_plan_for_a_hazard_ratio_gives_more_people_to_the_arm_with_fewer_events():
    design = make_design(outcome=SURVIVAL, stages=[800, 200])
    records = grouped_records((0, 1, 50, 160), (0, 0, 99, 240), (1, 1, 50, 40), (1, 0, 99, 360))
    [stratum] = interim_at(design, records, 1).strata
    assert 0.6 < stratum.probabilities["new"] < 0.7
    assert "one person on new adds less precision" in stratum.reason


def test_the_plan_for_fewest_failures_favours_the_arm_with_the_lower_risk():
    allocation = {"objective": "failures", "keep_power": {"effect": 0.3, "power": 0.8}}
    outcome = BY_MEASURE["time_to_event risk_difference"]
    design = make_design(outcome=outcome, stages=[200, 200], allocation=allocation)
    records = grouped_records((0, 1, 50, 50), (0, 0, 99, 50), (1, 1, 50, 20), (1, 0, 99, 80))
    assert interim_at(design, records, 1).strata[0].probabilities["new"] > 0.8


@given(
    name=st.sampled_from(list(BY_MEASURE)),
    size=st.sampled_from([0, 1, 2, 3, 5, 8, 40]),
    seed=st.integers(0, 99),
    arms=st.integers(2, 4),
    flat=st.sampled_from([None, 0, 1]),
)
def test_any_few_records_give_finite_numbers_or_none(name, size, seed, arms, flat):
    design = make_design(
        outcome=BY_MEASURE[name],
        arms=list("abcd")[:arms],
        stages=[30, 30],
        analysis={"stopping": {"spending": "haybittle_peto"}},
        **ADJUSTED,
    )
    records = random_records(design, seed, size)
    if flat is not None:
        records.value[:] = flat
    report = live_report(design, records)
    add_subgroups(report, design, records, sites=list("123456"))
    numbers = [
        leaf for leaf in leaves([report, interim_at(design, records, 1)]) if isinstance(leaf, float)
    ]
    assert np.isfinite(numbers).all()
