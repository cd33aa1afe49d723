"""The size that pooled data call for, against blindrecalc and against formulas worked by hand."""

from dataclasses import replace
from math import ceil, exp, log

import numpy as np
import pytest
from scipy.special import ndtri

from app.common.errors import InvalidInput, TooFewOutcomes
from app.stats.design.design import Design
from app.stats.outcomes.registry import OUTCOME_TYPES
from app.stats.size_review.aim import aim_for
from app.stats.size_review.review import SIZINGS, review_size
from app.stats.size_review.stages import stages_for
from benchmarks import size_review as benchmark
from benchmarks.size_review import BINARY, CONTINUOUS, pooled

Z = ndtri(0.975) + ndtri(0.8)
TIME = {"type": "time_to_event", "better": "longer", "due_after_days": 100}
THREE_ARMS = ["control", "low", "high"]


def design_of(outcome=CONTINUOUS, **more):
    design = {"arms": ["control", "new"], "outcome": outcome, "stages": [100, 100, 100]}
    return Design.checked(design | {"allocation": {"method": "robust"}} | more)


def review(design, people, effect, stage=1, **more):
    return review_size(design, aim_for(design, effect, 0.8, **more), people, stage)


def with_sd(sd, count=60):
    values = np.random.default_rng(count).standard_normal(count)
    return 50 + sd * (values - values.mean()) / values.std(ddof=1)


def with_risk(risk, count=60):
    return 1.0 * (np.arange(count) < round(risk * count))


def steady_times(rate, count=4000):
    times = -np.log((np.arange(count) + 0.5) / count) / rate
    return pooled(1.0 * (times <= 100), days=np.minimum(times, 100))


def test_every_measure_of_every_type_can_be_sized():
    measured = [kind for kind in OUTCOME_TYPES.values() if kind.is_measured]
    assert SIZINGS.keys() == {(kind.name, x.name) for kind in measured for x in kind.measures}


@pytest.mark.parametrize(("sd", "size"), [(5, 31.3955189), (10, 125.582076), (15, 282.55967)])
@pytest.mark.parametrize("effect", [5, -5])
def test_a_mean_needs_blindrecalc_s_size(sd, size, effect):
    assert review(design_of(), pooled(with_sd(sd)), effect).needed == ceil(size)


@pytest.mark.parametrize(("risk", "size"), [(0.2, 124), (0.3, 164), (0.5, 194)])
def test_a_risk_needs_blindrecalc_s_size_on_every_measure(risk, size):
    low, high = risk - 0.1, risk + 0.1
    odds_ratio = high / (1 - high) * (1 - low) / low
    effects = {"risk_difference": 0.2, "risk_ratio": high / low, "odds_ratio": odds_ratio}
    for measure, effect in effects.items():
        design = design_of(BINARY | {"measure": measure})
        assert review(design, pooled(with_risk(risk)), effect).needed == size


def test_with_the_chi_square_test_the_exact_error_and_power_are_blindrecalc_s():
    found = benchmark.exact_error_and_power(benchmark.chi_square_test)
    assert found == pytest.approx(np.array(list(benchmark.BLINDRECALC.values())), abs=1e-8)


@pytest.mark.slow
def test_with_the_product_s_test_the_exact_error_is_no_higher_and_the_power_is_near():
    error, power = benchmark.exact_error_and_power(benchmark.own_test).T
    their_error, their_power = np.array(list(benchmark.BLINDRECALC.values())).T
    assert (error < their_error + 1e-4).all()
    assert (np.abs(power - their_power) < [0.021, 0.005, 0.001]).all()


def test_a_ratio_a_margin_and_several_arms_each_change_the_size_as_they_should():
    people = pooled(with_sd(10))
    ratio = {"method": "robust", "objective": "fixed", "ratio": {"control": 1, "new": 2}}
    assert review(design_of(allocation=ratio), people, 5).needed == ceil(4.5 * 4 * Z**2)

    with_margin = design_of(analysis={"margin": 5})
    assert review(with_margin, people, 0).needed == 126
    worse = review(with_margin, people, -1)
    assert worse.needed == ceil(400 * Z**2 / 16)
    assert "effect-is-a-harm" in [note.code for note in worse.notes]

    dunnett = 2.2122
    three = review(design_of(arms=THREE_ARMS), people, 5)
    assert three.needed == ceil(6 * 4 * (dunnett + ndtri(0.8)) ** 2)


