"""What a plan is made from, and how precise each comparison would be under it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total

# Stands in for no information at all: the variance is then vast, but finite.
NEXT_TO_NOTHING = 1e-30


@dataclass(frozen=True)
class PlanningFacts:
    """Estimated at an interim, or taken as true by the oracle."""

    shares: Floats
    """(stratum, batch)"""
    variances: Floats
    """(arm, stratum, batch), in units of `scale`."""
    scale: Floats
    """(batch,)"""
    known: Floats
    """(stage, arm, stratum, batch): the chance that an outcome is known by the end."""
    used: Floats
    """(closed stage, arm, stratum, batch)"""
    sizes: Floats
    """(stage,): the people in each enrolling stage, closed or not."""

    def take(self, trials: Flags) -> "PlanningFacts":
        batched = ("shares", "variances", "scale", "known", "used")
        return replace(self, **{x: getattr(self, x).compress(trials, axis=-1) for x in batched})

    def of_arms(self, arms: list[int]) -> "PlanningFacts":
        if len(arms) == len(self.variances):
            return self
        known, used = self.known[:, arms], self.used[:, arms]
        return replace(self, variances=self.variances[arms], known=known, used=used)

    @property
    def stage_shares(self) -> Floats:
        """(stage, 1, 1, 1)"""
        return (self.sizes / max(self.sizes.sum(), 1))[:, None, None, None]

    @cached_property
    def person_yields(self) -> Floats:
        """(stage left, arm, stratum, batch): the information that one person brings to an arm."""
        return self.known[len(self.used) :] / self.variances

    @cached_property
    def yields(self) -> Floats:
        return self.stage_shares[len(self.used) :] * self.person_yields

    @cached_property
    def secured(self) -> Floats:
        """(comparison, stratum, batch): the information that the closed stages will give."""
        closed = (self.stage_shares * self.known / self.variances)[: len(self.used)]
        return np.maximum(total(stage_information(closed * self.used)), NEXT_TO_NOTHING)

    def information(self, plan: Floats) -> Floats:
        """(comparison, stratum, batch), by the end."""
        return self.secured + total(stage_information(self.yields * plan))

    def variance(self, plan: Floats) -> Floats:
        """(comparison, batch): N times the variance within strata."""
        return self.scale * total(self.shares / self.information(plan), 1)


def stage_information(of_arms: Floats) -> Floats:
    """(stage, comparison, stratum, batch): each stage compares the arms by itself."""
    control, treated = of_arms[:, :1], of_arms[:, 1:]
    return safe_divide(control * treated, control + treated)


def most_precise(facts: PlanningFacts, floor: float) -> Floats:
    """The `power` plan: the least sum of the comparisons' variances, stage by stage."""
    known = facts.known[len(facts.used) :]
    wanted = np.sqrt(facts.variances / np.maximum(known, NEXT_TO_NOTHING))
    wanted[:, 0] *= np.sqrt(wanted.shape[1] - 1)
    return with_floor(wanted, floor)


def with_floor(wanted: Floats, floor: float) -> Floats:
    """(stage, arm, stratum, batch) shares in proportion, but none under `floor`."""
    plan = wanted / total(wanted, 1)[:, None]
    for _ in range(wanted.shape[1] - 1):
        if not (plan < floor).any():
            break
        free = wanted * (plan > floor)
        left = 1 - floor * (plan <= floor).sum(axis=1, keepdims=True)
        plan = np.where(plan > floor, safe_divide(free, total(free, 1)[:, None]) * left, floor)
    return np.maximum(plan, floor)
