"""How a scenario's baseline variables are spread, and how they move the outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.special import ndtr

from app.common.requests.text import fold
from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.core.baseline_sums import as_terms
from app.stats.core.tally import level_counts
from app.stats.design.baseline import Variable, names_a_site
from app.stats.design.design import Design
from app.stats.design.scenario_baseline import LevelScenario, VariableScenario

_MOST_DISTINCT_SHIFTS = 256
_SWEEPS = 100


@dataclass(frozen=True)
class Influence:
    variable: int | None
    """Which of the design's variables it is; None if the design does not know it."""
    shares: Floats
    """Of each level; empty for a number, which is drawn in SDs from its mean."""
    shifts: Floats
    """Of each level; for a number, what one SD adds."""
    is_site: bool = False

    @property
    def variance(self) -> float:
        if not self.shares.size:
            return float(self.shifts[0] ** 2)
        return float(self.shares @ (self.shifts - self.shares @ self.shifts) ** 2)


def stated_influences(design: Design, stated: Mapping[str, VariableScenario]) -> list[Influence]:
    """A site that is a factor too has none, since its level follows from the stratum."""
    left = {fold(name): variable for name, variable in stated.items()}
    influences = []
    for position, variable in enumerate(design.variables.variables):
        given = left.pop(fold(variable.name), None)
        if variable.kind == "number":
            influences.append(_number(position, given.pull if given else 0))
        elif not (variable.kind == "site" and design.variables.site_factor):
            levels = {fold(name): x for name, x in ((given and given.levels) or {}).items()}
            names = map(fold, variable.levels or levels)
            # Sites that the scenario does not name are taken to be one.
            own = [levels.get(x, LevelScenario()) for x in names] or [LevelScenario()]
            influences.append(_levels(position, own, is_site=_is_site(variable)))
    return influences + [
        _levels(None, [*given.levels.values()], is_site=names_a_site(name))
        if given.levels
        else _number(None, given.pull)
        for name, given in left.items()
    ]


def fitted_influences(
    design: Design, cells: Integers, outcomes: Floats, baseline: Floats
) -> tuple[list[Influence], Floats]:
    """By least squares on an earlier trial's records; and their outcomes net of them."""
    counts, known = level_counts(design, baseline), ~np.isnan(outcomes)
    values, left = as_terms(baseline, counts), np.nan_to_num(outcomes)
    skipped = design.variables.site if design.variables.site_factor else None
    fitted = {at: np.zeros(count or 1) for at, count in enumerate(counts) if at != skipped}

    def take_out(groups: Integers, term: Floats, size: int) -> Floats:
        tops, bottoms = (np.bincount(groups, known * term * x, size) for x in (left, term))
        step = safe_divide(tops.astype(np.float64), bottoms.astype(np.float64))
        left[:] -= step[groups] * term
        return step

    ones, nowhere, means = np.ones_like(left), np.zeros_like(cells), np.zeros(cells.max() + 1)
    for _ in range(_SWEEPS):
        means += take_out(cells, ones, len(means))
        for at, shifts in fitted.items():
            groups = values[at].astype(np.intp) if counts[at] else nowhere
            shifts += take_out(groups, ones if counts[at] else values[at], len(shifts))
    influences = [
        Influence(
            at,
            np.bincount(values[at].astype(np.intp), None, counts[at]) / len(left),
            shifts,
            _is_site(design.variables.variables[at]),
        )
        if counts[at]
        else _number(at, shifts[0])
        for at, shifts in fitted.items()
    ]
    # Fitting takes some noise out with the signal, which would flatter the design.
    terms = sum(max(int(np.count_nonzero(each.shares)) - 1, 1) for each in influences)
    restored = 1.0
    if design.outcome.kind.has_scale:
        restored = sqrt(known.sum() / max(known.sum() - terms, 1))
    return influences, np.where(known, means[cells] + restored * left, np.nan)


def average_chances(means: Floats, influences: list[Influence]) -> Floats:
    """The mean chance of a 1, where each person's is kept from 0 to 1."""
    shifts, shares = np.zeros(1), np.ones(1)
    for influence in (each for each in influences if each.shares.size):
        shifts = np.add.outer(shifts, influence.shifts).ravel()
        shares = np.outer(shares, influence.shares).ravel()
        if len(shifts) > _MOST_DISTINCT_SHIFTS:
            edges = np.linspace(shifts.min(), shifts.max(), _MOST_DISTINCT_SHIFTS)
            near = np.searchsorted(edges, shifts)
            sums, merged = (
                np.bincount(near, x).astype(np.float64) for x in (shares * shifts, shares)
            )
            shifts, shares = sums / np.maximum(merged, 1e-300), merged
    sd = sqrt(sum(each.variance for each in influences if not each.shares.size))
    centres = means[..., None] + shifts
    chances: Floats = (_excess(centres, sd) - _excess(centres - 1, sd)) @ shares
    return np.clip(chances, 0, 1)


def _excess(centres: Floats, sd: float) -> Floats:
    """The mean of max(x, 0) for a normal x."""
    if not sd:
        return np.maximum(centres, 0)
    z = np.clip(centres / sd, -40, 40)
    excess: Floats = centres * ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return excess


def _is_site(variable: Variable) -> bool:
    return variable.kind == "site" or names_a_site(variable.name)


def _number(variable: int | None, pull: float) -> Influence:
    return Influence(variable, np.empty(0), np.array([pull], np.float64))


def _levels(variable: int | None, levels: list[LevelScenario], *, is_site: bool) -> Influence:
    shares = np.array([1.0 if level.share is None else level.share for level in levels])
    shifts = np.array([level.shift for level in levels], np.float64)
    return Influence(variable, shares / shares.sum(), shifts, is_site)
