"""One trial's participants as arrays, and what was known of them when each stage closed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from app.stats.arrays import Flags, Floats, Integers
from app.stats.core.people import Calendar, People
from app.stats.design.baseline import BaselineValues
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY, OutcomeSpec


class EarlierReports(NamedTuple):
    """The reports of a count or a time to an event that a later one has followed."""

    record: Integers
    """Whose each is, as a position among the records."""
    value: Floats
    days: Floats
    delay: Floats

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[int, float, float | None, int]]) -> Self:
        record, value, days, delay = np.array(rows, dtype=np.float64).reshape(-1, 4).T
        return cls(record.astype(np.intp), value=value, days=days, delay=delay)

    def only(self, is_kept: Flags) -> "EarlierReports":
        """Keep the reports of these records, whose positions then close up."""
        stays = is_kept[self.record]
        new_positions = np.cumsum(is_kept) - 1
        return EarlierReports(
            record=new_positions[self.record[stays]],
            value=self.value[stays],
            days=self.days[stays],
            delay=self.delay[stays],
        )


class NamedValues(NamedTuple):
    """Everyone's value of a readout or a secondary outcome. `Records` documents each field."""

    value: Floats
    delay: Floats
    days: Floats | None = None
    earlier: EarlierReports | None = None

    @classmethod
    def none_yet(cls, outcome: OutcomeSpec, people: int) -> Self:
        """Make the arrays for so many people, to be filled in by `put`."""
        days = np.full(people, np.nan) if outcome.kind.is_followed else None
        return cls(value=np.full(people, np.nan), delay=np.full(people, np.nan), days=days)

    def put(self, position: int, value: float, delay: int, days: float | None) -> None:
        self.value[position] = value
        self.delay[position] = delay
        if self.days is not None:
            self.days[position] = days


