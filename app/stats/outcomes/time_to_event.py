"""An outcome that is the time to an event, such as death.

A value of 1 is the event on its day. A value of 0 says that there was none up to its day.
"""

from collections.abc import Iterator, Mapping
from math import log, log1p
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from app.common.errors import Mistake
from app.common.wording import ABSENT, percent
from app.stats.arrays import Floats
from app.stats.measures.hazard_ratio import HAZARD_RATIO
from app.stats.measures.interface import EventProcess, Measure
from app.stats.measures.restricted_mean import RESTRICTED_MEAN
from app.stats.measures.risk_at_horizon import RISK_AT_HORIZON
from app.stats.outcomes.assumptions import (
    DAYS_A_MONTH,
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

# An ideal arm's follow-up is cut into this many steps.
_STEPS = 2_000
# Survival is kept above this, so that its logarithm is finite.
_LEAST_SURVIVAL = 1e-200
# No simulated event comes later than e to this power, in days.
_LATEST_LOG_DAY = 50.0


class TimeToEvent(FollowedOutcome):
    name = "time_to_event"
    measures = (HAZARD_RATIO, RISK_AT_HORIZON, RESTRICTED_MEAN)
    better_choices = ("longer", "shorter")
    own_fields = ("horizon_days", "planned_events", "follow_up", "contact_every_days")
    words = OutcomeWords(
        type_label="The time to an event",
        summary_heading="Events (share)",
        cell_advice="Give 1 for the event, or 0 for none so far.",
    )
    can_be_far = False
    ends_with_event = True
    assumed_figures: ClassVar[Mapping[str, AssumedFigure]] = {
        "median_months": AssumedFigure(heading="Median, months", question="median, in months"),
        "risk": AssumedFigure(heading="Risk", question="chance of the event, from 0 to 1"),
        "by_months": AssumedFigure(heading="By month", question="month by which that risk holds"),
        "weibull_shape": AssumedFigure(
            heading="Weibull shape", question="Weibull shape, or 1 for a steady hazard"
        ),
        "hazard_ratio": AssumedFigure(heading="Hazard ratio", question="hazard ratio"),
    }

    @classmethod
    def field_conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        measure = cls.measure_named(raw.get("measure"))
        horizon = raw.get("horizon_days")
        due = raw.get("due_after_days")
        if measure and measure.needs_horizon and horizon is None:
            detail = f"The measure {measure.name!r} needs the day that it is measured at."
            yield Mistake(("horizon_days",), detail)
        if isinstance(horizon, int | float) and isinstance(due, int | float) and horizon > due:
            detail = "Nobody is followed for this long. Give at most `due_after_days`."
            yield Mistake(("horizon_days",), detail)

    @classmethod
    def benefit_sign(cls, better: object, measure: Measure) -> int:
        longer_is_better = better == "longer"
        return 1 if longer_is_better == measure.in_days else -1

    def what_is_better(self) -> str:
        return f"the time to an event, where {self.fields.better} is better"

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return 0, 1

    @property
    def choices(self) -> Mapping[str, str]:
        return {"1": "The event happened", "0": "No event so far"}

    @property
    def cell_words(self) -> Mapping[str, int]:
        return {"1": 1, "event": 1, "0": 0, "no event": 0, "censored": 0}

    def value_mistake(self, value: GivenValue) -> str | None:
        if isinstance(value, str):
            return NOT_A_NUMBER
        if value in (0, 1):
            return None
        return (
            f"Give 1 for the event or 0 for none so far, not {value:.15g}. The time goes in `days`."
        )

    def days_mistakes(self, report: FollowUp) -> Iterator[Mistake]:
        return iter(())

    def value_in_words(self, stored: float, days: float | None = None) -> str:
        if days is None:
            return self.choices[f"{stored:g}"]
        if stored:
            return f"The event on day {days:.15g}"
        return f"No event up to day {days:.15g}"

    def summary(self, group: GroupSummary, show: ShowNumber) -> str:
        if group.events is None or not group.observed:
            return ABSENT
        return f"{group.events:,}/{group.observed:,} ({percent(group.events / group.observed)})"

    def counted_summary(self, group: GroupSummary, show: ShowNumber, *, with_sd: bool) -> str:
        return self.summary(group, show)

    def counted_summary_key(self, *, with_sd: bool) -> str:
        return "The people with the event, over those followed, however long for."

    def assumption_mistakes(self, arm: AssumedArm, *, is_control: bool) -> Iterator[Mistake]:
        yield from one_form_mistakes(
            arm,
            own=["median_months", "risk"],
            ratio="hazard_ratio",
            is_control=is_control,
            example='"median_months": 12, or "risk": 0.3, "by_months": 3',
        )
        if (arm.risk is None) != (arm.by_months is None):
            missing = "risk" if arm.risk is None else "by_months"
            yield Mistake((missing,), "Give both risk and by_months, or neither.")
        if arm.hazard_ratio is not None and arm.weibull_shape is not None:
            detail = "With a hazard ratio the arm has the control's shape; remove this."
            yield Mistake(("weibull_shape",), detail)

    def assumed_law(self, arm: AssumedArm, control: AssumedArm) -> ArmLaw:
        """The law is Weibull's: the cumulative hazard on day t is exp(mean) times t ** shape."""
        if arm.hazard_ratio is not None:
            of_control = self.assumed_law(control, control)
            return of_control._replace(mean=of_control.mean + log(arm.hazard_ratio))
        shape = arm.weibull_shape or 1.0
        risk = arm.risk or 0.5
        days = (arm.by_months or arm.median_months or 0) * DAYS_A_MONTH
        return ArmLaw(mean=log(-log1p(-risk)) - shape * log(days), shape=[shape])

    def draw_fates(self, rng: Generator, means: Floats, shapes: Floats) -> Floats:
        log_days = (np.log(rng.standard_exponential(means.shape)) - means) / shapes
        days: Floats = np.exp(np.clip(log_days, -_LATEST_LOG_DAY, _LATEST_LOG_DAY))
        return days

    def follow(
        self, rng: Generator, fates: Floats, before: FollowedPeople, until: Floats
    ) -> FollowedPeople:
        return FollowedPeople((fates <= until).astype(np.float64), days=np.minimum(fates, until))

    def ideal_arm(self, people: Mixture, exposure: Exposure) -> IdealArm:
        """Give an event and a last contact in each of many short steps, and a survivor."""
        needs_horizon = self.measure.needs_horizon
        last_day = exposure.longest
        if needs_horizon:
            last_day = float(self.fields.horizon_days or 0)
        edges = np.linspace(0, last_day, _STEPS + 1)
        hazards = np.exp(people.means) * edges[:, None] ** people.shapes[0]
        survival = np.maximum(np.exp(-hazards) @ people.shares, _LEAST_SURVIVAL)

        if needs_horizon:
            # The curve itself is the truth, whoever is followed for how long.
            at_risk = survival
            events = -np.diff(survival)
        else:
            # The hazard ratio is an average over the follow-up that the trial has.
            at_risk = survival * exposure.share_followed(edges)
            events = at_risk[:-1] * np.minimum(-np.diff(np.log(survival)), 1)
        last_contacts = -np.diff(at_risk) - events

        middles = (edges[:-1] + edges[1:]) / 2
        return IdealArm(
            weights=np.concatenate([events, last_contacts, at_risk[-1:]]),
            values=np.repeat([1.0, 0.0], [_STEPS, _STEPS + 1]),
            days=np.concatenate([middles, middles, edges[-1:]]),
        )

    def steady_process(self, means: Floats, shapes: Floats, days: float) -> EventProcess:
        horizon = self.fields.horizon_days
        if self.measure.needs_horizon:
            days = horizon or days
        rates = np.exp(means) * days ** (shapes - 1)
        return EventProcess(rates=rates, dispersion=0.0, horizon=horizon)
