"""Makes up participants and their outcomes, as a plan's scenario expects them to be.

It knows only the ways of writing a scenario that the stroke, cancer and exacerbation plans use.
"""

import random
from bisect import bisect
from dataclasses import dataclass, field
from itertools import accumulate
from math import ceil, exp, floor, inf, log
from typing import Any

Raw = dict[str, Any]
DAYS_A_YEAR = 365.25
DAYS_A_MONTH = DAYS_A_YEAR / 12
# Nobody is followed for longer than this, unless the plan says so.
TEN_YEARS = 3653


@dataclass
class Person:
    """Someone whose whole future is settled, and is told to the service bit by bit."""

    id: str
    enrolled_on: float
    lag: float
    """The days that news of them takes to reach the service."""
    followed_for: float
    """The days until their follow-up ends. For a scale, the days until it is measured."""
    level: str | None = None
    event_days: list[int] = field(default_factory=list)

    def report(self, today: float) -> Raw | None:
        """Give what their site can tell by this day of the trial, if anything."""
        heard_until = today - self.enrolled_on - self.lag
        if self.level is not None:
            is_known = heard_until >= self.followed_for
            return {"participant": self.id, "value": self.level} if is_known else None
        days = floor(min(heard_until, self.followed_for))
        if days < 1:
            return None
        return {"participant": self.id, "value": bisect(self.event_days, days), "days": days}


class Population:
    def __init__(self, design: Raw, scenario: Raw, seed: int) -> None:
        self.design = design
        self.scenario = scenario
        self.chance = random.Random(seed)

    @property
    def sites(self) -> Raw:
        return dict(self.scenario.get("baseline", {}).get("site", {}).get("levels", {}))

    def baseline(self) -> tuple[Raw, float]:
        """Draw what an enrolment says of someone, and how much worse than others they will fare."""
        covariates = {}
        for name, levels in self.design.get("factors", {}).items():
            covariates[name] = self.chance.choice(levels)
        shift = 0.0
        for name, assumed in self.scenario.get("baseline", {}).items():
            if "slope" in assumed:
                allowed = self.design["baseline"][name]
                value = round(self.chance.gauss(assumed["mean"], assumed["sd"]))
                covariates[name] = min(max(value, allowed["min"]), allowed["max"])
                shift += assumed["slope"] * (covariates[name] - assumed["mean"])
        details: Raw = {"covariates": covariates}
        if self.sites:
            shares = [site["share"] for site in self.sites.values()]
            [details["site"]] = self.chance.choices(list(self.sites), shares)
        return details, shift

    def person(self, name: str, *, enrolled_on: float, arm: str, shift: float) -> Person:
        """Settle what will happen to someone who has been given this arm."""
        outcome = self.design["outcome"]
        control = self.scenario["arms"][self.design["arms"][0]]
        own = self.scenario["arms"][arm]
        mean_lag = self.scenario.get("reporting_lag_months", 0) * DAYS_A_MONTH
        lag = mean_lag * self.chance.expovariate(1)
        days = outcome.get("due_after_days", TEN_YEARS)
        if "outcome_after_months" in self.scenario:
            days = self.scenario["outcome_after_months"] * DAYS_A_MONTH

        if "shares" in control:
            benefit = log(own.get("odds_ratio", 1))
            shift += benefit if outcome["better"] == "higher" else -benefit
            level = outcome["levels"][self._position_on_scale(control["shares"], shift)]
            drops_out = self.chance.random() < self.scenario.get("dropout", 0)
            return Person(name, enrolled_on, lag, inf if drops_out else days, level=level)

        if dropout := self.scenario.get("dropout_per_year"):
            days = min(days, self.chance.expovariate(-log(1 - dropout) / DAYS_A_YEAR))
        if "rate_per_year" in control:
            rate = control["rate_per_year"] / DAYS_A_YEAR * own.get("rate_ratio", 1)
            if dispersion := control["dispersion"]:
                rate *= self.chance.gammavariate(1 / dispersion, dispersion)
            event_days = self._event_days(rate * exp(shift), days)
        else:
            rate = log(2) / (control["median_months"] * DAYS_A_MONTH) * own.get("hazard_ratio", 1)
            # Only the first event counts, and follow-up ends with it.
            event_days = self._event_days(rate * exp(shift), days)[:1]
            days = min([days, *event_days])
        return Person(name, enrolled_on, lag, days, event_days=event_days)

    def _position_on_scale(self, shares: list[float], shift: float) -> int:
        """Draw from the proportional odds model, in which `shift` favours the higher levels."""
        draw = self.chance.random()
        odds = draw / (1 - draw) * exp(shift)
        return bisect(list(accumulate(shares[:-1])), odds / (1 + odds))

    def _event_days(self, rate_a_day: float, days: float) -> list[int]:
        event_days = []
        day = self.chance.expovariate(rate_a_day)
        while day <= floor(days):
            event_days.append(ceil(day))
            day += self.chance.expovariate(rate_a_day)
        return event_days
