"""Writes a design's effects on its measure's scale: as ratios, percentage points, days or units."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import sqrt

from app.common.wording import listed, significant
from app.stats.design.design import Design
from app.stats.simulation.schemas import Estimate, SimulationResult

# A scored design's true effect is found numerically, so it has fewer exact decimals than a mean.
_EXACT_DECIMALS = 12
_EXACT_DECIMALS_IF_SCORED = 9


def as_analysed(design: Design, true_effect: float) -> float:
    """Put a true effect on the scale of the analysis, where no effect is exactly 0."""
    decimals = _EXACT_DECIMALS_IF_SCORED if design.is_scored else _EXACT_DECIMALS
    return round(design.measure.as_analysed(true_effect), decimals)


def as_shown(design: Design, effect: float) -> float:
    """Turn a difference of risks into percentage points, and leave any other effect as it is."""
    return 100 * effect if design.measure.in_risks else effect


def estimate_as_shown(design: Design, estimate: Estimate) -> Estimate:
    """Do the same to an error, a bias or a width, and to its Monte Carlo error."""
    return Estimate(
        value=None if estimate.value is None else as_shown(design, estimate.value),
        se=None if estimate.se is None else as_shown(design, estimate.se),
    )


def root_mean_squared_error(result: SimulationResult) -> Estimate:
    """Give the estimate's root mean squared error, which for a ratio is that of its logarithm.

    With several treatments it is the root of the mean over their comparisons with the control.
    """
    n_mse = result.n_mse
    if not n_mse.value:
        return n_mse
    root = sqrt(n_mse.value / result.size)
    if n_mse.se is None:
        return Estimate(value=root, se=None)
    # The delta method: a square root has half the relative error of what it is the root of.
    return Estimate(value=root, se=root * n_mse.se / n_mse.value / 2)


def unit(design: Design) -> str:
    """Name the unit of the effect. It is empty for a ratio, and for the outcome's own unit."""
    if design.measure.in_risks:
        return "percentage points"
    if design.measure.in_days:
        return "days"
    return ""


def with_scale(design: Design, heading: str) -> str:
    """Add its scale to the heading of a bias or a width."""
    if design.measure.is_ratio:
        return f"{heading}, log scale"
    if unit(design):
        return f"{heading}, in {unit(design)}"
    return heading


def error_heading(design: Design) -> str:
    """Name the root mean squared error with its scale, or with the outcome's own unit."""
    heading = "Root mean squared error"
    if design.outcome.unit and design.compares_means and not design.measure.in_risks:
        return f"{heading}, in {design.outcome.unit}"
    return with_scale(design, heading)


def measure_name(design: Design) -> str:
    """Name what is estimated, such as "risk difference by day 90"."""
    measure = design.measure
    if measure.needs_horizon:
        preposition = "up to" if measure.in_days else "by"
        return f"{measure.words} {preposition} day {design.outcome.horizon_days:,}"
    if design.outcome.levels:
        return f"{measure.words} of a better level"
    return measure.words


def have_one_measure(designs: Iterable[Design]) -> bool:
    """Say whether the designs estimate the same thing, so that their errors can be compared."""
    return len({measure_name(design) for design in designs}) == 1


def true_effect_sentences(
    results: Sequence[SimulationResult], designs: Mapping[str, Design]
) -> list[str]:
    """State one scenario's true effect, once for each group of designs that share it."""
    names_by_statement = defaultdict(list)
    for result in results:
        design = designs[result.design]
        statement = f"true {measure_name(design)} is {_true_effects(result, design)}"
        names_by_statement[statement].append(f"“{result.design}”")
    if len(names_by_statement) == 1:
        return [f"The {statement}." for statement in names_by_statement]
    return [
        f"For {listed(names)}, the {statement}." for statement, names in names_by_statement.items()
    ]


def _true_effects(result: SimulationResult, design: Design) -> str:
    """Give the true effect, or with several treatments that of each."""
    if len(result.comparisons) < 2:
        return _true_effect(design, result.true_effect)
    return listed(
        f"{_true_effect(design, comparison.true_effect)} for {design.label(comparison.arm)}"
        for comparison in result.comparisons
    )


def _true_effect(design: Design, effect: float) -> str:
    if as_analysed(design, effect) == 0:
        number = f"{design.measure.null_value:g}"
    else:
        number = significant(as_shown(design, effect))
    return f"{number} {unit(design)}".rstrip()
