"""The forecasts of recruitment and of events, against known answers and by simulation."""

from math import inf, log

import numpy as np
import pytest
from scipy import stats

from app.stats.forecasts.events import Cohorts, Newcomers, experience_of, forecast_events
from app.stats.forecasts.recruitment import Pace, has_stalled, recent_pace
from benchmarks.forecasts import Case, coverage


def days(*spells):
    """Each spell is a number of days, and the people enrolled on each."""
    return np.concatenate([np.full(length, float(count)) for length, count in spells])


def cohorts(*groups):
    """Each group is its people, days enrolled, days reported, and "event", "active" or "lost"."""
    people, enrolled, reported, states = map(np.array, zip(*groups, strict=True))
    return Cohorts(
        1.0 * people, 1.0 * enrolled, 1.0 * reported, states == "event", states != "lost"
    )


def test_the_intervals_hold_the_true_dates_four_times_in_five():
    # Three standard errors of 300 forecasts are 0.07.
    covered = coverage(Case("bursty weeks", "events sooner"), day=300, replicates=300)
    assert list(covered.values()) == pytest.approx([0.8] * 3, abs=0.07)


def test_with_a_known_rate_the_wait_is_gamma():
    wait = Pace(per_day=2, weight=1e7, dispersion=1, days=100).wait_for(50)
    assert wait == pytest.approx(stats.gamma(50, scale=0.5).ppf([0.1, 0.5, 0.9]), rel=1e-3)


@pytest.mark.parametrize(
    ("daily", "per_day", "trend"),
    [
        (days((400, 9), (182, 2)), 2, "steady"),
        (days((91, 1), (91, 3)), 3, "rising"),
        (days((91, 3), (91, 1)), 1, "falling"),
        (days((60, 2), (90, 0), (20, 2)), 2, "steady"),
        (np.tile(days((29, 0), (1, 30)), 6), 1, "steady"),
    ],
    ids=["long ago", "faster", "slower", "a pause that is over", "monthly batches"],
)
def test_the_pace_is_the_recent_one_whatever_the_plan(daily, per_day, trend):
    pace = recent_pace(daily, planned_per_day=50)
    assert (pace.per_day, pace.trend, pace.uses_plan) == (per_day, trend, False)
    assert not has_stalled(daily)


@pytest.mark.parametrize(
    "daily", [np.zeros(0), days((20, 1)), days((5, 1), (40, 0)), days((20, 0), (1, 300), (20, 0))]
)
def test_too_little_to_go_by_needs_a_plan(daily):
    assert recent_pace(daily) is None
    assert recent_pace(daily, planned_per_day=1).uses_plan


def test_a_silence_is_a_stall_only_if_many_were_missed():
    assert has_stalled(days((100, 1), (30, 0)))
    assert has_stalled(days((100, 1), (250, 0)))
    assert not has_stalled(np.concatenate([np.tile(days((19, 0), (1, 1)), 9), days((45, 0))]))


@pytest.mark.parametrize(("event_delay", "known"), [(0, 200), (20, 180), (90, 150), (None, 150)])
def test_time_since_the_last_contact_counts_as_far_as_events_would_be_told(event_delay, known):
    people = cohorts((10, 200, 50, "event"), (100, 200, 150, "active"))
    experience = experience_of(people, follow_up_days=365, event_delay=event_delay)
    assert experience.person_days == pytest.approx(10 * 50 + 100 * known)
    assert experience.days_left == pytest.approx([365 - known])


def test_half_of_a_large_group_has_the_event_by_the_median():
    people = cohorts((10_000, 100, 100, "event"), (90_000, 100, 100, "active"))
    experience = experience_of(people, follow_up_days=None, event_delay=0)
    wait, chance = forecast_events(experience, 10_000 + 45_000)
    assert (wait.median, chance) == pytest.approx((1000 * log(2), 1), rel=0.005)


def test_events_may_never_come_unless_more_people_do():
    people = cohorts((30, 300, 150, "event"), (70, 300, 300, "active"))
    experience = experience_of(people, follow_up_days=365, event_delay=0)
    wait, chance = forecast_events(experience, 35)
    assert wait.shortest < wait.longest == inf and 0.3 < chance < 0.7
    assert forecast_events(experience, 101).wait == (inf, inf, inf)
    pace = Pace(per_day=1, weight=100, dispersion=1, days=100)
    assert forecast_events(experience, 101, Newcomers(500, pace)).chance > 0.99
    assert forecast_events(experience, 101, Newcomers(500, pace, closes_in_days=50)).chance < 0.01
