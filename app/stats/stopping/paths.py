"""Where a z statistic can be after several looks without having crossed a boundary.

The statistics are taken to be jointly normal, with correlation sqrt(I_j / I_k) between looks with
information I_j < I_k. Their density is carried from look to look by Gauss-Legendre quadrature.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, roots_legendre

from app.stats.arrays import Flags, Floats, Integers, total

# A boundary past this is crossed by chance under once in 1e23, so later looks can ignore it.
REMOTE = 10.0

_FEWEST_NODES = 16
_KERNEL_SIZE = 2**17
_GROUP_SIZE = 2**17


def normal_density(z: Floats) -> Floats:
    density: Floats = np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
    return density


@dataclass(frozen=True)
class Paths:
    """The trials still running after a look, when there is no effect."""

    information: Floats
    """(batch,)"""
    nodes: Floats
    """(node, batch): values of z between the two boundaries."""
    mass: Floats
    """(node, batch): the chance of being at each node."""

    @classmethod
    def first(cls, information: Floats, boundary: Floats, count: int) -> "Paths":
        nodes, weights = _grid(boundary, count)
        return cls(information, nodes, weights * normal_density(nodes))

    def step(self, information: Floats) -> tuple[Floats, Floats]:
        """The next z is `correlation` times this one, plus a normal with the SD `spread`."""
        kept = self.information / information
        return np.sqrt(kept), np.sqrt(1 - kept)

    def advance(self, information: Floats, boundary: Floats) -> "Paths":
        count = len(self.nodes)
        nodes, weights = _grid(boundary, count)
        correlation, spread = self.step(information)
        # The density is even, so half of it is enough.
        starts, ends = self.nodes * (correlation / spread), nodes[: count // 2] / spread
        density = np.empty_like(ends)
        rows = max(_KERNEL_SIZE // starts.size, 1)
        for row in range(0, len(ends), rows):
            kernel = normal_density(ends[row : row + rows, None] - starts)
            density[row : row + rows] = total(kernel * self.mass, 1)
        mass = weights * np.concatenate([density, density[::-1]]) / spread
        return Paths(information, nodes, mass)

    def chance_above(self, information: Floats, z: Floats, effect: Floats) -> Floats:
        """Of running on to the next look and being above `z` there, under a true `effect`."""
        correlation, spread = self.step(information)
        mean = effect * np.sqrt(self.information)
        likelihood_ratio = np.exp(mean * (self.nodes - mean / 2))
        gap = effect * np.sqrt(information) * spread + (correlation * self.nodes - z) / spread
        return total(self.mass * likelihood_ratio * ndtr(gap))


@dataclass(frozen=True)
class Group:
    """Trials of a batch that had the same number of looks and need the same number of nodes."""

    trials: Integers
    looks: Integers
    """(look, trial): where each one's looks are in the batch's arrays."""
    nodes: int

    def of(self, values: Floats) -> Floats:
        return values[self.looks, self.trials]


def groups(counted: Flags, information: Floats, reach: Floats) -> Iterator[Group]:
    """Arrays are (look, batch), and no boundary is past its `reach`.

    A trial's nodes depend on that trial alone, so its numbers are the same in any batch.
    """
    looks = np.argsort(~counted, axis=0, kind="stable")
    counts = counted.sum(axis=0)
    for count in np.unique(counts[counts > 0]).tolist():
        trials = np.flatnonzero(counts == count)
        alike = Group(trials, looks[:count, trials], 0)
        nodes = _nodes_needed(alike.of(information), alike.of(reach))
        for size in np.unique(nodes).tolist():
            members = trials[nodes == size]
            for part in np.array_split(members, -(-len(members) * size // _GROUP_SIZE)):
                yield Group(part, looks[:count, part], size)


def _nodes_needed(information: Floats, reach: Floats) -> Integers:
    """Enough to put the nodes about one SD of the narrowest step apart."""
    spread = np.sqrt(1 - information[:-1] / information[1:])
    narrowest = np.minimum(spread, np.concatenate([spread[:1], spread[:-1]]))
    needed = (np.pi * reach[:-1] / narrowest).max(axis=0, initial=_FEWEST_NODES)
    # Rounded up to a few sizes, so that the groups stay large.
    sizes = _FEWEST_NODES * 1.5 ** np.ceil(np.log(needed / _FEWEST_NODES) / np.log(1.5))
    even: Integers = 2 * np.ceil(sizes / 2).astype(np.intp)
    return even


def _grid(boundary: Floats, count: int) -> tuple[Floats, Floats]:
    nodes, weights = _legendre(count)
    return nodes * boundary, weights * boundary


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(count)
    return nodes[:, None], weights[:, None]
