"""How a scenario's baseline variables are spread, and how they move the outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.special import ndtr, roots_hermitenorm

from app.common.requests.text import fold
from app.stats.arrays import Flags, Floats, Integers, safe_divide
from app.stats.core.baseline_sums import as_terms
from app.stats.core.tally import level_counts
from app.stats.design.baseline import Variable, names_a_site
from app.stats.design.design import Design
from app.stats.design.scenario_baseline import LevelScenario, VariableScenario

# Past this many combinations of levels, those with nearly the same shift are merged.
_MOST_DISTINCT_SHIFTS = 256
_NORMAL_NODES = 21
_BACKFITTING_SWEEPS = 100
# Past this many SDs, the normal's tail is 0 in floating point.
_FARTHEST_Z = 40


@dataclass(frozen=True)
class Influence:
    """How one baseline variable is spread, and what it adds to the mean outcome."""

    variable: int | None
    """Which of the design's variables it is, or None if the design does not know it."""
    shares: Floats
    """Each level's share of the people. A number has none, and is drawn in SDs from its mean."""
    shifts: Floats
    """What each level adds. A number has one shift, which is what one SD adds."""
    is_site: bool = False

    @property
    def is_number(self) -> bool:
        return not self.shares.size

    @property
    def variance(self) -> float:
        """The variance that it adds to the outcome."""
        if self.is_number:
            return float(self.shifts[0] ** 2)
        mean_shift = self.shares @ self.shifts
        return float(self.shares @ (self.shifts - mean_shift) ** 2)


def stated_influences(design: Design, stated: Mapping[str, VariableScenario]) -> list[Influence]:
    """Give the influences of the design's variables, and then those of the scenario's others.

    A site that is a factor too has none, since its level follows from the stratum.
    """
    unmatched = {fold(name): assumed for name, assumed in stated.items()}
    influences = []
    for position, variable in enumerate(design.variables.variables):
        assumed = unmatched.pop(fold(variable.name), None)
        if variable.kind == "site" and design.variables.site_factor:
            continue
        if variable.kind == "number":
            influences.append(_of_number(position, assumed.pull if assumed else 0))
        else:
            levels = _stated_levels(variable, assumed)
            influences.append(_of_levels(position, levels, is_site=_is_site(variable)))
    for name, assumed in unmatched.items():
        if assumed.levels:
            levels = list(assumed.levels.values())
            influences.append(_of_levels(variable=None, levels=levels, is_site=names_a_site(name)))
        else:
            influences.append(_of_number(variable=None, shift_per_sd=assumed.pull))
    return influences


def _stated_levels(variable: Variable, assumed: VariableScenario | None) -> list[LevelScenario]:
    """List what a scenario assumes of each level, in the design's order if it has one."""
    by_name = {}
    if assumed and assumed.levels:
        by_name = {fold(name): level for name, level in assumed.levels.items()}
    # A design does not list its sites, so they are those of the scenario.
    names = variable.levels or list(by_name)
    if not names:
        # Sites that the scenario does not name are taken to be one.
        return [LevelScenario()]
    return [by_name.get(fold(name), LevelScenario()) for name in names]


def fitted_influences(
    design: Design, cells: Integers, outcomes: Floats, baseline: Floats
) -> tuple[list[Influence], Floats]:
    """Fit the influences to an earlier trial's records, and give its outcomes net of them.

    It is least squares by backfitting, with a mean for each of the `cells`, which number the arms
    and strata. `baseline` is (variable, person), and an outcome that never came is NaN.
    """
    counts = level_counts(design, baseline)
    values = as_terms(baseline, counts)
    known = ~np.isnan(outcomes)
    residuals = np.nan_to_num(outcomes)

    def take_out(groups: Integers, term: Floats, group_count: int) -> Floats:
        """Give the term's slope in each group, and take that fit off the residuals."""
        products = np.bincount(groups, weights=known * term * residuals, minlength=group_count)
        squares = np.bincount(groups, weights=known * term * term, minlength=group_count)
        slopes = safe_divide(products.astype(np.float64), squares.astype(np.float64))
        residuals[:] -= slopes[groups] * term
        return slopes

    # A site that is a factor too is already in the cells' means.
    left_out = design.variables.site if design.variables.site_factor else None
    shifts_by_variable = {
        variable: np.zeros(level_count or 1)
        for variable, level_count in enumerate(counts)
        if variable != left_out
    }
    cell_means = np.zeros(cells.max() + 1)
    ones = np.ones_like(residuals)
    one_group = np.zeros_like(cells)
    for _ in range(_BACKFITTING_SWEEPS):
        cell_means += take_out(cells, ones, len(cell_means))
        for variable, shifts in shifts_by_variable.items():
            if counts[variable]:
                shifts += take_out(values[variable].astype(np.intp), ones, len(shifts))
            else:
                shifts += take_out(one_group, values[variable], len(shifts))

    influences = []
    for variable, shifts in shifts_by_variable.items():
        if counts[variable]:
            people = np.bincount(values[variable].astype(np.intp), minlength=counts[variable])
            is_site = _is_site(design.variables.variables[variable])
            influences.append(
                Influence(variable, shares=people / len(outcomes), shifts=shifts, is_site=is_site)
            )
        else:
            influences.append(_of_number(variable, shifts[0]))
    inflation = _residual_inflation(design, influences, known)
    return influences, np.where(known, cell_means[cells] + inflation * residuals, np.nan)


