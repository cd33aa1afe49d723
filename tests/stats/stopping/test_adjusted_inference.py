from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, t

from app.stats.core.effect import Effect
from app.stats.core.student import t_from_z, z_from_t
from app.stats.measures.mean_difference import MEAN_DIFFERENCE
from app.stats.stopping.boundaries import Schedule, efficacy_boundaries
from app.stats.stopping.inference import repeated_p_value, stagewise, stagewise_p_value
from app.stats.stopping.monitor import first_stage_where
from app.stats.stopping.paths import group_trials


def adjust(information, z, *, taken=True, alpha=0.05, freedom=np.inf, spending="pocock"):
    """`information` is (look, batch) and ends with the last analysis."""
    taken = np.broadcast_to(taken, information[:-1].shape)
    schedule = Schedule(information[:-1], information[:-1], taken).with_final(information[-1])
    boundaries = efficacy_boundaries(spending, alpha, schedule)
    se, known, freedom = information[-1] ** -0.5, np.ones_like(z, bool), np.full_like(z, freedom)
    effect = Effect(MEAN_DIFFERENCE, t_from_z(z, freedom) * se, se, freedom, known, known, np.inf)
    result = stagewise(alpha, schedule, boundaries[:-1], effect, z)
    p_value = stagewise_p_value(schedule, boundaries[:-1], z)
    return SimpleNamespace(**vars(result), p_value=p_value), boundaries, schedule


def test_two_looks_match_direct_integration():
    result, boundaries, _ = adjust(np.array([[0.4], [1.0]]), np.array([2.6]))
    first = boundaries[0, 0]

    def as_extreme(effect):
        def by_way_of(z):
            rest = (2.6 - z * 0.4**0.5 - effect * 0.6) / 0.6**0.5
            return norm.pdf(z - effect * 0.4**0.5) * norm.sf(rest)

        return norm.sf(first - effect * 0.4**0.5) + quad(by_way_of, -first, first)[0]

    assert result.p_value.item() == pytest.approx(2 * as_extreme(0), abs=1e-7)
    limits = (result.lower, result.estimate, result.upper)
    assert [as_extreme(x.item()) for x in limits] == pytest.approx([0.025, 0.5, 0.975], abs=1e-6)


def test_with_no_earlier_look_it_is_the_t_interval():
    result, *_ = adjust(np.array([[0.5], [4.0]]), np.array([1.5]), taken=False, freedom=7)
    estimate = t.isf(norm.sf(1.5), 7) / 2
    assert result.estimate.item() == pytest.approx(estimate)
    assert result.upper.item() == pytest.approx(estimate + t.isf(0.025, 7) / 2)
    assert result.p_value.item() == pytest.approx(2 * norm.sf(1.5))


@pytest.mark.parametrize("spending", ["obrien_fleming", "pocock"])
@pytest.mark.parametrize("alpha", [1e-9, 0.05])
def test_interval_p_value_and_boundary_agree(spending, alpha):
    z = np.concatenate([np.linspace(-9, 9, 181), [-1e4, -40, 40, 1e4]])
    information = np.array([[0.02], [0.3], [0.7], [0.71], [1]]) * np.ones_like(z)
    result, boundaries, _ = adjust(information, z, alpha=alpha, freedom=3e5, spending=spending)
    crossed = np.abs(z) >= boundaries[-1]
    assert crossed.any()
    assert ((result.p_value <= alpha) == crossed).all()
    assert (((result.lower > 0) | (result.upper < 0)) == crossed).all()
    assert ((result.lower < result.estimate) & (result.estimate < result.upper)).all()


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0, 2.5])
def test_intervals_cover_and_estimates_are_median_unbiased(effect):
    rng, trials = np.random.default_rng(3), np.arange(20_000)
    steps = rng.uniform(0.1, 0.3, (4, len(trials)))
    information = steps.cumsum(axis=0)
    z = rng.normal(effect * steps, np.sqrt(steps)).cumsum(axis=0) / np.sqrt(information)
    planned = Schedule(information[:3], information[:3], np.ones((3, len(trials)), bool))
    last = first_stage_where(np.abs(z[:3]) >= efficacy_boundaries("pocock", 0.05, planned)) - 1
    information[-1] = information[last, trials]
    result, *_ = adjust(information, z[last, trials], taken=np.arange(3)[:, None] < last)
    assert (result.lower > effect).mean() == pytest.approx(0.025, abs=0.004)
    assert (result.upper < effect).mean() == pytest.approx(0.025, abs=0.004)
    assert (result.estimate > effect).mean() == pytest.approx(0.5, abs=0.012)


@pytest.mark.parametrize("alpha", [1e-6, 0.05, 0.4])
def test_the_repeated_p_value_on_a_boundary_is_its_alpha(alpha):
    _, boundaries, schedule = adjust(np.array([[0.3], [0.6], [1]]), np.zeros(1), alpha=alpha)
    assert repeated_p_value("pocock", schedule, -boundaries[-1, 0]) == pytest.approx(alpha, 1e-5)


@pytest.mark.parametrize("freedom", [1, 2.5, 30, 1e6, np.inf])
def test_t_and_z_are_inverse_however_far_out(freedom):
    values = np.array([-1e60, -50, -2, 0, 0.5, 8, 1e5])
    values = values[np.abs(values) < (1e6 if freedom > 30 else np.inf)]
    freedom = np.full_like(values, freedom)
    back = t_from_z(z_from_t(values, freedom), freedom)
    np.testing.assert_allclose(back, values, rtol=1e-6)


def test_a_trial_with_very_many_close_looks_is_one_group_and_leaves_no_empty_one():
    information = 0.5 * 1.001 ** np.arange(60.0)[:, None]
    counted = np.ones_like(information, bool)
    groups = group_trials(counted, information, reach=np.full_like(information, 10))
    assert [group.trials.tolist() for group in groups] == [[0]]
