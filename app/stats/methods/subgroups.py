"""Subgroup analyses: the effect by each stratification factor and each baseline variable alone.

Whatever the trial's method, each is version 1 of the robust regression, with that variable as the
only factor and all the others adjusted for. A design that scores each person has each subgroup
analysed by itself instead, since a ratio has no meaning apart from its own people. Reports are
verified against this, so its numbers can never change.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats
from app.stats.assignment.groups import factor_levels
from app.stats.core.effect import Analysis, Effect
from app.stats.core.records import Records
from app.stats.core.tally import Tally, tally_records
from app.stats.design.baseline import NOT_KNOWN, BaselineSpec
from app.stats.design.design import Design
from app.stats.methods.robust_v1.analysis import RobustAnalysis
from app.stats.methods.robust_v1.scored.analysis import ScoredAnalysis
from app.stats.methods.shared.arms import arm_results, estimates_by_stratum
from app.stats.methods.shared.effect_measures import compare_strata
from app.stats.results.schemas import Interaction, Report, Subgroup, SubgroupAnalysis

MOST_SUBGROUPS = 64


class _Variable(NamedTuple):
    """A stratification factor or a baseline variable, with everyone's value of it."""

    name: str
    levels: Sequence[str] | None
    """It is None for a number."""
    values: Floats
    """Each participant's number, or the position of their level."""


def add_subgroups(report: Report, design: Design, records: Records, sites: Sequence[str]) -> None:
    """Fill in the report's subgroup analyses. `sites` are in the order of their numbers."""
    if not design.outcome.kind.is_measured:
        return
    if len(design.factors) == 1 and len(design.treatments) == 1 and not design.baseline:
        report.subgroups = [_from_strata(design, report)]
    elif records.stage.size:
        report.subgroups = subgroup_analyses(design, records.with_missing_given(design), sites)


def subgroup_analyses(
    design: Design, records: Records, sites: Sequence[str]
) -> list[SubgroupAnalysis]:
    variables = list(_variables(design, records, sites))
    return [_analyse_by(design, records, variable, variables) for variable in variables]


def _from_strata(design: Design, report: Report) -> SubgroupAnalysis:
    """Copy the effects that the trial's own method gave, where the strata are the subgroups."""
    [factor] = design.factors
    subgroups = []
    for stratum in report.strata:
        if any(arm.enrolled for arm in stratum.arms.values()):
            level = stratum.covariates[factor]
            subgroups.append(Subgroup(level=level, arms=stratum.arms, effects=stratum.effects))
    interaction = Interaction(
        arm=design.arms[1],
        statistic=report.heterogeneity.statistic,
        degrees_of_freedom=report.heterogeneity.degrees_of_freedom,
        p_value=report.heterogeneity.p_value,
    )
    return SubgroupAnalysis(variable=factor, subgroups=subgroups, interactions=[interaction])


def _variables(design: Design, records: Records, sites: Sequence[str]) -> Iterator[_Variable]:
    """Give the factors and then the baseline variables. A site that is both comes once."""
    for position, (name, levels) in enumerate(design.factors.items()):
        values = factor_levels(design, position, records.stratum).astype(np.float64)
        yield _Variable(name, levels, values)
    for position, variable in enumerate(design.variables.variables):
        assert records.baseline is not None, "everyone has a value or a null for each variable"
        values = records.baseline[position]
        if variable.kind == "number":
            yield _Variable(variable.name, None, values)
        elif variable.kind == "levels":
            levels = [*variable.levels, variable.unknown_label]
            yield _Variable(variable.name, levels, variable.positions(values).astype(np.float64))
        elif not design.variables.site_factor:
            yield _Variable(variable.name, ["no site", *sites], values)


def _analyse_by(
    design: Design, records: Records, variable: _Variable, variables: list[_Variable]
) -> SubgroupAnalysis:
    """Analyse the trial again, with this variable's levels as its strata."""
    grouping = _without_empty_levels(variable if variable.levels else _split_at_median(variable))
    levels = list(grouping.levels or ())
    # A number goes on adjusting within its halves.
    adjusted_for = [
        _without_empty_levels(other)
        for other in variables
        if other is not variable or not other.levels
    ]
    subgroup_design = _design_with_subgroups(design, len(levels), adjusted_for)
    if len(levels) > MOST_SUBGROUPS or subgroup_design.baseline_excess(sites=0):
        return SubgroupAnalysis(variable=variable.name, subgroups=[], interactions=[])

    baseline = np.array([other.values for other in adjusted_for]) if adjusted_for else None
    regrouped = replace(records, stratum=grouping.values.astype(np.intp), baseline=baseline)
    tally = tally_records(subgroup_design, regrouped, design.horizon)
    analysis: Analysis
    if design.is_scored:
        analysis = ScoredAnalysis(subgroup_design, tally)
    else:
        analysis = RobustAnalysis(subgroup_design, tally)
    effects = {arm: analysis.by_stratum(arm) for arm in design.treatments}
    arms = arm_results(subgroup_design, tally)
    estimates = estimates_by_stratum(design, effects)
    return SubgroupAnalysis(
        variable=variable.name,
        subgroups=[
            Subgroup(level=level, arms=arms[position], effects=estimates[position])
            for position, level in enumerate(levels)
        ],
        interactions=[_interaction(design, tally, arm, effect) for arm, effect in effects.items()],
    )


def _design_with_subgroups(design: Design, subgroups: int, adjusted_for: list[_Variable]) -> Design:
    """Give the design with the subgroups as its only factor, and no margin."""
    baseline = {}
    for position, variable in enumerate(adjusted_for):
        if variable.levels:
            spec = BaselineSpec.model_construct(levels=list(variable.levels), type=None)
        else:
            spec = BaselineSpec.model_construct(levels=None, type="number")
        # Named by position, the variables keep their order when they are sorted by name.
        baseline[f"{position:02}"] = spec
    return design.changed(
        factors={"by": [str(position) for position in range(subgroups)]},
        baseline=baseline,
        analysis=design.analysis.model_copy(update={"margin": None}),
    )


def _split_at_median(variable: _Variable) -> _Variable:
    """Turn a number into three levels: up to the median, over it, and not known."""
    is_unknown = np.isnan(variable.values)
    known = variable.values[~is_unknown]
    distinct = np.unique(known)
    cut = float(np.quantile(known, 0.5, method="lower")) if known.size else 0.0
    if len(distinct) > 1:
        # Somebody must be above the cut.
        cut = min(cut, float(distinct[-2]))
    levels = [f"{cut:.10g} or under", f"over {cut:.10g}", NOT_KNOWN]
    positions = np.where(is_unknown, 2.0, variable.values > cut)
    return _Variable(variable.name, levels, positions)


def _without_empty_levels(variable: _Variable) -> _Variable:
    if variable.levels is None:
        return variable
    occupied, positions = np.unique(variable.values.astype(np.intp), return_inverse=True)
    levels = [variable.levels[position] for position in occupied]
    return _Variable(variable.name, levels, positions.astype(np.float64))


def _interaction(design: Design, tally: Tally, arm: int, effect: Effect) -> Interaction:
    """Test whether this arm's effect differs between the subgroups."""
    name = design.arms[arm]
    test = compare_strata(tally.of_comparison(arm), effect)
    if test.strata.item() < 2:
        return Interaction(arm=name, statistic=None, degrees_of_freedom=None, p_value=None)
    return Interaction(
        arm=name,
        statistic=test.statistic.item(),
        degrees_of_freedom=int(test.strata.item()) - 1,
        p_value=test.p_value.item(),
    )
