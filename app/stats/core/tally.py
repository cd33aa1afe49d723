"""What a method knows of a trial: counts and moments, and the people if it asks for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from app.stats.arrays import Floats, Integers, safe_divide, total
from app.stats.core.baseline_sums import BaselineSums, as_terms, terms_for
from app.stats.core.people import Calendar, People
from app.stats.design.baseline import BaselineValues
from app.stats.design.design import Design

# Equal outcomes can leave a spread this small, relative to their mean, through rounding alone.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Records:
    """One entry a participant. `value` and `delay` are NaN where no outcome came."""

    stage: Integers
    arm: Integers
    stratum: Integers
    value: Floats
    delay: Floats
    baseline: Floats | None = None
    """(variable, participant), as corrected; NaN for a null. None if there are no values."""
    calendar: Calendar | None = None
    """A live trial gives it to a method that needs people."""

    @classmethod
    def from_rows(
        cls,
        rows: list[tuple[int, int, int, float | None, int | None]] | Floats,
        baseline: Sequence[BaselineValues] = (),
    ) -> "Records":
        """From rows of stage, arm, stratum, value and delay."""
        columns = np.array(rows, dtype=np.float64).reshape(-1, 5).T
        stage, arm, stratum = columns[:3].astype(np.intp)
        return cls(stage, arm, stratum, columns[3], columns[4], by_variable(baseline))

    def people_at(self, stage: int) -> People:
        """Give those enrolled by the close of `stage`, as a batch of one."""
        enrolled = self.stage <= stage
        has_come = self.stage + self.delay <= stage
        calendar = self.calendar
        return People(
            stage=self.stage[enrolled],
            in_trial=enrolled[enrolled, None],
            arm=self.arm[enrolled, None],
            stratum=self.stratum[enrolled, None],
            value=np.where(has_come, self.value, np.nan)[enrolled, None],
            baseline=None if self.baseline is None else self.baseline[:, enrolled, None],
            enrolment_day=calendar.enrolment_days[enrolled, None] if calendar else None,
            cut_day=calendar.cut_day(stage) if calendar else None,
        )

    def outcomes_after(self, stage: int) -> int:
        return int(np.count_nonzero(self.stage + self.delay > stage))


def origin_of(design: Design, values: Floats) -> float:
    """Outcomes are summed as distances from this, so that large ones lose no digits."""
    if design.outcome.kind.has_scale and values.size:
        return float(np.median(values))
    return 0.0


def by_variable(baseline: Sequence[BaselineValues]) -> Floats | None:
    return np.array(baseline, dtype=np.float64).T if baseline and baseline[0] else None


def level_counts(design: Design, baseline: Floats) -> tuple[int, ...]:
    """With as many sites as the (variable, participant) values show."""
    site = design.variables.site
    sites = 0 if site is None else int(baseline[site].max(initial=0))
    return design.variables.level_counts(sites)


@dataclass(frozen=True)
class Moments:
    """The known outcomes of each (arm, stratum, batch), over all stages."""

    count: Floats
    mean: Floats
    """Measured from the tally's origin; 0 where nothing is known."""
    squares: Floats
    """The sum of squared deviations, about each stage's own mean if taken within stages."""
    freedom: Floats
    """The degrees of freedom of `squares`."""


@dataclass(frozen=True)
class Tally:
    """What is known at the close of a stage.

    Arrays are (stage of enrolment, arm, stratum, batch), except that the first axis of `arrivals`
    is the delay. All trials of a batch have stages of the same sizes.
    """

    enrolled: Floats
    observed: Floats
    sums: Floats
    """Of the known outcomes, each less `origin`."""
    squares: Floats
    """Of the known outcomes' deviations from their cell's mean."""
    arrivals: Floats
    origin: float = 0.0
    """Taken off every outcome, so that large values with a small spread keep their digits."""
    baseline: BaselineSums | None = None
    read_people: Callable[[], People] | None = None
    """A simulation has it only for a method that needs people."""

    @cached_property
    def people(self) -> People:
        if self.read_people is None:
            raise TypeError("This tally has no people. Its method must say that it `needs_people`.")
        return self.read_people()

    @property
    def stage(self) -> int:
        return len(self.enrolled)

    @property
    def stage_sizes(self) -> Floats:
        return total(self.enrolled[..., 0], (1, 2))

    @property
    def stratum_sizes(self) -> Floats:
        return total(self.enrolled, (0, 1))

    @property
    def stage_means(self) -> Floats:
        return safe_divide(self.sums, self.observed)

    def of_comparison(self, arm: int) -> "Tally":
        """The control and this arm alone."""
        if self.enrolled.shape[1] == 2:
            return self
        arrays = self.enrolled, self.observed, self.sums, self.squares, self.arrivals
        enrolled, observed, sums, squares, arrivals = (x[:, [0, arm]] for x in arrays)
        return Tally(enrolled, observed, sums, squares, arrivals, self.origin)

    def moments(self, *, within_stages: bool = False) -> Moments:
        count = total(self.observed)
        mean = safe_divide(total(self.sums), count)
        squares = total(self.squares)
        if within_stages:
            freedom = count - total(np.minimum(self.observed, 1))
        else:
            squares = squares + total(self.observed * (self.stage_means - mean) ** 2)
            freedom = np.maximum(count - 1, 0)
        squares = squares * (squares > count * (_ROUNDING * mean) ** 2)
        return Moments(count, mean, squares, freedom)


def tally_records(design: Design, records: Records, stage: int) -> Tally:
    """A batch of one: what `records` had shown by the close of `stage`."""
    shape = (stage, len(design.arms), len(design.strata), 1)
    within_stage = records.arm * len(design.strata) + records.stratum
    cells_a_stage = len(design.arms) * len(design.strata)
    cells = (records.stage - 1) * cells_a_stage + within_stage

    def add_up(where: Integers, weights: Floats | None = None) -> Floats:
        return np.bincount(where, weights, stage * cells_a_stage).astype(np.float64)

    known = records.stage + records.delay <= stage
    known_cells, values = cells[known], records.value[known]
    origin = origin_of(design, values)
    values = values - origin
    observed, sums = add_up(known_cells), add_up(known_cells, values)
    if design.outcome.kind.has_scale:
        # A second pass takes the rounding of a long sum back out.
        rough_means = safe_divide(sums, observed)
        sums = observed * rough_means + add_up(known_cells, values - rough_means[known_cells])
    deviations = values - safe_divide(sums, observed)[known_cells]
    delays = records.delay[known].astype(np.intp)
    baseline = None
    if records.baseline is not None:
        enrolled = records.stage <= stage
        given = records.baseline[:, enrolled]
        counts = level_counts(design, given)
        baseline = BaselineSums(terms_for(counts), (min(stage, len(design.stages)), *shape[1:]))
        terms = as_terms(given, counts)[:, known[enrolled]]
        baseline.add(records.stage[known] - 1, within_stage[known], values, terms)
    return Tally(
        enrolled=add_up(cells[records.stage <= stage]).reshape(shape),
        observed=observed.reshape(shape),
        sums=sums.reshape(shape),
        squares=add_up(known_cells, deviations**2).reshape(shape),
        arrivals=add_up(delays * cells_a_stage + within_stage[known]).reshape(shape),
        origin=origin,
        baseline=baseline,
        read_people=partial(records.people_at, stage),
    )


def shares_assigned(enrolled: Floats) -> Floats:
    """What stands in for probabilities that were not recorded, from (arm, ...) counts."""
    people = total(enrolled)
    return np.where(people > 0, safe_divide(enrolled, people), 1 / len(enrolled))
