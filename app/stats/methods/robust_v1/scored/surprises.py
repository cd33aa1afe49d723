"""What each readout tells of a person that was not known before it came.

A readout is regressed on the arm, the stage, the baseline and the earlier readouts' surprises,
among all who have it. Its residual is the person's surprise. The surprises average 0 on each arm,
but not among those whose outcome has come, and that gap is what the waiting people tell. A
treatment's effect on a readout stays in the arm's term, so it cannot reach the result.
"""

from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, all_of, safe_divide
from app.stats.design.readout import PEOPLE_TO_USE_A_READOUT
from app.stats.measures.sample import Sample, count_people, weighted_total
from app.stats.methods.robust_v1.scored.participants import Participants
from app.stats.methods.robust_v1.scored.regression import ScoreRegression

# Readouts are standardised to a size of at most 1, so a smaller surprise is only rounding.
_ROUNDING = 1e-9


class Surprise(NamedTuple):
    """One readout in one comparison. Its arrays are (trial, person) unless they say otherwise."""

    position: int
    """Its place among the design's readouts."""
    values: Floats
    """They are 0 for anybody who lacks the readout, and in a trial that does not use it."""
    regression: ScoreRegression
    sample: Sample
    """Those who have the readout, with their weights."""
    with_outcome: Floats
    """How many of them have the outcome too, as (arm, trial)."""
    is_used: Flags
    """It is (trial,)."""

    def penalty(self, readout_count: int) -> Floats:
        """Give what draws its slopes towards 0, as (trial,).

        It is as if one more person for each readout had shown no slope. Without that, a rare event
        that nobody with an outcome has had would get any slope at all, and many readouts would fit
        the noise of a few outcomes.
        """
        squares = weighted_total(self.sample.weights * self.values, self.values)
        return readout_count * safe_divide(squares, self.sample.weights.sum(axis=-1))


def surprises_of(people: Participants, arm: int, of_outcome: Sample) -> list[Surprise]:
    """Take the readouts in order, in the comparison of this treatment with the control.

    One that no trial of the batch has enough people for is left out.
    """
    treated = of_outcome.treated
    surprises: list[Surprise] = []
    for position, is_known in enumerate(people.has_readout):
        has_both = is_known & (of_outcome.weights > 0)
        treated_with_both = count_people(has_both & treated)
        controls_with_both = count_people(has_both) - treated_with_both
        with_outcome = np.array([controls_with_both, treated_with_both], np.float64)
        has_enough = all_of(with_outcome >= PEOPLE_TO_USE_A_READOUT)
        if not has_enough.any():
            continue

        readout = people.readout(position)
        sample = Sample(treated, people.weights(arm, treated, is_known), readout)
        earlier = [surprise.values for surprise in surprises]
        regression = ScoreRegression(sample, readout, people.stages, people.adjusters, earlier)

        is_surprising = (sample.weights > 0) & (np.abs(regression.raw_residuals) > _ROUNDING)
        is_used = has_enough & is_surprising.any(axis=-1)
        surprise = Surprise(
            position=position,
            values=regression.raw_residuals * (is_surprising & is_used[:, None]),
            regression=regression,
            sample=sample,
            with_outcome=with_outcome,
            is_used=is_used,
        )
        surprises.append(surprise)
    return surprises
