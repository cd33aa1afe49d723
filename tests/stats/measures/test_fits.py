"""Each measure against a plain reckoning of it, and its scores against its own derivative."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

from app.stats.measures.sample import Sample
from app.stats.outcomes.registry import OUTCOME_TYPES

HORIZON = 8
PEOPLE = 60
MEASURES = {
    f"{name} {measure.name}": measure
    for name, kind in OUTCOME_TYPES.items()
    if kind.is_measured
    for measure in kind.measures
}


def sample_for(name, seeds=(1,), *, weighted=True):
    """Give trials with tied days, an empty level, and a few people who have no weight."""
    trials = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        treated = rng.random(PEOPLE) < 0.45
        days = 1.0 + rng.integers(12, size=PEOPLE)
        values = {
            "continuous": rng.normal(treated),
            "ordinal": rng.choice([0, 1, 3, 4 + seed % 2], PEOPLE),
            "count": rng.poisson(rng.gamma(1, 0.3, PEOPLE) * days),
        }.get(name.split()[0], rng.random(PEOPLE) < 0.6 - 0.2 * treated)
        weights = rng.choice([0, 0.5, 1, 1, 2], PEOPLE) if weighted else np.ones(PEOPLE)
        trials.append((treated, weights, values.astype(float), days))
    return Sample(*map(np.array, zip(*trials, strict=True)), horizon=HORIZON)


def estimate(name, sample):
    fit = MEASURES[name].fit(sample)
    assert fit.exists.all()
    return fit.estimate.item()


@pytest.mark.parametrize("name", MEASURES)
def test_a_score_is_how_far_one_person_s_weight_moves_the_estimate(name):
    sample = sample_for(name)
    if name == "count rate_ratio":
        # The scores take the dispersion as known, and with equal days it moves nothing.
        sample = replace(sample, days=np.full_like(sample.days, 5))
    scores = MEASURES[name].fit(sample).scores[0]
    for person in np.flatnonzero(sample.weights[0])[:25]:
        nudge = 1e-5 * (np.arange(PEOPLE) == person)
        up = estimate(name, replace(sample, weights=sample.weights + nudge))
        down = estimate(name, replace(sample, weights=sample.weights - nudge))
        arm = int(sample.treated[0, person])
        expected = scores[person] / sample.sizes[arm, 0] * (1 if arm else -1)
        assert (up - down) / 2e-5 == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", MEASURES)
def test_a_trial_gets_the_same_in_a_batch_as_alone(name):
    batch = MEASURES[name].fit(sample_for(name, seeds=range(4)))
    for seed in range(4):
        sample = sample_for(name, [seed])
        alone = MEASURES[name].fit(sample)
        counts = sample.weights[0] > 0
        assert batch.estimate[seed] == pytest.approx(alone.estimate.item(), abs=1e-9)
        assert batch.scores[seed, counts] == pytest.approx(alone.scores[0, counts], abs=1e-7)


@pytest.mark.parametrize("name", MEASURES)
def test_to_know_that_weights_are_0_or_1_changes_only_the_speed(name):
    sample = sample_for(name, seeds=range(4))
    sample = replace(sample, weights=np.sign(sample.weights))
    known = replace(sample, is_unweighted=True)
    assert (known.sizes == sample.sizes).all()

    plain = MEASURES[name].fit(sample)
    quick = MEASURES[name].fit(known)
    assert quick.estimate == pytest.approx(plain.estimate, abs=1e-12)
    assert quick.scores == pytest.approx(plain.scores, abs=1e-12)


def test_the_hazard_ratio_is_at_the_top_of_breslow_s_likelihood():
    sample = sample_for("time_to_event")
    [treated], [weights], [events], [days] = (
        sample.treated,
        sample.weights,
        sample.values,
        sample.days,
    )

    def loss(effect):
        at_risk = (days >= days[:, None]) @ (weights * np.exp(effect * treated))
        return -(weights * events) @ (effect * treated - np.log(at_risk))

    best = optimize.minimize_scalar(loss, tol=1e-12).x
    assert estimate("time_to_event hazard_ratio", sample) == pytest.approx(best, abs=1e-6)


def test_the_odds_ratio_is_at_the_top_of_the_proportional_odds_likelihood():
    sample = sample_for("ordinal")
    levels = np.unique(sample.values[0], return_inverse=True)[1]

    def loss(unknowns):
        cuts = np.array([-np.inf, *unknowns[:-1], np.inf])
        shift = unknowns[-1] * sample.treated[0]
        chances = expit(cuts[levels + 1] - shift) - expit(cuts[levels] - shift)
        return -sample.weights[0] @ np.log(chances)

    best = optimize.minimize(loss, [-1, 0, 1, 0], tol=1e-10).x[-1]
    assert estimate("ordinal odds_ratio", sample) == pytest.approx(best, abs=1e-5)


def test_the_win_odds_are_those_of_mann_and_whitney_s_u():
    sample = sample_for("ordinal", weighted=False)
    treated = sample.values[sample.treated]
    controls = sample.values[~sample.treated]
    chance = stats.mannwhitneyu(treated, controls).statistic / len(treated) / len(controls)
    assert estimate("ordinal win_odds", sample) == pytest.approx(logit(chance))


def test_the_figures_at_a_horizon_are_read_off_kaplan_and_meier_s_curves():
    sample = sample_for("time_to_event", weighted=False)
    curves = []
    for on_arm in (~sample.treated, sample.treated):
        censored = sample.values[on_arm] == 0
        curves.append(stats.ecdf(stats.CensoredData.right_censored(sample.days[on_arm], censored)))
    control, treated = (curve.sf.evaluate(np.arange(HORIZON + 1)) for curve in curves)
    risk_difference = control[-1] - treated[-1]
    days_gained = (treated - control)[:-1].sum()
    assert estimate("time_to_event risk_difference", sample) == pytest.approx(risk_difference)
    assert estimate("time_to_event restricted_mean", sample) == pytest.approx(days_gained)


@pytest.mark.parametrize("name", [name for name in MEASURES if MEASURES[name].is_ratio])
def test_a_ratio_has_no_estimate_if_one_arm_has_only_zeros_and_the_other_none(name):
    sample = sample_for(name)
    fit = MEASURES[name].fit(replace(sample, values=1.0 * sample.treated))
    assert not fit.exists.item()
    assert np.isfinite(fit.estimate).all()
    assert np.isfinite(fit.scores).all()


@pytest.mark.parametrize("name", [name for name in MEASURES if MEASURES[name].needs_horizon])
def test_a_measure_at_a_horizon_has_no_estimate_until_each_arm_reaches_it(name):
    sample = sample_for(name)
    days = np.where(sample.treated, np.minimum(sample.days, HORIZON - 1), sample.days)
    assert not MEASURES[name].fit(replace(sample, days=days)).exists.item()


@pytest.mark.parametrize(("censored", "exists"), [(0, True), (2, True), (3, False)])
def test_a_curve_that_comes_down_to_0_is_known_if_most_had_the_event(censored, exists):
    treated = np.arange(16) < 8
    days = np.array([1, 1, 1, 2, 2, 3, 4, 6, 2, 3, 4, 5, 9, 9, 9, 9], float)
    values = np.array([0] * censored + [1] * (12 - censored) + [0] * 4, float)
    sample = Sample(treated[None], np.ones((1, 16)), values[None], days[None], horizon=HORIZON)
    risk = MEASURES["time_to_event risk_difference"].fit(sample)
    mean = MEASURES["time_to_event restricted_mean"].fit(sample)
    assert risk.exists.item() is mean.exists.item() is exists
    assert risk.estimate.item() == pytest.approx(1 - 0.5)
    if not censored:
        assert mean.estimate.item() == pytest.approx(days[:8].mean() - (14 + 4 * HORIZON) / 8)