@dataclass(frozen=True)
class Records:
    """One trial's participants, as arrays with an entry for each.

    `value` and `delay` are NaN where no outcome came.
    """

    stage: Integers
    arm: Integers
    stratum: Integers
    value: Floats
    delay: Floats
    baseline: Floats | None = None
    """The values as corrected, if there are any, as (variable, participant). A null is NaN."""
    calendar: Calendar | None = None
    """A live trial gives it to a method that needs people."""
    chances: Floats | None = None
    """The probabilities of each one's stage and stratum, as (arm, participant), if given."""
    days: Floats | None = None
    """The days that `value` covers, for an outcome that is followed."""
    earlier: EarlierReports | None = None
    is_active: Flags | None = None
    """Who is still in follow-up. A live trial gives it where `until_told` goes by it."""
    named: Mapping[str, NamedValues] = field(default_factory=dict)
    """The readouts, and the secondary outcomes if they are to be analysed, by their names."""
    is_excluded: Flags | None = None
    """Whom a deviation leaves out of the per-protocol analysis."""

    @classmethod
    def from_rows(
        cls,
        rows: list[tuple[int, int, int, float | None, int | None]] | Floats,
        baseline: Sequence[BaselineValues] = (),
    ) -> "Records":
        """Make records from rows of stage, arm, stratum, value and delay."""
        columns = np.array(rows, dtype=np.float64).reshape(-1, 5).T
        stage, arm, stratum = columns[:3].astype(np.intp)
        value, delay = columns[3:]
        return cls(
            stage=stage,
            arm=arm,
            stratum=stratum,
            value=value,
            delay=delay,
            baseline=baseline_by_variable(baseline),
        )

    def of_outcome(self, name: str) -> Self:
        """Give the records as if this readout or secondary outcome were the only outcome."""
        if name == PRIMARY:
            return self
        return replace(self, **self.named[name]._asdict(), named={})

    def with_outcome(self, name: str, of_outcome: "Records") -> Self:
        """Put back the values of one outcome, from records that `of_outcome` gave."""
        values = NamedValues(
            of_outcome.value, of_outcome.delay, of_outcome.days, of_outcome.earlier
        )
        if name == PRIMARY:
            return replace(self, **values._asdict())
        return replace(self, named={**self.named, name: values})

    def only(self, is_kept: Flags) -> Self:
        """Keep these participants."""
        changed: dict[str, Any] = {}
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                changed[name] = values[..., is_kept]
        if self.earlier is not None:
            changed["earlier"] = self.earlier.only(is_kept)
        if self.calendar is not None:
            days = self.calendar.enrolment_days[is_kept]
            changed["calendar"] = self.calendar._replace(enrolment_days=days)
        kept = replace(self, **changed)
        for name in self.named:
            kept = kept.with_outcome(name, self.of_outcome(name).only(is_kept))
        return kept

    def has_come_by(self, stage: int) -> Flags:
        """Say of each record whether its value falls in this stage or an earlier one."""
        return self.stage + self.delay <= stage

    def with_missing_given(self, design: Design) -> Self:
        """Give the design's `if_missing`, in the last stage, to all with no outcome by then."""
        value = design.outcome.value_if_missing
        if value is None:
            return self
        has_come = self.has_come_by(design.horizon)
        return replace(
            self,
            value=np.where(has_come, self.value, value),
            delay=np.where(has_come, self.delay, design.horizon - self.stage),
        )

    def with_plan(self, plan: Floats) -> Self:
        """Give each one their probabilities in a (stage, arm, stratum, 1) plan.

        Those of a stage that the plan does not reach get the last stage's, which nothing reads.
        """
        stages = np.minimum(self.stage, len(plan)) - 1
        return replace(self, chances=plan[stages, :, self.stratum, 0].T)

    def with_delays(self, change: Callable[[Integers, Floats], Floats]) -> Self:
        """Change when every report came. `change` takes positions of records, and their delays."""
        earlier = self.earlier
        if earlier is not None:
            earlier = earlier._replace(delay=change(earlier.record, earlier.delay))
        return replace(self, delay=change(np.arange(len(self.stage)), self.delay), earlier=earlier)

    def no_sooner(self, least_delays: Floats | Integers) -> Self:
        """Delay each participant's reports by at least so many stages."""
        return self.with_delays(lambda people, delays: np.maximum(delays, least_delays[people]))

    def known_by(self, design: Design, stage: int) -> Self:
        """Give each one the follow-up that the analysis at the close of `stage` goes by.

        An outcome that comes once is left as it is, since its delay says when it was known.
        """
        if self.days is None:
            return self
        known = self._with_reports_by(stage)
        # The last stage's analysis is the final one, which always goes by the last contact.
        if design.outcome.follow_up == "until_told" and stage < design.horizon:
            return known.until_told(design, stage)
        return known

    def _with_reports_by(self, stage: int) -> Self:
        """Where the last report came after this stage, put the latest that had come by then."""
        earlier = self.earlier
        if earlier is None or self.days is None:
            return self
        last_is_pending = ~self.has_come_by(stage)
        had_come = self.stage[earlier.record] + earlier.delay <= stage
        usable = np.flatnonzero(had_come & last_is_pending[earlier.record])
        longest_first = usable[np.argsort(-earlier.days[usable], kind="stable")]
        records, first_places = np.unique(earlier.record[longest_first], return_index=True)
        chosen = longest_first[first_places]

        def with_chosen(of_last: Floats, of_earlier: Floats) -> Floats:
            merged = of_last.copy()
            merged[records] = of_earlier[chosen]
            return merged

        return replace(
            self,
            value=with_chosen(self.value, earlier.value),
            days=with_chosen(self.days, earlier.days),
            delay=with_chosen(self.delay, earlier.delay),
            earlier=None,
        )

    def until_told(self, design: Design, stage: int) -> Self:
        """Take the active people with no event to have been free of it until the stage closed."""
        if self.calendar is None or self.is_active is None or self.days is None:
            return self
        outcome = design.outcome
        in_trial = self.calendar.cut_day(stage) - self.calendar.enrolment_days
        has_come = self.has_come_by(stage)
        # While a report would be held back, the lack of one tells nothing.
        would_be_told = self.is_active & (in_trial >= (outcome.counts_after_days or 0))
        is_assumed = would_be_told & (self.stage <= stage) & ~(has_come & (self.value > 0))
        assumed_days = np.minimum(in_trial, outcome.due_after_days or np.inf)
        days = np.maximum(assumed_days, np.where(has_come, self.days, 0))
        return replace(
            self,
            value=np.where(is_assumed, 0, self.value),
            days=np.where(is_assumed, days, self.days),
            delay=np.where(is_assumed, stage - self.stage, self.delay),
        )

    def people_at(self, stage: int, readouts: Sequence[str] = ()) -> People:
        """Give those enrolled by the close of `stage`, as a batch of one."""
        enrolled = self.stage <= stage
        has_come = self.has_come_by(stage)
        calendar = self.calendar
        readout_values = None
        readout_delays = None
        if readouts:
            values = np.array([self.named[name].value for name in readouts])
            delays = np.array([self.named[name].delay for name in readouts])
            is_known = self.stage + delays <= stage
            readout_values = np.where(is_known, values, np.nan)[:, enrolled, None]
            readout_delays = np.where(is_known, delays, -1).astype(np.intp)[:, enrolled, None]
        return People(
            stage=self.stage[enrolled],
            in_trial=enrolled[enrolled, None],
            arm=self.arm[enrolled, None],
            stratum=self.stratum[enrolled, None],
            value=np.where(has_come, self.value, np.nan)[enrolled, None],
            baseline=None if self.baseline is None else self.baseline[:, enrolled, None],
            enrolment_day=calendar.enrolment_days[enrolled, None] if calendar else None,
            cut_day=calendar.cut_day(stage) if calendar else None,
            days=None if self.days is None else self.days[enrolled, None],
            chances=None if self.chances is None else self.chances[:, enrolled, None],
            readouts=readout_values,
            readout_delays=readout_delays,
        )

    def outcomes_after(self, stage: int) -> int:
        """Count the outcomes that came after the close of `stage`."""
        return int(np.count_nonzero(self.stage + self.delay > stage))


def baseline_by_variable(baseline: Sequence[BaselineValues]) -> Floats | None:
    """Turn each person's baseline values into (variable, person), or None if there are none."""
    if not baseline or not baseline[0]:
        return None
    return np.array(baseline, dtype=np.float64).T