def test_the_places_of_a_dropped_arm_and_those_before_an_added_one_are_added():
    people, design = pooled(with_sd(10)), design_of(arms=THREE_ARMS)
    pair = 4 * 4 * (2.2122 + ndtri(0.8)) ** 2
    dropped = review(design.changed(dropped_after={"low": 1}), people, 5, stage=2)
    assert (dropped.needed, dropped.outside_comparison) == (ceil(pair) + 20, 20)
    added = review(design.changed(added_after={"high": 1}), people, 5, stage=2)
    assert (added.needed, added.outside_comparison) == (ceil(1.5 * pair) + 60, 60)

    assert "sized-for-an-added-arm" not in [note.code for note in dropped.notes]
    [note] = [note for note in added.notes if note.code == "sized-for-an-added-arm"]
    assert "power to high" in note.detail
    # The first arm had half of the first stage's 60 places, where it would now get a third.
    assert f"about {ceil(1.5 * pair) - 30} people" in note.detail


def test_a_stopping_rule_costs_people_and_names_the_effect():
    stopping = {"spending": "pocock", "futility_effect": 5}
    design = design_of(analysis={"stopping": stopping})
    size = review(design, pooled(with_sd(10)), None)
    assert 1.1 < size.looks_factor < 1.3
    assert (size.effect, size.needed) == (5, ceil(125.582076 * size.looks_factor))


def test_looks_that_have_passed_cost_nothing_and_a_note_says_so():
    stopping = {"spending": "obrien_fleming", "futility_power": 0.2, "futility_from": 0.1}
    equal = {"method": "robust", "objective": "equal"}
    design = design_of(allocation=equal, analysis={"stopping": stopping})
    early, late = (review(design, pooled(with_sd(10)), 3, stage) for stage in (1, 2))
    assert late.needed < early.needed
    assert [note.code for note in late.notes] == ["past-looks-cost-nothing"]
    assert not early.notes


def test_the_spread_is_what_the_strata_and_baseline_leave():
    rng = np.random.default_rng(0)
    stratum, age, site = rng.integers(2, size=80), rng.normal(size=80), rng.integers(1, 4, 80)
    values = 3 * stratum + 2 * age + site**2 + rng.normal(size=80)
    baseline = {"age": {"type": "number"}, "site": {"type": "site"}}
    design = design_of(factors={"sex": ["F", "M"]}, baseline=baseline)
    people = replace(pooled(values), stratum=stratum, baseline=np.array([age, site]))
    terms = np.column_stack([np.ones(80), stratum, age, site == 2, site == 3])
    [squares] = np.linalg.lstsq(terms, values)[1]
    assert review(design, people, 1).pooled.sd == pytest.approx(np.sqrt(squares / 75))


def test_those_who_left_are_dropout_and_those_who_are_waiting_are_not():
    values = np.concatenate([np.full(15, np.nan), with_sd(10), np.full(40, np.nan)])
    position = np.arange(len(values))
    assert review(design_of(), pooled(values), 5).needed == 126
    # The two who left lately are not set against the finishers of an earlier time.
    size = review(design_of(), pooled(values, has_left=(position < 15) | (position > 112)), 5)
    assert (size.pooled.dropout, size.pooled.waiting) == (0.2, 38)
    assert size.needed == ceil(125.582076 / 0.8)


def test_a_value_for_the_missing_takes_the_place_of_dropout():
    values = np.concatenate([np.full(15, np.nan), with_risk(0.4, 45)])
    size = review(
        design_of(BINARY | {"if_missing": 0}), pooled(values, has_left=np.isnan(values)), 0.2
    )
    assert (size.pooled.risk, size.pooled.dropout, size.needed) == (0.3, 0, 164)


def test_a_readout_tells_of_the_waiting_and_wins_back_dropout():
    rng = np.random.default_rng(0)
    design = design_of(CONTINUOUS | {"readouts": {"early": {}}})
    readout = rng.normal(size=20_000)
    values = 0.8 * readout + 0.6 * rng.normal(size=20_000)

    is_lost = np.arange(20_000) % 4 == 0
    people = replace(
        pooled(np.where(is_lost, np.nan, values), has_left=is_lost), readouts=readout[None]
    )
    size = review(design, people, 0.1)
    assert size.pooled.won_back == pytest.approx(0.64, abs=0.02)
    assert size.needed == pytest.approx(400 * Z**2 * (0.64 + 0.36 / 0.75), rel=0.04)

    is_waiting = np.arange(20_000) >= 10_000
    wider = np.where(is_waiting, 2 * readout, readout)
    people = replace(pooled(np.where(is_waiting, np.nan, values)), readouts=wider[None])
    assert review(design, people, 0.1).pooled.sd ** 2 == pytest.approx(0.64 * 2.5 + 0.36, rel=0.04)


