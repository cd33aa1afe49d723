"""What a plan is made from, and how precise each comparison would be under it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total

# Stands in for no information at all: the variance is then vast, but finite.
NEXT_TO_NOTHING = 1e-30


@dataclass(frozen=True)
class PlanningFacts:
    """What a plan is made from, as estimated at an interim or taken as true by the oracle."""

    shares: Floats
    """Each stratum's share of the people, as (stratum, batch)."""
    variances: Floats
    """The outcomes' variances in units of `scale`, as (arm, stratum, batch)."""
    scale: Floats
    """It is (batch,)."""
    known: Floats
    """The chance that an outcome is known by the end, as (stage, arm, stratum, batch)."""
    used: Floats
    """The past probabilities, as (closed stage, arm, stratum, batch)."""
    sizes: Floats
    """The people in each enrolling stage, closed or not."""

    def take(self, trials: Flags) -> "PlanningFacts":
        """Keep only these trials of the batch."""
        return replace(
            self,
            shares=self.shares.compress(trials, axis=-1),
            variances=self.variances.compress(trials, axis=-1),
            scale=self.scale.compress(trials, axis=-1),
            known=self.known.compress(trials, axis=-1),
            used=self.used.compress(trials, axis=-1),
        )

    def of_arms(self, arms: list[int]) -> "PlanningFacts":
        """Keep only these arms."""
        if len(arms) == len(self.variances):
            return self
        return replace(
            self, variances=self.variances[arms], known=self.known[:, arms], used=self.used[:, arms]
        )

    @property
    def closed_stages(self) -> int:
        return len(self.used)

    @property
    def stage_shares(self) -> Floats:
        """Give each stage's share of the people, as (stage, 1, 1, 1)."""
        return (self.sizes / max(self.sizes.sum(), 1))[:, None, None, None]

    @cached_property
    def person_yields(self) -> Floats:
        """Give the information that one person brings, as (stage left, arm, stratum, batch)."""
        return self.known[self.closed_stages :] / self.variances

    @cached_property
    def yields(self) -> Floats:
        """Give the information that a whole stage would bring to each arm, in the same shape."""
        return self.stage_shares[self.closed_stages :] * self.person_yields

    @cached_property
    def secured(self) -> Floats:
        """Give the information that the closed stages bring, as (comparison, stratum, batch)."""
        closed_yields = (self.stage_shares * self.known / self.variances)[: self.closed_stages]
        return np.maximum(total(_stage_information(closed_yields * self.used)), NEXT_TO_NOTHING)

    def information(self, plan: Floats) -> Floats:
        """Give the information by the end under this plan, as (comparison, stratum, batch)."""
        return self.secured + total(_stage_information(self.yields * plan))

    def variance(self, plan: Floats) -> Floats:
        """Give N times the variance within strata under this plan, as (comparison, batch)."""
        return self.scale * total(self.shares / self.information(plan), 1)


def _stage_information(arm_information: Floats) -> Floats:
    """Compare the arms within each stage, to give (stage, comparison, stratum, batch)."""
    control = arm_information[:, :1]
    treated = arm_information[:, 1:]
    return safe_divide(control * treated, control + treated)


def most_precise(facts: PlanningFacts, floor: float) -> Floats:
    """Give the `power` plan: the least sum of the comparisons' variances, stage by stage."""
    arrival_chances = facts.known[facts.closed_stages :]
    wanted = np.sqrt(facts.variances / np.maximum(arrival_chances, NEXT_TO_NOTHING))
    # The control takes part in every comparison.
    comparisons = wanted.shape[1] - 1
    wanted[:, 0] *= np.sqrt(comparisons)
    return with_floor(wanted, floor)


def with_floor(wanted: Floats, floor: float) -> Floats:
    """Give the arms shares in proportion to `wanted`, but none under `floor`.

    Both are (stage, arm, stratum, batch). Raising one arm to the floor can push another under it,
    so the rest is shared out again until none is.
    """
    arms = wanted.shape[1]
    plan = wanted / total(wanted, 1)[:, None]
    for _ in range(arms - 1):
        if not (plan < floor).any():
            break
        is_above = plan > floor
        still_wanted = wanted * is_above
        left_to_share = 1 - floor * (plan <= floor).sum(axis=1, keepdims=True)
        shared_out = safe_divide(still_wanted, total(still_wanted, 1)[:, None]) * left_to_share
        plan = np.where(is_above, shared_out, floor)
    return np.maximum(plan, floor)
