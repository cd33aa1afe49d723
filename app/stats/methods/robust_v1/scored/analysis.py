"""The scored analysis of a batch of trials, as looks, reports and simulations ask for it."""

from functools import cached_property
from math import prod

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.core.tally import Tally, shares_assigned
from app.stats.design.design import Design
from app.stats.measures.interface import Measure
from app.stats.methods.robust_v1.scored.comparison import Comparison
from app.stats.methods.robust_v1.scored.exact_test import one_sided_z
from app.stats.methods.robust_v1.scored.participants import Participants


class ScoredAnalysis:
    def __init__(self, design: Design, tally: Tally) -> None:
        self._design = design
        people = tally.people
        self._tally = tally
        if people.chances is None and design.allocation.adapts and len(design.stages) > 1:
            # The probabilities were not recorded, so the arms' real shares stand in.
            people = people.with_plan(np.array(list(map(shares_assigned, tally.enrolled))))
        if (np.diff(people.stage) < 0).any():
            people = people.only(np.argsort(people.stage, kind="stable"))
        self.people = people
        self._openings = tally.openings(design)
        self.participants = Participants(design, people, self._openings)
        self._comparisons: dict[int, Comparison] = {}
        self.included: Flags = np.ones(tally.enrolled.shape[2:], np.bool_)

    def comparison(self, arm: int) -> Comparison:
        if arm not in self._comparisons:
            design = self._design
            self._comparisons[arm] = Comparison(design, self.participants, arm, design.measure)
        return self._comparisons[arm]

    def overall(self, arm: int = 1) -> Effect:
        return self.comparison(arm).effect

    def by_measure(self, arm: int, measure: Measure) -> Effect:
        """Give the arm's effect by another of the outcome's measures."""
        return Comparison(self._design, self.participants, arm, measure).effect

    def by_stratum(self, arm: int = 1) -> Effect:
        """Analyse each stratum's people by themselves. This is for a batch of one."""
        design = self._design
        if len(design.strata) == 1:
            return self.overall(arm).part(np.newaxis)
        by_stratum = [
            Comparison(design, people, arm, design.measure).effect.part(np.newaxis)
            for people in self._participants_by_stratum
        ]
        return Effect.joined(by_stratum)

    @cached_property
    def _participants_by_stratum(self) -> list[Participants]:
        # Within one stratum there is no stratum to adjust for.
        unstratified = self._design.changed(factors={})
        [strata] = self.people.stratum.T
        return [
            Participants(
                unstratified, self.people.only(np.flatnonzero(strata == stratum)), self._openings
            )
            for stratum in range(len(self._design.strata))
        ]

    def correlations(self) -> Floats:
        """Two comparisons covary through the controls whom they share."""
        comparisons = [self.comparison(arm) for arm in self._design.treatments]
        scaled = []
        for comparison in comparisons:
            se = np.where(comparison.effect.testable, comparison.effect.se, np.inf)
            scaled.append(comparison.error_shares / se[:, None])
        correlations: Floats = np.einsum("itp,jtp->ijt", scaled, scaled)
        return correlations

    def standardised_means(self) -> Floats:
        """A score has no mean to report, so these are NaN."""
        return np.full((len(self._design.arms), self.included.shape[-1]), np.nan)

    def information_fraction(self, arm: int = 1) -> Floats:
        """Give the share of the planned events, or else of what the finished trial would tell."""
        design = self._design
        tally = self._tally
        if design.plans_arm_changes:
            return self._fraction_side_by_side(arm)
        if design.measure.goes_by_events and design.outcome.planned_events:
            return total(tally.sums, (0, 1, 2)) / design.outcome.planned_events

        enrolled = total(tally.enrolled, (0, 2))
        people = total(enrolled)
        share_known = self._share_known(arm, enrolled[[0, arm]])
        return share_known * people / np.maximum(people, design.size)

    def _fraction_side_by_side(self, arm: int) -> Floats:
        """Give the fraction by this comparison's own places, which no other arm's drop changes."""
        openings = self._openings
        enrolled = total(self._tally.enrolled, 2)
        places = openings.places(total(enrolled, 1), arm)
        if self._design.measure.goes_by_events and self._design.outcome.planned_events:
            events = total(openings.side_by_side(total(self._tally.sums, 2), arm))
            return safe_divide(events, openings.planned_events * places.planned / openings.size)
        share_known = self._share_known(arm, openings.side_by_side(enrolled, arm))
        return share_known * safe_divide(places.filled, places.planned)

    def _share_known(self, arm: int, enrolled: Floats) -> Floats:
        """Give the share that is in hand of what these (control or arm, batch) people can tell."""
        in_hand = self.comparison(arm).outcomes_in_effect
        variance_in_full = total(1 / np.maximum(enrolled, 1))
        variance_now = total(safe_divide(np.ones_like(in_hand), in_hand))
        return variance_in_full / variance_now

    def compared(self) -> Floats:
        """Count those who have a weight in some comparison that has an estimate or a test."""
        participants = self.participants
        takes_part = np.zeros_like(participants.counts)
        for arm in self._design.treatments:
            comparison = self.comparison(arm)
            is_compared = comparison.effect.has_estimate | (self.exact_z(arm) != 0)
            takes_part |= (comparison.sample.weights > 0) & is_compared[:, None]

        shape = self._tally.observed.shape
        _, arms, strata, trials = shape
        cells = (participants.stages * arms + participants.arm) * strata + participants.strata
        places = cells * trials + np.arange(trials)[:, None]
        counts = np.bincount(places[takes_part], minlength=prod(shape))
        return counts.astype(np.float64).reshape(shape)

    def exact_z(self, arm: int = 1) -> Floats:
        comparison = self.comparison(arm)
        z = np.zeros_like(comparison.fit.estimate)
        if not self._design.measure.is_ratio:
            return z
        participants = self.participants
        for trial in np.flatnonzero(~comparison.fit.exists).tolist():
            blocks = participants.stages * len(self._design.strata) + participants.strata[trial]
            z[trial] = one_sided_z(self._design, comparison.sample, trial, blocks)
        return z
