"""What a method knows of a trial: counts and moments, and the people if it asks for them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import prod
from typing import Any, TypeVar

import numpy as np

from app.stats.arrays import Flags, Floats, Integers, safe_divide, total
from app.stats.core.arm_openings import ArmOpenings
from app.stats.core.baseline_sums import BaselineSums, as_terms, terms_for
from app.stats.core.people import People
from app.stats.core.records import Records
from app.stats.design.design import Design

# Equal outcomes can leave a spread this small, relative to their mean, through rounding alone.
_TRACE_OF_ROUNDING = 1e-14
# A followed person is not in the trial (0), has no news (1), has had no event (2), or has (3).
_LEVELS_OF_PROGRESS = 4

_Analysis = TypeVar("_Analysis")


def origin_of(design: Design, values: Floats) -> float:
    """Choose what outcomes are summed as distances from, so that large ones lose no digits."""
    if design.outcome.kind.has_scale and values.size:
        return float(np.median(values))
    return 0.0


def level_counts(design: Design, baseline: Floats) -> tuple[int, ...]:
    """Count each variable's levels, with as many sites as (variable, participant) values show.

    Where anyone's level is not known, that counts as one more.
    """
    site = design.variables.site
    sites = 0 if site is None else int(baseline[site].max(initial=0))
    counts = list(design.variables.level_counts(sites))
    for position, variable in enumerate(design.variables.variables):
        if variable.levels and np.isnan(baseline[position]).any():
            counts[position] += 1
    return tuple(counts)


@dataclass(frozen=True)
class Moments:
    """The known outcomes of each (arm, stratum, batch), over all stages."""

    count: Floats
    mean: Floats
    """It is measured from the tally's origin, and is 0 where nothing is known."""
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
    """The sums of the known outcomes, each less `origin`."""
    squares: Floats
    """The sums of the known outcomes' squared deviations from their cell's mean."""
    arrivals: Floats
    origin: float = 0.0
    """It is taken off every outcome, so that large values with a small spread keep their digits."""
    baseline: BaselineSums | None = None
    read_people: Callable[[], People] | None = None
    """A simulation has it only for a method that needs people."""
    own_openings: ArmOpenings | None = None
    """A simulation has them if its trials drop arms, since each then has its own."""
    _analyses: list[tuple[Design, Any]] = field(default_factory=list, init=False, repr=False)

    def analysed(
        self, design: Design, analyse: Callable[[Design, "Tally"], _Analysis]
    ) -> _Analysis:
        """Analyse it once, though its look, its plan and its summary each ask for that."""
        if not self._analyses or self._analyses[0][0] is not design:
            # The analysis gets a copy, so that the two hold no circle and are freed at once.
            self._analyses[:] = [(design, analyse(design, replace(self)))]
        analysis: _Analysis = self._analyses[0][1]
        return analysis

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

    def openings(self, design: Design) -> ArmOpenings:
        return self.own_openings or ArmOpenings.of(design)

    def of_first_arms(self, count: int) -> "Tally":
        """Leave out the arms that have yet to be added, from a tally that has its people."""
        people = self.people
        if people.chances is not None:
            people = replace(people, chances=people.chances[:count])
        return replace(self._of_arms(list(range(count))), read_people=lambda: people)

    def of_stages(self, is_kept: Flags) -> "Tally":
        """Count only the people of these (stage, batch) stages. `arrivals` is left as it is."""
        is_kept = is_kept[:, None, None]
        return replace(
            self,
            enrolled=self.enrolled * is_kept,
            observed=self.observed * is_kept,
            sums=self.sums * is_kept,
            squares=self.squares * is_kept,
        )

    def of_comparison(self, arm: int) -> "Tally":
        """Keep only the control and this arm. A tally of two arms is given back as it is."""
        if self.enrolled.shape[1] == 2:
            return self
        return self._of_arms([0, arm])

    def _of_arms(self, arms: list[int]) -> "Tally":
        return Tally(
            enrolled=self.enrolled[:, arms],
            observed=self.observed[:, arms],
            sums=self.sums[:, arms],
            squares=self.squares[:, arms],
            arrivals=self.arrivals[:, arms],
            origin=self.origin,
        )

    def moments(self, *, within_stages: bool = False) -> Moments:
        """Pool the stages. `within_stages` leaves out the spread between the stages' means."""
        count = total(self.observed)
        mean = safe_divide(total(self.sums), count)
        squares = total(self.squares)
        if within_stages:
            stages_with_outcomes = total(np.minimum(self.observed, 1))
            freedom = count - stages_with_outcomes
        else:
            between_stages = total(self.observed * (self.stage_means - mean) ** 2)
            squares = squares + between_stages
            freedom = np.maximum(count - 1, 0)
        is_real_spread = squares > count * (_TRACE_OF_ROUNDING * mean) ** 2
        return Moments(count=count, mean=mean, squares=squares * is_real_spread, freedom=freedom)


