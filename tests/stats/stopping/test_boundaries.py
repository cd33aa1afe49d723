import csv
from itertools import groupby

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from app.common.errors import InvalidInput
from app.features.analyses.schemas import BoundariesRequest
from app.features.analyses.service import boundaries
from app.stats.stopping.boundaries import Schedule, efficacy_boundaries
from tests.stats.results.trials import codes
from tests.support.data import real_data

SPENDINGS = ["obrien_fleming", "pocock"]


def ask(spending, information, **more):
    request = {"spending": spending, "information": information, **more}
    return boundaries(BoundariesRequest.checked(request))


def spent(spending, alpha, share):
    if spending == "pocock":
        return alpha * np.log(1 + (np.e - 1) * share)
    return 4 * norm.sf(norm.isf(alpha / 4) / np.sqrt(share))


def chance_of_crossing(information, z):
    information, z = np.array(information), np.array(z)
    shared = np.minimum.outer(information, information) / np.maximum.outer(information, information)
    law = multivariate_normal(cov=np.sqrt(shared), seed=1, abseps=2e-6)
    return 1 - law.cdf(z, lower_limit=-z)


def test_boundaries_match_rpact():
    rows = csv.DictReader(real_data("boundaries.csv").read_text().splitlines())
    schedules = groupby(rows, lambda row: (row["spending"], row["schedule"]))
    for (name, _), looks in schedules:
        shares, z = zip(*((float(r["information"]), float(r["z"])) for r in looks), strict=True)
        spending = {"asOF": "obrien_fleming", "asP": "pocock"}[name]
        assert ask(spending, list(shares)).z == pytest.approx(z, abs=1e-4)


@pytest.mark.parametrize("spending", SPENDINGS)
@pytest.mark.parametrize(
    ("alpha", "shares"), [(0.05, [0.3, 0.45, 1]), (0.5, [0.2, 0.9, 1]), (0.05, [0.6, 0.602, 0.8])]
)
def test_the_chance_of_crossing_is_the_alpha_spent(spending, alpha, shares):
    found = ask(spending, shares, alpha=alpha)
    for look in (2, 3):
        expected = spent(spending, alpha, shares[look - 1])
        assert chance_of_crossing(shares[:look], found.z[:look]) == pytest.approx(
            expected, abs=1e-5
        )
        assert found.alpha_spent[look - 1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("last", "code"), [(0.7, "information-short-of-plan"), (1.4, "information-beyond-plan")]
)
def test_a_final_look_off_the_plan_spends_exactly_alpha(last, code):
    found = ask("pocock", [0.4, last], final=True)
    assert chance_of_crossing([0.4, last], found.z) == pytest.approx(0.05, abs=1e-6)
    assert codes(found) == [code]


def test_a_look_with_no_new_information_costs_nothing():
    found = ask("pocock", [0.5, 0.5, 1])
    first, last = ask("pocock", [0.5, 1]).z
    assert found.z == [first, None, last]
    assert codes(found) == ["no-new-information"]


def test_no_alpha_is_left_after_the_planned_information():
    found = ask("pocock", [1, 1.2])
    assert found.z == [pytest.approx(1.959964), None]
    assert codes(found) == ["alpha-spent"]


@pytest.mark.parametrize("shares", [[0.6, 0.3], [0, 1], [], [0.5, "1"], [0.5] * 61])
def test_impossible_schedules_are_refused(shares):
    with pytest.raises(InvalidInput, match="information"):
        ask("pocock", shares)


@pytest.mark.parametrize("spending", SPENDINGS)
@pytest.mark.parametrize("alpha", [1e-9, 0.05])
def test_sixty_looks_lie_between_their_simple_bounds(spending, alpha):
    shares = np.arange(1, 61) / 60
    z = np.array(ask(spending, shares.tolist(), alpha=alpha).z)
    assert np.isfinite(z).all()
    so_far = spent(spending, alpha, shares[5:])
    assert (z[6:] >= norm.isf(so_far[1:] / 2) - 1e-6).all()
    assert (z[6:] <= norm.isf(np.diff(so_far) / 2) + 1e-6).all()


@pytest.mark.slow
def test_sixty_looks_hold_their_level_on_random_walks():
    z = np.array(ask("pocock", (np.arange(1, 61) / 60).tolist()).z)
    walks = np.random.default_rng(1).standard_normal((100_000, 60)).cumsum(axis=1)
    crossed = (np.abs(walks) >= z * np.sqrt(np.arange(1, 61))).any(axis=1)
    assert crossed.mean() == pytest.approx(0.05, abs=0.002)


def test_a_trial_has_the_same_boundaries_in_any_batch():
    rng = np.random.default_rng(2)
    information = rng.uniform(-0.05, 0.3, (6, 40)).cumsum(axis=0) + 0.3
    usable = rng.random(information.shape) < 0.8

    def found(trials):
        shares = information[:, trials]
        return efficacy_boundaries(
            "pocock", 0.05, Schedule.of(shares, shares, usable[:, trials], 1.01)
        )

    alone = np.hstack([found([trial]) for trial in range(40)])
    np.testing.assert_allclose(found(slice(None)), alone, atol=1e-9)