def _residual_inflation(design: Design, influences: list[Influence], known: Flags) -> float:
    """Give the factor that makes up for the degrees of freedom that the fit has used.

    Fitting takes some noise out with the signal, which would flatter the design.
    """
    if not design.outcome.kind.has_scale:
        return 1.0
    terms = 0
    for influence in influences:
        levels_seen = int(np.count_nonzero(influence.shares))
        terms += max(levels_seen - 1, 1)
    return sqrt(known.sum() / max(known.sum() - terms, 1))


def average_chances(means: Floats, influences: list[Influence]) -> Floats:
    """Average the chance of a 1 over the baseline values, keeping each person's from 0 to 1."""
    shifts, shares = _combine_levels(influences)
    # The numbers are normal, and so is what they add together.
    sd = sqrt(sum(influence.variance for influence in influences if influence.is_number))
    centres = means[..., None] + shifts
    # A value that is kept from 0 to 1 is its excess over 0 less its excess over 1.
    chances: Floats = (_mean_excess(centres, sd) - _mean_excess(centres - 1, sd)) @ shares
    return np.clip(chances, 0, 1)


def _combine_levels(influences: list[Influence]) -> tuple[Floats, Floats]:
    """Give the shift and the share of each combination of the variables' levels."""
    shifts = np.zeros(1)
    shares = np.ones(1)
    for influence in influences:
        if influence.is_number:
            continue
        shifts = np.add.outer(shifts, influence.shifts).ravel()
        shares = np.outer(shares, influence.shares).ravel()
        shifts, shares = merge_alike(shifts, shares, _MOST_DISTINCT_SHIFTS)
    return shifts, shares


def merge_alike(shifts: Floats, shares: Floats, most: int) -> tuple[Floats, Floats]:
    """Merge the groups whose shifts are nearly the same, if there are more than `most`."""
    if len(shifts) <= most:
        return shifts, shares
    edges = np.linspace(shifts.min(), shifts.max(), most)
    bins = np.searchsorted(edges, shifts)
    weighted_shifts = np.bincount(bins, weights=shares * shifts).astype(np.float64)
    merged_shares = np.bincount(bins, weights=shares).astype(np.float64)
    return safe_divide(weighted_shifts, merged_shares), merged_shares


def shift_distribution(influences: list[Influence]) -> tuple[Floats, Floats]:
    """Give the shifts that all the variables add together, and the share of people with each."""
    shifts, shares = _combine_levels(influences)
    sd = sqrt(sum(influence.variance for influence in influences if influence.is_number))
    if not sd:
        return shifts, shares
    nodes, weights = roots_hermitenorm(_NORMAL_NODES)
    with_numbers = np.add.outer(shifts, sd * nodes).ravel()
    shares = np.outer(shares, weights / weights.sum()).ravel()
    return merge_alike(with_numbers, shares, _MOST_DISTINCT_SHIFTS)


def _mean_excess(centres: Floats, sd: float) -> Floats:
    """Give the mean of max(x, 0), for a normal x with each of these means."""
    if not sd:
        return np.maximum(centres, 0)
    z = np.clip(centres / sd, -_FARTHEST_Z, _FARTHEST_Z)
    excess: Floats = centres * ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return excess


def _is_site(variable: Variable) -> bool:
    return variable.kind == "site" or names_a_site(variable.name)


def _of_number(variable: int | None, shift_per_sd: float) -> Influence:
    return Influence(variable, shares=np.empty(0), shifts=np.array([shift_per_sd], np.float64))


def _of_levels(variable: int | None, levels: list[LevelScenario], *, is_site: bool) -> Influence:
    shares = np.array([1.0 if level.share is None else level.share for level in levels])
    shifts = np.array([level.shift for level in levels], np.float64)
    return Influence(variable, shares=shares / shares.sum(), shifts=shifts, is_site=is_site)