def tally_records(design: Design, records: Records, stage: int) -> Tally:
    """Tally what `records` had shown by the close of `stage`, as a batch of one."""
    records = records.known_by(design, stage)
    shape = (stage, len(design.arms), len(design.strata), 1)
    cells_per_stage = len(design.arms) * len(design.strata)
    cells_within_stage = records.arm * len(design.strata) + records.stratum
    cells = (records.stage - 1) * cells_per_stage + cells_within_stage

    def sum_by_cell(places: Integers, weights: Floats | None = None) -> Floats:
        totals = np.bincount(places, weights=weights, minlength=stage * cells_per_stage)
        return totals.astype(np.float64)

    enrolled = records.stage <= stage
    known = records.stage + records.delay <= stage
    known_cells = cells[known]
    values = records.value[known]
    origin = origin_of(design, values)
    values = values - origin

    observed = sum_by_cell(known_cells)
    sums = sum_by_cell(known_cells, values)
    if design.outcome.kind.has_scale:
        # A second pass takes the rounding of a long sum back out.
        rough_means = safe_divide(sums, observed)
        sums = observed * rough_means + sum_by_cell(known_cells, values - rough_means[known_cells])
    deviations = values - safe_divide(sums, observed)[known_cells]
    delays = records.delay[known].astype(np.intp)
    cells_by_delay = delays * cells_per_stage + cells_within_stage[known]

    baseline = None
    if records.baseline is not None and not design.is_scored:
        # Numbers are standardised over everyone enrolled, with or without an outcome.
        of_enrolled = records.baseline[:, enrolled]
        counts = level_counts(design, of_enrolled)
        enrolling_stages = min(stage, len(design.stages))
        baseline = BaselineSums(terms_for(counts), (enrolling_stages, *shape[1:]))
        baseline.add(
            stages=records.stage[known] - 1,
            cells=cells_within_stage[known],
            outcomes=values,
            values=as_terms(of_enrolled, counts)[:, known[enrolled]],
        )
    return Tally(
        enrolled=sum_by_cell(cells[enrolled]).reshape(shape),
        observed=observed.reshape(shape),
        sums=sums.reshape(shape),
        squares=sum_by_cell(known_cells, deviations**2).reshape(shape),
        arrivals=sum_by_cell(cells_by_delay).reshape(shape),
        origin=origin,
        baseline=baseline,
        read_people=partial(records.people_at, stage, design.readouts),
    )


def tally_people(design: Design, people: People, stage: int) -> Tally:
    """Count the people and their events, for an outcome that is followed.

    Such an outcome has no spread about a mean and no one delay, so those parts are 0.
    """
    batch = people.arm.shape[-1]
    shape = (stage, len(design.arms), len(design.strata), batch)
    # The transposes lie in order in a simulation's memory, so flattening them copies nothing.
    events = people.value.T
    has_outcome = people.has_outcome.T

    # One pass counts everyone, into slots that are (stage, arm, stratum, batch, progress).
    progress = people.in_trial.T.astype(np.int8)
    progress += has_outcome
    progress += has_outcome & (events > 0)
    slots = people.arm.T + (people.stage - 1) * len(design.arms)
    if len(design.strata) > 1:
        slots = slots * len(design.strata) + people.stratum.T
    slots *= _LEVELS_OF_PROGRESS * batch
    slots += _LEVELS_OF_PROGRESS * np.arange(batch)[:, None]
    slots += progress
    counts = np.bincount(slots.ravel(), minlength=_LEVELS_OF_PROGRESS * prod(shape))
    by_progress = counts.astype(np.float64).reshape(-1, _LEVELS_OF_PROGRESS).T
    _, without_news, without_event, with_event = by_progress

    # That has counted each person's first event, which is all that a time to an event has.
    had_more = np.flatnonzero(has_outcome & (events > 1))
    their_cells = slots.take(had_more) // _LEVELS_OF_PROGRESS
    later_events = np.bincount(their_cells, events.take(had_more) - 1, prod(shape))
    return Tally(
        enrolled=(without_news + without_event + with_event).reshape(shape),
        observed=(without_event + with_event).reshape(shape),
        sums=(with_event + later_events).reshape(shape),
        squares=np.zeros(shape),
        arrivals=np.zeros(shape),
        read_people=lambda: people,
    )


def shares_assigned(enrolled: Floats) -> Floats:
    """Give each arm's share of (arm, ...) counts, or equal shares where there is nobody.

    They stand in for probabilities that were not recorded.
    """
    people = total(enrolled)
    return np.where(people > 0, safe_divide(enrolled, people), 1 / len(enrolled))
