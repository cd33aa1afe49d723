"""Early readouts in the analysis: against a plain reckoning, against R, and at their edges."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.features.analyses import service
from app.features.analyses.schemas import FinalRequest
from app.stats.core.records import NamedValues, Records
from app.stats.core.tally import tally_records
from app.stats.methods.registry import method_for
from tests.stats.results.trials import codes, interim_at, leaves, live_report, make_design
from tests.support.data import real_data
from tests.support.methods import run_report
from tests.support.outcome_types import PAIN

READOUTS = {"early": {"due_after_days": 7}, "later": {"due_after_days": 30}}
OUTCOME = {"type": "continuous", "better": "higher", "readouts": READOUTS}
ADJUSTED = {"baseline": {"age": {"type": "number"}, "site": {"type": "site"}}}


def visit_records(design, seed=1, missed=0.1):
    """The first readout comes at once, the second a stage later, and the outcome after two."""
    rng = np.random.default_rng(seed)
    size = design.size
    arm = rng.integers(len(design.arms), size=size)
    age = rng.normal(size=size)
    early = age + rng.normal(size=size)
    later = early + rng.normal(size=size) * 0.7
    outcome = later + rng.normal(size=size) * 0.7 + 0.5 * (arm > 0)

    def come(values, delay):
        lacking = np.where(rng.random(size) < missed, np.nan, 0)
        return NamedValues(values + lacking, delay + lacking)

    return Records(
        stage=np.repeat(np.arange(1, len(design.stages) + 1), design.stages),
        arm=arm,
        stratum=np.zeros(size, int),
        baseline=np.array([age, rng.integers(1, 5, size)]) if design.baseline else None,
        named={"early": come(early, 0), "later": come(later, 1)},
        **come(outcome, 2)._asdict(),
    )


def plain_reckoning(records, stage):
    """Give the estimate and its error by whole matrices, with each estimate's weights in full."""
    treated = records.arm == 1
    age, site = records.baseline
    columns = np.column_stack(
        [treated, np.eye(4)[records.stage - 1], age, site[:, None] == [2, 3, 4]]
    )

    def fit(values, delays, columns, penalties=()):
        has = records.stage + delays <= stage
        known = columns * has[:, None]
        ridge = np.diag([0] * (columns.shape[1] - len(penalties)) + [*penalties])
        weights = np.linalg.pinv(known.T @ known + ridge) @ known.T
        residuals = np.where(has, values - columns @ (weights @ np.nan_to_num(values)), 0)
        leverage = np.diag(columns @ weights) * has
        return known, weights, residuals, residuals / np.sqrt(1 - leverage)

    fits = []
    penalties = []
    for value, delay, *_ in records.named.values():
        fits.append(fit(value, delay, columns))
        surprise = fits[-1][2]
        penalties += [len(records.named) * np.mean(surprise[surprise != 0] ** 2)] * 2
        columns = np.column_stack([columns, surprise * ~treated, surprise * treated])
    _, weights, _, inflated = fit(records.value, records.delay, columns, penalties)
    coefficients = weights @ np.nan_to_num(records.value)
    shares = weights[0] * inflated
    for (its_columns, its_weights, _, its_inflated), slopes in zip(
        fits, coefficients[-4:].reshape(2, 2), strict=True
    ):
        shares += (weights[0] * slopes[records.arm]) @ its_columns @ its_weights * its_inflated
    return coefficients[0], np.sqrt(shares @ shares)


def with_readout(records, name, change):
    of_readout = records.of_outcome(name)
    return records.with_outcome(name, replace(of_readout, value=change(of_readout.value)))


def test_the_analysis_is_the_chain_of_plain_regressions():
    design = make_design(outcome=OUTCOME, allocation={"objective": "equal"}, **ADJUSTED)
    records = visit_records(design)
    [effect] = interim_at(design, records, 4).effects
    assert (effect.estimate, effect.se) == pytest.approx(plain_reckoning(records, 4))


