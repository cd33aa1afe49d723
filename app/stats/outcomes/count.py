"""An outcome that is the number of events in the days for which someone was followed."""

from collections.abc import Iterator, Mapping
from math import log
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from app.common.errors import Mistake
from app.common.wording import ABSENT, counted, fixed, significant
from app.stats.arrays import Floats
from app.stats.measures.interface import EventProcess, Measure
from app.stats.measures.rate_ratio import RATE_RATIO
from app.stats.outcomes.assumptions import (
    DAYS_A_YEAR,
    ArmLaw,
    AssumedArm,
    AssumedFigure,
    Exposure,
    IdealArm,
    Mixture,
    one_form_mistakes,
)
from app.stats.outcomes.followed import FollowedOutcome, FollowedPeople, FollowUp
from app.stats.outcomes.interface import (
    NOT_A_NUMBER,
    GivenValue,
    GroupSummary,
    OutcomeWords,
    ShowNumber,
)

MOST_EVENTS = 1_000_000
# A gamma with this variance is as good as a constant.
_LEAST_DISPERSION = 1e-12


class Count(FollowedOutcome):
    name = "count"
    measures = (RATE_RATIO,)
    better_choices = ("lower", "higher")
    own_fields = ("contact_every_days",)
    words = OutcomeWords(
        type_label="A count of events",
        summary_heading="Events / person-years (rate a year)",
        cell_advice="Give the number of events so far, as a whole number.",
    )
    can_be_far = True
    ends_with_event = False
    assumed_figures: ClassVar[Mapping[str, AssumedFigure]] = {
        "rate_per_year": AssumedFigure(heading="Events a year", question="events a year"),
        "dispersion": AssumedFigure(heading="Dispersion", question="dispersion, or 0 for Poisson"),
        "rate_ratio": AssumedFigure(heading="Rate ratio", question="rate ratio"),
    }

    @classmethod
    def field_conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        return iter(())

    @classmethod
    def benefit_sign(cls, better: object, measure: Measure) -> int:
        return 1 if better == "higher" else -1

    def what_is_better(self) -> str:
        amount = "more" if self.fields.better == "higher" else "fewer"
        return f"a count of events, where {amount} are better"

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return 0, MOST_EVENTS

    @property
    def choices(self) -> Mapping[str, str]:
        return {}

    @property
    def cell_words(self) -> Mapping[str, int]:
        return {}

    def value_mistake(self, value: GivenValue) -> str | None:
        if isinstance(value, str):
            return NOT_A_NUMBER
        if 0 <= value <= MOST_EVENTS and value % 1 == 0:
            return None
        return (
            f"The outcome is a count: give the events so far, as a whole number from 0 to "
            f"{MOST_EVENTS:,}, not {value:.15g}."
        )

    def days_mistakes(self, report: FollowUp) -> Iterator[Mistake]:
        if report.events and report.days < 1:
            detail = "Events need a time to happen in. For the day of randomization, give 1 day."
            yield Mistake(("days",), detail)

    def value_in_words(self, stored: float, days: float | None = None) -> str:
        events = counted(int(stored), "event")
        if days is None:
            return events
        return f"{events} by day {days:.15g}"

    def summary(self, group: GroupSummary, show: ShowNumber) -> str:
        if group.events is None or not group.person_days:
            return ABSENT
        years = group.person_days / DAYS_A_YEAR
        return f"{group.events:,} / {fixed(years, 1)} ({significant(group.events / years)})"

    def counted_summary(self, group: GroupSummary, show: ShowNumber, *, with_sd: bool) -> str:
        return f"{self.summary(group, show)}; n = {group.observed:,}"

    def counted_summary_key(self, *, with_sd: bool) -> str:
        return "The events over the person-years (the crude rate a year), and the people followed."

    def assumption_mistakes(self, arm: AssumedArm, *, is_control: bool) -> Iterator[Mistake]:
        example = '"rate_per_year": 1.4, "dispersion": 0.5'
        yield from one_form_mistakes(
            arm, own=["rate_per_year"], ratio="rate_ratio", is_control=is_control, example=example
        )
        if is_control and arm.dispersion is None:
            detail = (
                "Say how far people's rates differ: a count with the mean m has the variance "
                "m + dispersion x m x m. Give 0 if they do not, which makes the trial look small."
            )
            yield Mistake(("dispersion",), detail)

    def assumed_law(self, arm: AssumedArm, control: AssumedArm) -> ArmLaw:
        """The mean is the logarithm of the events a day, and the shape is the dispersion."""
        rate = arm.rate_per_year
        if rate is None:
            rate = (control.rate_per_year or 0) * (arm.rate_ratio or 0)
        dispersion = control.dispersion if arm.dispersion is None else arm.dispersion
        return ArmLaw(mean=log(rate / DAYS_A_YEAR), shape=[dispersion or 0])

    def draw_fates(self, rng: Generator, means: Floats, shapes: Floats) -> Floats:
        """Draw each person's own rate a day from a gamma, which makes counts negative binomial."""
        dispersions = np.maximum(shapes, _LEAST_DISPERSION)
        rates = np.exp(np.minimum(means, log(MOST_EVENTS)))
        return rng.gamma(1 / dispersions, dispersions * rates)

    def follow(
        self, rng: Generator, fates: Floats, before: FollowedPeople, until: Floats
    ) -> FollowedPeople:
        new_events = rng.poisson(fates * (until - before.days))
        return FollowedPeople(events=before.events + new_events, days=until)

    def ideal_arm(self, people: Mixture, exposure: Exposure) -> IdealArm:
        """One person with the mean rate stands for all."""
        events = np.exp(people.means) @ people.shares * exposure.longest
        return IdealArm(np.ones(1), values=np.array([events]), days=np.array([exposure.longest]))

    def steady_process(self, means: Floats, shapes: Floats, days: float) -> EventProcess:
        return EventProcess(rates=np.exp(means), dispersion=shapes, horizon=None)
