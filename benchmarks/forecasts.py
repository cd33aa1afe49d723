"""Do the forecasts' 80% intervals hold the true dates? Prints the table of
docs/methods/forecasts.md, and exits 1 if a case that meets the assumptions is covered under 75% or
over 85% of the time.

python -m benchmarks.forecasts [--replicates 1500]
"""

import argparse
from dataclasses import dataclass
from math import floor, inf, isinf, log

import numpy as np

from app.stats.arrays import Floats
from app.stats.forecasts.events import (
    FEWEST_EVENTS,
    Cohorts,
    Newcomers,
    experience_of,
    forecast_events,
)
from app.stats.forecasts.recruitment import has_stalled, recent_pace
from app.stats.forecasts.wait import Wait

PEOPLE = 600
STAGE_SIZE = 150
PLANNED_EVENTS = 300
MEDIAN_DAYS = 365
FOLLOW_UP_DAYS = 730
LOSS_PER_DAY = 0.05 / 365
CONTACT_DAYS = 90
# At one person a day, about 20%, 50% and 80% have been enrolled by these days.
FORECAST_DAYS = {"early": 120, "midway": 300, "late": 480}
TARGETS = ("next interim", "last enrolment", "planned events")
_DAYS = 7 * 600
_SITES = 12


@dataclass(frozen=True)
class Case:
    recruitment: str = "steady"
    reports: str = "until told"
    weibull_shape: float = 1
    meets_assumptions: bool = True


CASES = {
    "steady": Case(),
    "uneven sites, events found at contacts": Case("uneven sites", "at contacts"),
    "bursty weeks, events told before contacts": Case("bursty weeks", "events sooner"),
    "sites opening for a year": Case("sites opening", meets_assumptions=False),
    "40% slower from day 240": Case("slowdown", meets_assumptions=False),
    "rising hazard (Weibull 1.5)": Case(weibull_shape=1.5, meets_assumptions=False),
    "falling hazard (Weibull 0.7)": Case(weibull_shape=0.7, meets_assumptions=False),
}