def test_an_interim_says_what_the_readouts_added_and_gives_the_result_without_them():
    design = make_design(outcome=OUTCOME, **ADJUSTED)
    records = visit_records(design)
    interim = interim_at(design, records, 4)
    found = interim.readouts
    plain = design.without_readouts().scoring_any_measure()
    assert found.without == interim_at(plain, records, 4).effects

    [gain] = found.gains
    ratio = (found.without[0].se / interim.effects[0].se) ** 2
    assert gain.worth == pytest.approx(gain.outcomes * (ratio - 1))
    assert f"as much as {gain.worth:.0f} more outcomes" in found.finding
    assert gain.worth > 20

    seen = [sum(arm.observed for arm in visit.arms.values()) for visit in found.course]
    known = [records.of_outcome(name).has_come_by(4) for name in ("early", "later", "")]
    assert seen == [has.sum() for has in known]
    assert sum(found.by_readouts_alone.values()) == ((known[0] | known[1]) & ~known[2]).sum()


@pytest.mark.parametrize("change", [lambda x, arm: x + 5 * arm, lambda x, _: 1e9 - 1e3 * x])
def test_neither_a_treatment_s_effect_on_a_readout_nor_its_unit_reaches_the_result(change):
    design = make_design(outcome=OUTCOME, arms=["a", "b", "c"], **ADJUSTED)
    records = visit_records(design)
    moved = with_readout(records, "early", lambda values: change(values, records.arm))
    before, after = (interim_at(design, each, 4).effects for each in (records, moved))
    assert leaves(after) == pytest.approx(leaves(before))


def test_an_interim_knows_nothing_of_readouts_that_come_later():
    design = make_design(outcome=OUTCOME)
    records = visit_records(design)
    is_pending = ~records.of_outcome("later").has_come_by(3)
    changed = with_readout(records, "later", lambda values: values + 100 * is_pending)
    assert interim_at(design, changed, 3) == interim_at(design, records, 3)


@pytest.mark.parametrize(("with_both", "is_used"), [(9, False), (10, True)])
def test_a_readout_waits_for_ten_people_on_each_arm_who_have_the_outcome_too(with_both, is_used):
    design = make_design(outcome=OUTCOME)
    records = visit_records(design, missed=0)
    has_both = records.has_come_by(4) & (records.arm == 1)
    lacks = has_both & (np.cumsum(has_both) > with_both)
    early = records.named["early"]
    named = records.named | {"early": early._replace(delay=np.where(lacks, np.nan, early.delay))}
    course = interim_at(design, replace(records, named=named), 4).readouts.course
    assert [visit.used for visit in course] == [is_used, True, True]


def test_readouts_that_do_not_vary_change_nothing():
    design = make_design(outcome=OUTCOME, **ADJUSTED)
    records = with_readout(visit_records(design), "early", lambda values: 0 * values + 0.3)
    records = with_readout(records, "later", lambda values: 0 * values + 7.1 * records.arm)
    interim = interim_at(design, records, 4)
    assert leaves(interim.effects) == pytest.approx(leaves(interim.readouts.without))
    assert interim.readouts.finding.startswith("No readout is used")


@pytest.mark.parametrize("seed", range(5))
def test_an_event_that_only_the_waiting_have_had_leaves_the_result_nearly_as_it_is(seed):
    design = make_design(outcome=OUTCOME)
    records = visit_records(design, seed, missed=0)
    is_rare = ~records.has_come_by(4) & (np.arange(design.size) % 20 == 0)
    for name in READOUTS:
        records = with_readout(records, name, lambda _: 1.0 * is_rare)
    interim = interim_at(design, records, 4)
    [effect] = interim.effects
    [without] = interim.readouts.without
    assert effect.se == pytest.approx(without.se, rel=0.2)
    assert effect.estimate == pytest.approx(without.estimate, abs=without.se)


