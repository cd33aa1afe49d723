"""The effect by each factor and each baseline variable alone.

For any method, it is the first robust regression, with that variable as the only factor and all the
others adjusted for. Reports are verified against it, so its numbers can never change.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats
from app.stats.assignment.groups import factor_levels
from app.stats.core.effect import Effect, effect_estimates
from app.stats.core.tally import Records, Tally, tally_records
from app.stats.design.baseline import BaselineSpec
from app.stats.design.design import Design
from app.stats.methods.robust_v1.analysis import RobustAnalysis
from app.stats.methods.shared.arms import arm_results
from app.stats.methods.shared.effect_measures import compare_strata
from app.stats.results.schemas import Interaction, Report, Subgroup, SubgroupAnalysis

MOST_SUBGROUPS = 64
_NOT_KNOWN = "not known"


class _Column(NamedTuple):
    name: str
    levels: Sequence[str] | None
    values: Floats
    """By participant: a level's position, or a number."""


def add_subgroups(report: Report, design: Design, records: Records, sites: Sequence[str]) -> None:
    """`sites` are in the order of their numbers."""
    if len(design.factors) == len(design.treatments) == 1 and not design.baseline:
        report.subgroups = [_from_strata(design, report)]
    elif records.stage.size:
        report.subgroups = subgroup_analyses(design, records, sites)


def subgroup_analyses(
    design: Design, records: Records, sites: Sequence[str]
) -> list[SubgroupAnalysis]:
    columns = list(_columns(design, records, sites))
    return [_by_one(design, records, column, columns) for column in columns]


def _from_strata(design: Design, report: Report) -> SubgroupAnalysis:
    """The strata are the subgroups, so the trial's own method has given their effects."""
    [factor], test = design.factors, report.heterogeneity
    return SubgroupAnalysis(
        variable=factor,
        subgroups=[
            Subgroup(level=x.covariates[factor], arms=x.arms, effects=x.effects)
            for x in report.strata
            if any(arm.enrolled for arm in x.arms.values())
        ],
        interactions=[Interaction(arm=design.arms[1], **dict(test))],
    )


def _columns(design: Design, records: Records, sites: Sequence[str]) -> Iterator[_Column]:
    for at, (name, levels) in enumerate(design.factors.items()):
        yield _Column(name, levels, factor_levels(design, at, records.stratum).astype(np.float64))
    for at, variable in enumerate(design.variables.variables):
        assert records.baseline is not None, "everyone has a value or a null for each variable"
        if variable.kind != "site":
            yield _Column(variable.name, variable.levels or None, records.baseline[at])
        elif not design.variables.site_factor:
            yield _Column(variable.name, ["no site", *sites], records.baseline[at])


def _by_one(
    design: Design, records: Records, column: _Column, columns: list[_Column]
) -> SubgroupAnalysis:
    split = _occupied(column if column.levels else _at_the_median(column))
    # A number goes on adjusting within its halves.
    others = [_occupied(x) for x in columns if x is not column or not x.levels]
    specs = {
        f"{at:02}": BaselineSpec.model_construct(
            levels=list(x.levels) if x.levels else None, type=None if x.levels else "number"
        )
        for at, x in enumerate(others)
    }
    levels = list(split.levels or ())
    alone = design.changed(
        factors={"by": [str(at) for at in range(len(levels))]},
        baseline=specs,
        analysis=design.analysis.model_copy(update={"margin": None}),
    )
    if len(levels) > MOST_SUBGROUPS or alone.baseline_size_mistake(sites=0):
        return SubgroupAnalysis(variable=column.name, subgroups=[], interactions=[])
    baseline = np.array([x.values for x in others]) if others else None
    regrouped = replace(records, stratum=split.values.astype(np.intp), baseline=baseline)
    tally = tally_records(alone, regrouped, design.horizon)
    analysis = RobustAnalysis(alone, tally)
    effects = {arm: analysis.by_stratum(arm) for arm in design.treatments}
    by_arm = [effect_estimates(design, effect, arm) for arm, effect in effects.items()]
    return SubgroupAnalysis(
        variable=column.name,
        subgroups=[
            Subgroup(level=level, arms=arms, effects=own)
            for level, arms, *own in zip(levels, arm_results(alone, tally), *by_arm, strict=True)
        ],
        interactions=[_interaction(design, tally, arm, effect) for arm, effect in effects.items()],
    )


def _at_the_median(column: _Column) -> _Column:
    unknown = np.isnan(column.values)
    distinct = np.unique(known := column.values[~unknown])
    cut = float(np.quantile(known, 0.5, method="lower")) if known.size else 0.0
    if len(distinct) > 1:
        cut = min(cut, float(distinct[-2]))  # So that somebody is above it.
    halves = np.where(unknown, 2.0, column.values > cut)
    return _Column(column.name, [f"{cut:.10g} or under", f"over {cut:.10g}", _NOT_KNOWN], halves)


def _occupied(column: _Column) -> _Column:
    if column.levels is None:
        return column
    present, positions = np.unique(column.values.astype(np.intp), return_inverse=True)
    return _Column(column.name, [column.levels[at] for at in present], positions.astype(np.float64))


def _interaction(design: Design, tally: Tally, arm: int, effect: Effect) -> Interaction:
    test = compare_strata(tally.of_comparison(arm), effect)
    made = test.strata.item() >= 2
    return Interaction(
        arm=design.arms[arm],
        statistic=test.statistic.item() if made else None,
        degrees_of_freedom=int(test.strata.item()) - 1 if made else None,
        p_value=test.p_value.item() if made else None,
    )
