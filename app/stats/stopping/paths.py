"""Where a z statistic can be after several looks without having crossed a boundary.

The statistics are taken to be jointly normal, with correlation sqrt(I_j / I_k) between looks with
information I_j < I_k. Their density is carried from look to look by Gauss-Legendre quadrature.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np
from scipy.special import roots_legendre

from app.stats.arrays import Flags, Floats, Integers
from app.stats.stopping.normal_chance import normal_chance

# A boundary past this is crossed by chance under once in 1e23, so later looks can ignore it.
REMOTE_BOUNDARY = 10.0

_FEWEST_NODES = 16
# These two bound the arrays that are worked on at one time, to keep them in the processor's cache.
_MOST_NUMBERS_PER_KERNEL = 2**17
_MOST_NODES_PER_GROUP = 2**15


def normal_density(z: Floats) -> Floats:
    # The steps write over one array, since new ones would take longer than the arithmetic.
    density = z * z
    density *= -0.5
    np.exp(density, out=density)
    density *= 1 / np.sqrt(2 * np.pi)
    return density


@dataclass(frozen=True)
class Paths:
    """The distribution of z over the trials still running after a look, when there is no effect."""

    information: Floats
    """The information at that look, as (batch,)."""
    nodes: Floats
    """Values of z between the two boundaries, as (node, batch)."""
    mass: Floats
    """The chance of being at each node, as (node, batch)."""

    @classmethod
    def first(cls, information: Floats, boundary: Floats, node_count: int) -> "Paths":
        """Give the paths after the first look."""
        nodes, weights = _quadrature_within(boundary, node_count)
        return cls(information, nodes, weights * normal_density(nodes))

    @classmethod
    def side_by_side(cls, looks: Sequence["Paths"]) -> "Paths":
        """Join the paths after several looks, so that each array's batch becomes (look, batch)."""
        return cls(
            information=np.stack([paths.information for paths in looks]),
            nodes=np.stack([paths.nodes for paths in looks], axis=1),
            mass=np.stack([paths.mass for paths in looks], axis=1),
        )

    def of_trials(self, trials: Integers) -> "Paths":
        """Give the paths of some trials of the batch."""
        return Paths(
            information=self.information.take(trials, -1),
            nodes=self.nodes.take(trials, -1),
            mass=self.mass.take(trials, -1),
        )

    def transition(self, information: Floats) -> tuple[Floats, Floats]:
        """Give the correlation and the spread of the step to a look with this information.

        The next z is the correlation times this one, plus a normal whose SD is the spread.
        """
        share_known = self.information / information
        return np.sqrt(share_known), np.sqrt(1 - share_known)

    def advance(self, information: Floats, boundary: Floats) -> "Paths":
        """Give the paths after the next look, which has this information and boundary."""
        node_count = len(self.nodes)
        nodes, weights = _quadrature_within(boundary, node_count)
        correlation, spread = self.transition(information)
        starts = self.nodes * (correlation / spread)
        # The density is symmetric about 0, so half of it is enough.
        ends = nodes[: node_count // 2] / spread
        density = np.empty_like(ends)
        rows_at_once = max(_MOST_NUMBERS_PER_KERNEL // starts.size, 1)
        for first_row in range(0, len(ends), rows_at_once):
            rows = slice(first_row, first_row + rows_at_once)
            kernel = normal_density(ends[rows, None] - starts)
            density[rows] = np.einsum("rnb,nb->rb", kernel, self.mass)
        mass = weights * np.concatenate([density, density[::-1]]) / spread
        return Paths(information, nodes, mass)

    def chance_above(self, information: Floats, z: Floats, effect: Floats) -> Floats:
        """Give the chance of reaching the next look and being above `z`, under a true `effect`.

        `effect` and the result are (case, batch), so that several cases share one call.
        """
        correlation, spread = self.transition(information)
        nodes = self.nodes[:, None]
        mean = effect * np.sqrt(self.information)
        # The masses are those under no effect, so they are reweighted.
        reweighting = nodes - mean / 2
        reweighting *= mean
        np.exp(reweighting, out=reweighting)
        shift = effect * np.sqrt(information) * spread - z / spread
        chances = normal_chance(nodes * (correlation / spread) + shift)
        chances *= reweighting
        chance: Floats = np.einsum("nc...,n...->c...", chances, self.mass)
        return chance


@dataclass(frozen=True)
class TrialGroup:
    """Trials of a batch that had the same number of looks and need the same number of nodes."""

    trials: Integers
    looks: Integers
    """The rows of the batch's arrays that hold each trial's looks, as (look, trial)."""
    node_count: int

    def pick(self, values: Floats) -> Floats:
        """Give the group's part of a (look, batch) array, as (look, trial)."""
        return values[self.looks, self.trials]


def group_trials(counted: Flags, information: Floats, reach: Floats) -> Iterator[TrialGroup]:
    """Sort a batch's trials into groups that can be worked on together, over the looks `counted`.

    The arrays are (look, batch), and no boundary is past its `reach`. A trial's nodes depend on
    that trial alone, so its numbers are the same in any batch.
    """
    counted_first = np.argsort(~counted, axis=0, kind="stable")
    look_counts = counted.sum(axis=0)
    for look_count in np.unique(look_counts[look_counts > 0]).tolist():
        trials = np.flatnonzero(look_counts == look_count)
        same_looks = TrialGroup(trials, counted_first[:look_count, trials], node_count=0)
        node_counts = _nodes_needed(same_looks.pick(information), same_looks.pick(reach))
        for node_count in np.unique(node_counts).tolist():
            members = trials[node_counts == node_count]
            part_count = ceil(len(members) * node_count * look_count / _MOST_NODES_PER_GROUP)
            for part in np.array_split(members, min(part_count, len(members))):
                yield TrialGroup(part, counted_first[:look_count, part], node_count)


def _nodes_needed(information: Floats, reach: Floats) -> Integers:
    """Count each trial's nodes, so that they lie about one SD of its narrowest step apart."""
    spread_after = np.sqrt(1 - information[:-1] / information[1:])
    spread_before = np.concatenate([spread_after[:1], spread_after[:-1]])
    narrowest = np.minimum(spread_after, spread_before)
    needed = (np.pi * reach[:-1] / narrowest).max(axis=0, initial=_FEWEST_NODES)
    # The counts are rounded up to a few sizes, so that the groups stay large.
    sizes = _FEWEST_NODES * 1.5 ** np.ceil(np.log(needed / _FEWEST_NODES) / np.log(1.5))
    even_sizes: Integers = 2 * np.ceil(sizes / 2).astype(np.intp)
    return even_sizes


def _quadrature_within(boundary: Floats, node_count: int) -> tuple[Floats, Floats]:
    """Give the nodes and weights for an integral from -boundary to boundary."""
    nodes, weights = _gauss_legendre(node_count)
    return nodes * boundary, weights * boundary


@cache
def _gauss_legendre(node_count: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(node_count)
    return nodes[:, None], weights[:, None]