def test_a_scale_needs_whitehead_s_size():
    scale = {"type": "ordinal", "better": "lower", "levels": list("abcd")}
    people = pooled(np.repeat([0.0, 1, 2], [20, 50, 30]))
    untied = 1 - 0.2**3 - 0.5**3 - 0.3**3
    size = review(design_of(scale), people, 2)
    assert size.pooled.shares == {"a": 0.2, "b": 0.5, "c": 0.3, "d": 0}
    assert size.needed == ceil(12 * Z**2 / log(2) ** 2 / untied)
    win_odds = review(design_of(scale | {"measure": "win_odds"}), people, 1.5)
    assert win_odds.needed == ceil(Z**2 * untied / 3 / 0.1**2)


def test_a_count_needs_the_negative_binomial_size():
    counts = np.tile([0.0, 0, 1, 2, 7], 20)
    design = design_of({"type": "count", "better": "lower", "due_after_days": 200})
    size = review(design, pooled(counts, days=np.full(100, 100.0)), 0.6)
    dispersion = (counts.var() - 2) / 4
    assert size.pooled.dispersion == pytest.approx(dispersion)
    assert size.needed == ceil(2 * (1 / 5 + 1 / 3 + 2 * dispersion) * Z**2 / log(0.6) ** 2)


def test_a_hazard_ratio_needs_schoenfeld_s_events_and_the_people_who_will_have_them():
    events = 4 * Z**2 / log(0.7) ** 2
    size = review(design_of(TIME), steady_times(0.005), 0.7)
    assert size.events_needed == ceil(events) == 247
    assert size.needed == pytest.approx(events / (1 - exp(-0.5)), abs=2)

    open_ended = design_of(TIME | {"due_after_days": None})
    assert review(open_ended, steady_times(0.005), 0.7).notes[0].code == "follow-up-assumed"
    longer = review(open_ended, steady_times(0.005), 0.7, follow_up_days=300)
    assert longer.needed == pytest.approx(events / (1 - exp(-1.5)), abs=2)


def test_a_measure_at_a_horizon_needs_what_its_plain_variance_says():
    people = steady_times(log(2) / 100)
    risk = review(
        design_of(TIME | {"measure": "risk_difference", "horizon_days": 100}), people, 0.2
    )
    assert risk.needed == pytest.approx(4 * 0.24 * Z**2 / 0.04, abs=1)
    mean = review(design_of(TIME | {"measure": "restricted_mean", "horizon_days": 100}), people, 3)
    assert mean.needed == pytest.approx(4 * people.days.var() * Z**2 / 9, rel=0.01)


@pytest.mark.parametrize(
    ("design", "effect", "words"),
    [
        (design_of(BINARY), None, "names no effect"),
        (design_of(BINARY), 0, "effect of nothing"),
        (design_of(BINARY), 20, "0.1 for 10 points"),
        (design_of(BINARY), 0.5, "leaves no room"),
        (design_of(BINARY | {"measure": "odds_ratio"}), -2, "above 0"),
        (design_of(BINARY, analysis={"margin": 0.1}), -0.1, "no size can show"),
        (design_of(), 1e-200, "large enough"),
    ],
)
def test_an_effect_that_cannot_be_sized_is_refused(design, effect, words):
    with pytest.raises(InvalidInput, match=f"effect: .*{words}"):
        review(design, pooled(with_risk(0.2)), effect)


@pytest.mark.parametrize(
    ("outcome", "people"),
    [
        (CONTINUOUS, pooled(np.zeros(0))),
        (CONTINUOUS, pooled(with_sd(1, 9))),
        (BINARY, pooled(np.zeros(50))),
        (TIME, pooled(with_risk(0.08, 50), days=np.full(50, 30.0))),
    ],
)
def test_too_little_is_refused(outcome, people):
    with pytest.raises(TooFewOutcomes):
        review(design_of(outcome), people, 0.5)


@pytest.mark.parametrize(
    ("size", "stage", "in_open_stage", "sizes", "follow_up"),
    [
        (400, 2, 30, [100, 150, 150], 0),
        (200, 2, 80, [100, 80, 20], 0),
        (130, 2, 30, [100, 30], 1),
        (350, 3, 100, [100, 100, 150], 0),
        (350, 5, 0, [100, 100, 100, 0, 50], 0),
        (250, 4, 0, [100, 100, 100], 0),
    ],
)
def test_a_new_size_is_spread_over_the_stages_left(size, stage, in_open_stage, sizes, follow_up):
    new = stages_for(design_of(), size, stage=stage, in_open_stage=in_open_stage)
    assert new == (sizes, follow_up)
