"""How quickly a trial's information comes, and how much each person brings."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from app.stats.arrays import Floats, total
from app.stats.core.assumed_readouts import shares_newly_explained
from app.stats.core.delays import information_in_time
from app.stats.core.population import Population

# The months after enrolment at which the curves are worked out. Each is 0.7% past the last.
_MONTHS = np.append(0, np.geomspace(1e-3, 1e7, 3_300))


@dataclass(frozen=True)
class Pace:
    """Recruitment is steady. A person's values come at the same pace on every arm."""

    per_month: float
    follow_up_months: float
    """From the last enrolment to the end."""
    variances: Floats
    """The variance of one whole outcome on each arm."""
    of_outcome: Floats
    """The running integral, over `_MONTHS`, of the share of an outcome that is known."""
    of_readouts: list[Floats] = field(default_factory=list)
    readout_shares: list[float] = field(default_factory=list)
    correction: float = 1
    """How many times larger the real analysis's variance was found to be."""

    @classmethod
    def of(cls, population: Population, per_month: float, follow_up_months: float) -> Self:
        """Take the pace of a scenario in months."""

        def integral(known: Floats) -> Floats:
            return _running_integral(total(known.mean(axis=0) * population.shares))

        variances = population.variances(population.average_means(population.mean_stage))
        readouts = population.readouts
        return cls(
            per_month=per_month,
            follow_up_months=follow_up_months,
            variances=total(variances * population.shares, (1, 2)),
            of_outcome=integral(population.share_known_after(_MONTHS)),
            of_readouts=[integral(each.timetable.counted_after(_MONTHS)) for each in readouts],
            readout_shares=shares_newly_explained(readouts) if readouts else [],
        )

    @classmethod
    def with_a_steady_wait(cls, arms: int, people_waiting: float) -> Self:
        """Give the pace at which every outcome comes once so many more people have enrolled."""
        return cls(
            per_month=1,
            follow_up_months=people_waiting,
            variances=np.ones(arms),
            of_outcome=np.maximum(_MONTHS - people_waiting, 0),
        )

    def outcomes_in_effect(self, month: Floats, ends: Floats, shares: Floats) -> Floats:
        """Count the whole outcomes that would tell as much as is known in each trial's `month`.

        `ends` has a 0 and then each stage's last month, and `shares` has the share of each stage's
        people who are counted. Both are (stage, batch).
        """

        def people_with(integral: Floats) -> Floats:
            since_each_end = np.interp(month - ends, _MONTHS, integral)
            return self.per_month * total(shares * -np.diff(since_each_end, axis=0))

        with_readouts = [people_with(integral) for integral in self.of_readouts]
        return information_in_time(people_with(self.of_outcome), with_readouts, self.readout_shares)


def _running_integral(values: Floats) -> Floats:
    """Integrate over `_MONTHS` by the trapezoidal rule."""
    return np.append(0, np.cumsum(np.diff(_MONTHS) * (values[1:] + values[:-1]) / 2))
