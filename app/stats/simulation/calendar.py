"""When the stages of a batch's trials end, and so in which stage each value first counts.

Recruitment keeps its rate, so a trial that saves places by dropping an arm has shorter stages from
then on. Its follow-up lasts as long as was planned.
"""

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Flags, Floats, Integers, running_total
from app.stats.core.timetable import Timetable
from app.stats.design.design import Design


class BatchCalendar:
    """Stages are counted from 0. Until an arm is dropped, one column serves the whole batch."""

    def __init__(self, design: Design, timetable: Timetable) -> None:
        self._design = design
        self._timetable = timetable
        self.ends = timetable.ends[:, None]
        """A 0, and then the month in which each stage ends, as (stage, batch)."""
        self.closes = timetable.closes[:, None]
        """The month in which each stage's data are cut, as (stage, batch)."""

    def resize(self, stage_sizes: Floats) -> None:
        """Move the dates to fit these (enrolling stage, batch) sizes."""
        design = self._design
        timetable = self._timetable
        months_a_place = timetable.ends[len(design.stages)] / design.size
        places_saved = np.zeros((design.horizon + 1, stage_sizes.shape[-1]))
        places_saved[1 : len(stage_sizes) + 1] = np.array(design.stages)[:, None] - stage_sizes
        months_saved = running_total(places_saved) * months_a_place
        self.ends = timetable.ends[:, None] - months_saved
        self.closes = timetable.closes[:, None] - months_saved[1:]

    def draw_enrolment(self, rng: Generator, stage: int, has_place: Flags) -> Floats:
        """Draw the months in which a stage's (person, batch) people enrol, in order.

        Those whose places were saved come last, and their month is infinite.
        """
        start, end = self.ends[stage : stage + 2]
        months = start + (end - start) * rng.random(has_place.shape)
        months[~has_place] = np.inf
        months.sort(axis=0)
        drawn: Floats = months
        return drawn

    def counting_stages(self, enrolled: Floats, entered: Floats, counts_after: float) -> Integers:
        """Give the stages in which (person, batch) values first count, or else the horizon."""
        stages = self._stages_of(entered)
        if not counts_after:
            return stages
        earliest_stages = self._stages_of(enrolled + counts_after)
        # The final analysis counts everything that has come.
        return np.maximum(stages, np.minimum(earliest_stages, len(self.closes) - 1))

    def _stages_of(self, months: Floats) -> Integers:
        stages = np.zeros(months.shape, np.int8)
        for close in self.closes:
            stages += close < months
        return stages.astype(np.intp)