def daily_rates(rng: np.random.Generator, recruitment: str) -> Floats:
    day = np.arange(_DAYS)
    on_weekdays = (day % 7 < 5) * 7 / 5
    site_rates = rng.gamma(1.5, 1 / 1.5 / _SITES, _SITES)
    rates: Floats = np.ones(_DAYS)
    if recruitment == "uneven sites":
        rates = site_rates.sum() * on_weekdays
    elif recruitment == "bursty weeks":
        # A week's count then has 4.5 times the variance of a Poisson count.
        rates = np.repeat(rng.gamma(2, 1 / 2, _DAYS // 7), 7) * on_weekdays
    elif recruitment == "sites opening":
        opens_on = np.linspace(0, 365, _SITES)
        rates = 1.4 * (day[:, None] >= opens_on) @ site_rates
    elif recruitment == "slowdown":
        rates = np.where(day < 240, 1, 0.6)
    return rates


class Trial:
    """One whole trial. Every time is in days from its start."""

    def __init__(self, rng: np.random.Generator, case: Case) -> None:
        self.case = case
        counts = rng.poisson(daily_rates(rng, case.recruitment))
        days = np.repeat(np.arange(_DAYS), counts)[:PEOPLE]
        self.enrolled = np.sort(days + rng.random(PEOPLE))
        scale = MEDIAN_DAYS / log(2) ** (1 / case.weibull_shape)
        self.to_event = scale * rng.weibull(case.weibull_shape, PEOPLE)
        self.to_loss = rng.exponential(1 / LOSS_PER_DAY, PEOPLE)
        to_report = self.to_event
        if case.reports == "at contacts":
            to_report = _next_contact(self.to_event)
        elif case.reports == "events sooner":
            to_report = self.to_event + rng.exponential(10, PEOPLE)
        has_event = self.to_event < np.minimum(self.to_loss, FOLLOW_UP_DAYS)
        self.to_report = np.where(has_event, to_report, inf)
        self.to_known_loss = np.where(has_event, inf, self.to_loss)
        if case.reports == "at contacts":
            self.to_known_loss = np.where(has_event, inf, _next_contact(self.to_loss))

    def covered_at(self, now: float) -> dict[str, bool]:
        """Forecast each date that is still to come, and say whether its interval holds it."""
        so_far = self.enrolled[self.enrolled <= now]
        places = PEOPLE - len(so_far)
        if not so_far.size:
            return {}
        counts = np.bincount(so_far.astype(int), minlength=floor(now))
        daily = counts[floor(so_far[0]) + 1 : floor(now)].astype(np.float64)
        covered = {}
        newcomers = None
        if places:
            pace = recent_pace(daily)
            if pace is None or has_stalled(daily):
                return {}
            newcomers = Newcomers(places, pace)
            covered["last enrolment"] = _holds(pace.wait_for(places), now, self.enrolled[-1])
            # A stage is closed by the first person who finds it full, or else by hand.
            closer = min((1 + (len(so_far) - 1) // STAGE_SIZE) * STAGE_SIZE + 1, PEOPLE)
            wait = pace.wait_for(closer - len(so_far))
            covered["next interim"] = _holds(wait, now, self.enrolled[closer - 1])

        cohorts = self._cohorts(now, len(so_far))
        if FEWEST_EVENTS <= cohorts.had_event.sum() < PLANNED_EVENTS:
            delays = (self.to_report - self.to_event)[: len(so_far)][cohorts.had_event]
            experience = experience_of(
                cohorts, follow_up_days=FOLLOW_UP_DAYS, event_delay=float(delays.mean())
            )
            wait = forecast_events(experience, PLANNED_EVENTS, newcomers).wait
            reached = np.sort(self.enrolled + self.to_report)[PLANNED_EVENTS - 1]
            covered["planned events"] = _holds(wait, now, reached)
        return covered

    def _cohorts(self, now: float, people: int) -> Cohorts:
        days_enrolled = now - self.enrolled[:people]
        had_event = self.to_report[:people] <= days_enrolled
        seen_until = np.minimum(days_enrolled, np.minimum(self.to_loss, self.to_event)[:people])
        last_contact = seen_until // CONTACT_DAYS * CONTACT_DAYS
        last_contact[seen_until >= FOLLOW_UP_DAYS] = FOLLOW_UP_DAYS
        return Cohorts(
            people=np.ones(people),
            days_enrolled=days_enrolled,
            days_reported=np.where(had_event, self.to_event[:people], last_contact),
            had_event=had_event,
            is_active=self.to_known_loss[:people] > days_enrolled,
        )


def _next_contact(days: Floats) -> Floats:
    contact = np.ceil(days / CONTACT_DAYS) * CONTACT_DAYS
    return np.where(days < FOLLOW_UP_DAYS, np.minimum(contact, FOLLOW_UP_DAYS), contact)


def _holds(wait: Wait, now: float, truth: float) -> bool:
    """Compare whole days, since the product shows dates."""
    if isinf(truth):
        return isinf(wait.longest)
    return bool(np.floor(now + wait.shortest) <= floor(truth) <= np.floor(now + wait.longest))


def coverage(case: Case, day: int, replicates: int) -> dict[str, float]:
    """Give the share of intervals that held each date, of the forecasts made about this day."""
    rng = np.random.default_rng([1, day])
    results = [Trial(rng, case).covered_at(day + rng.integers(7) + 0.5) for _ in range(replicates)]
    return {
        target: float(np.mean([result[target] for result in results if target in result]))
        for target in TARGETS
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1500)
    replicates = parser.parse_args().replicates
    print(f"| case ({' / '.join(FORECAST_DAYS)}) | {' | '.join(TARGETS)} |\n|---|---|---|---|")
    has_missed = False
    for name, case in CASES.items():
        by_day = [coverage(case, day, replicates) for day in FORECAST_DAYS.values()]
        cells = [" / ".join(f"{100 * at[target]:.0f}" for at in by_day) for target in TARGETS]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        if case.meets_assumptions:
            has_missed |= any(not 0.75 <= share <= 0.85 for at in by_day for share in at.values())
    raise SystemExit(int(has_missed))


if __name__ == "__main__":
    main()