def test_a_look_counts_what_the_readouts_tell_and_the_finished_trial_has_it_all():
    design = make_design(outcome=OUTCOME, stages=[2000] * 4, follow_up_stages=2)
    records = visit_records(design, missed=0)

    def fraction(design, stage):
        tally = tally_records(design, records, stage)
        return method_for(design).analyse(design, tally).information_fraction().item()

    assert fraction(design.without_readouts().scoring_any_measure(), 4) == pytest.approx(
        0.5, abs=0.01
    )
    # The readouts newly explain 2 and 0.49 of a variance of 2.98, in all the people and in 3 of 4.
    assert fraction(design, 4) == pytest.approx(2.98 / (2 + 0.49 * 4 / 3 + 0.49 * 2), abs=0.015)
    assert fraction(design, 6) == pytest.approx(1)


def test_the_plan_minds_lost_outcomes_less_where_readouts_make_up_for_them():
    design = make_design(outcome=OUTCOME, stages=[600, 200, 200, 200], follow_up_stages=2)
    records = visit_records(design, missed=0)
    is_lost = (records.arm == 1) & (np.arange(design.size) % 3 > 0)
    records = replace(records, delay=np.where(is_lost, np.nan, 0))
    plain = design.without_readouts().scoring_any_measure()
    with_them, without = (interim_at(each, records, 3).strata[0] for each in (design, plain))
    assert 0.5 < with_them.probabilities["new"] < without.probabilities["new"] - 0.03
    assert with_them.arms["new"].delay_cdf == without.arms["new"].delay_cdf


def test_the_report_says_who_counts_through_readouts_and_keeps_its_tipping_point():
    design = make_design(outcome=OUTCOME, follow_up_stages=2)
    report = run_report(design, visit_records(design, missed=0.3))
    [note] = [note for note in report.notes if note.code == "outcomes-missing"]
    assert f"{sum(report.readouts.by_readouts_alone.values())} count through" in note.detail
    assert "their readouts foretell" in report.checks.missing_outcomes.finding


@given(
    seed=st.integers(0, 1000),
    size=st.sampled_from([1, 12, 30]),
    missed=st.sampled_from([0, 0.3, 1]),
    outcome=st.sampled_from([OUTCOME, PAIN, {"type": "binary", "better": "lower"}]),
    cut=st.sampled_from([-9, 0, 2.5]),
)
def test_any_few_and_coarse_values_give_finite_numbers(seed, size, missed, outcome, cut):
    design = make_design(
        outcome=outcome | {"readouts": READOUTS},
        stages=[size, size],
        follow_up_stages=2,
        analysis={"stopping": {"spending": "pocock"}},
    )
    records = visit_records(design, seed, missed)
    for name in ("", "early", "later"):
        records = with_readout(records, name, lambda values: (values > cut) + 0 * values)
    report = live_report(design, records)
    assert np.isfinite([leaf for leaf in leaves(report) if isinstance(leaf, float)]).all()
    assert report.effects[0].estimate is not None or "no-estimate" in codes(report)


@pytest.mark.parametrize("trial", ["antidepressant", "armd", "actg175"])
def test_real_trials_agree_with_a_mixed_model_for_repeated_measures(trial):
    reference = json.loads(real_data("outcomes-expected.json").read_text())["repeated"][trial]
    *visits, last = reference["visits"]
    records = []
    for row in csv.DictReader(real_data(reference["file"]).read_text().splitlines()):
        values = {
            name: {"value": float(row[name]), "delay": 0}
            for name in row
            if name in reference["visits"] and row[name]
        }
        if row["arm"] in ("0", "1"):
            person = {
                "arm": row["arm"],
                "stage": 1,
                "covariates": {"baseline": float(row["baseline"])},
            }
            records.append(person | values.pop(last, {}) | {"readouts": values})
    readouts = {name: {"due_after_days": day} for day, name in enumerate(visits)}
    design = {
        "arms": ["0", "1"],
        "outcome": {"type": "continuous", "readouts": readouts},
        "baseline": {"baseline": {"type": "number"}},
        "stages": [len(records)],
    }
    [effect] = service.final(FinalRequest.checked({"design": design, "records": records})).effects
    model = reference["mmrm_by_arm"]
    assert effect.estimate == pytest.approx(model["estimate"], abs=0.15 * model["se"])
    assert effect.se == pytest.approx(model["se"], rel=0.03)
