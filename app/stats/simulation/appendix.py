"""A design beside the other ways of allocating the same trial, for a protocol's appendix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.stats.core.comparisons import worst_allowed_effect
from app.stats.core.population import Population
from app.stats.core.scored_population import ImpossibleEffect
from app.stats.design.design import Design
from app.stats.results.advice import too_many_blocks
from app.stats.simulation.figures import null_is_true, protocol_figures
from app.stats.simulation.fixed_ratio import best_fixed_ratio
from app.stats.simulation.gains import UNKNOWN_GAIN, gain_over
from app.stats.simulation.per_person import simulated_level_counts
from app.stats.simulation.readout_gains import gains_by_stage, gains_finding
from app.stats.simulation.schemas import (
    Appendix,
    ComparedDesign,
    DesignRole,
    ProtocolFigures,
    ReadoutGains,
)
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary
from app.stats.simulation.verdict import AllocationJudge

# An interim analysis has enough to go by once it can expect this many outcomes for each arm.
_ENOUGH_OUTCOMES_PER_ARM = 10
# The gain from readouts is measured within each trial, so few trials give it closely.
_MOST_REPLICATES_WATCHED = 2_000
_ALTERNATIVE_ROLES: tuple[DesignRole, ...] = ("conventional", "best_fixed", "adaptive")


@dataclass(frozen=True)
class SimulatedDesign:
    """One of a request's designs under one scenario, with the further studies of its appendix."""

    name: str
    study: Study
    summary: Summary
    appendix_studies: dict[str, Study]
    appendix_summaries: dict[str, Summary]

    @property
    def figures(self) -> ProtocolFigures:
        under_null = self.appendix_summaries.get("null")
        return protocol_figures(self.study, self.summary, under_null)

    def figures_of(self, role: DesignRole) -> ProtocolFigures:
        """Give the figures of one of the alternatives that were made for the comparison."""
        study = self.appendix_studies[role]
        under_null = self.appendix_summaries.get(f"{role} null")
        return protocol_figures(study, self.appendix_summaries[role], under_null)


def appendix_studies(study: Study) -> dict[str, Study]:
    """List the studies that are needed besides this one.

    An alternative design is named by its role. "null" and "conventional null" have no benefit, and
    give the type I errors of the planned and the conventional design.
    """
    design = study.design
    population = study.population
    conventional = conventional_design(design, population)
    studies = {"conventional": replace(study, design=conventional)}

    parts = best_fixed_ratio(design, population)
    if parts not in (conventional.parts, design.parts):
        ratio = _ratio_by_arm(design, parts)
        fixed = with_allocation(design, objective="fixed", ratio=ratio, assignment="balanced")
        studies["best_fixed"] = replace(study, design=fixed)

    if not design.allocation.adapts and len(design.stages) > 1:
        adaptive = with_allocation(design, objective="power", assignment="balanced")
        studies["adaptive"] = replace(study, design=adaptive)

    if population.readouts:
        replicates = min(study.replicates, _MOST_REPLICATES_WATCHED)
        studies["readouts"] = replace(study, replicates=replicates, watches_readouts=True)
        plain = design.without_readouts()
        without = replace(population, design=plain, readouts=())
        studies["no readouts"] = replace(study, design=plain, population=without)

    if null := null_population(population):
        studies["null"] = replace(study, population=null)
        studies["conventional null"] = replace(study, design=conventional, population=null)
    return studies


def null_population(population: Population) -> Population | None:
    """Give every treatment no benefit, or the margin's harm. It is None if no arm can have that."""
    design = population.design
    try:
        null = population.with_no_benefit(worst_allowed_effect(design))
    except ImpossibleEffect:
        return None
    can_have_mean = design.outcome.kind.can_have_mean
    if can_have_mean(null.means.min()) and can_have_mean(null.means.max()):
        return null
    return None


def describe_appendix(planned: SimulatedDesign, same_scenario: list[SimulatedDesign]) -> Appendix:
    """Compare a design with its alternatives, and with the request's others under its scenario."""
    study = planned.study
    design = study.design
    compared = _compared_designs(planned, same_scenario)
    uninformed = _enrolled_before_enough_outcomes(study)
    judge = AllocationJudge(
        design=design, compared=compared, uninformed=uninformed, null_is_true=null_is_true(study)
    )
    verdict = judge.verdict()
    conventional = planned.appendix_studies["conventional"].design
    return Appendix(
        planned=planned.figures,
        conventional=planned.figures_of("conventional"),
        conventional_assignment=conventional.allocation.assignment,
        informed_share=1 - uninformed / design.size,
        verdict=verdict.note,
        best_fixed_ratio=_ratio_by_arm(design, best_fixed_ratio(design, study.population)),
        compared=compared,
        best=verdict.best,
        gain=verdict.gain,
        readouts=_readout_gains(planned) if study.population.readouts else None,
    )


def _readout_gains(planned: SimulatedDesign) -> ReadoutGains:
    design = planned.study.design
    summaries = planned.appendix_summaries
    stages = gains_by_stage(design, planned.study.population, summaries["readouts"])
    without = protocol_figures(
        planned.appendix_studies["no readouts"], summaries["no readouts"], None
    )
    finding = gains_finding(design, stages, planned.figures.power, without.power)
    return ReadoutGains(finding=finding, stages=stages, without=without)


def conventional_design(design: Design, population: Population) -> Design:
    """Give equal shares by permuted blocks, or by minimization if the blocks would be too many."""
    sites = 1
    if design.variables.site is not None:
        sites = simulated_level_counts(design, population)[design.variables.site]
    with_blocks = with_allocation(design, objective="equal", assignment="blocks")
    if too_many_blocks(with_blocks, sites):
        return with_allocation(design, objective="equal", assignment="minimization")
    return with_blocks


def with_allocation(design: Design, **allocation: object) -> Design:
    """Give the design this allocation under the robust method, and the defaults that go with it."""
    with_defaults = Design.checked(
        {
            "arms": design.arms,
            "outcome": design.outcome,
            "stages": design.stages,
            "allocation": {"method": "robust", **allocation},
        }
    )
    return design.changed(
        allocation=with_defaults.allocation,
        analysis=design.analysis.model_copy(update={"estimator": "regression"}),
    )


def _compared_designs(
    planned: SimulatedDesign, same_scenario: list[SimulatedDesign]
) -> list[ComparedDesign]:
    design = planned.study.design
    compared = [_as_compared(design, planned.figures, role="planned", name=planned.name)]
    for other in same_scenario:
        other_design = other.study.design
        if other is not planned and _is_the_same_trial(design, other_design):
            compared.append(
                _as_compared(other_design, other.figures, role="requested", name=other.name)
            )
    for role in _ALTERNATIVE_ROLES:
        if role in planned.appendix_studies:
            alternative = planned.appendix_studies[role].design
            compared.append(_as_compared(alternative, planned.figures_of(role), role=role))

    conventional = next(candidate for candidate in compared if candidate.role == "conventional")
    for candidate in compared:
        candidate.gain_over_conventional = gain_over(design, candidate, conventional)
    return compared


def _as_compared(
    design: Design, figures: ProtocolFigures, *, role: DesignRole, name: str | None = None
) -> ComparedDesign:
    """Describe a design for the comparison. Its gain is filled in once all are described."""
    can_adapt = design.allocation.adapts and len(design.stages) > 1
    return ComparedDesign(
        **dict(figures),
        role=role,
        design=name,
        ratio=None if can_adapt else _ratio_by_arm(design, design.parts),
        gain_over_conventional=UNKNOWN_GAIN,
    )


def _ratio_by_arm(design: Design, parts: list[int]) -> dict[str, int]:
    return dict(zip(design.arms, parts, strict=True))


def _is_the_same_trial(design: Design, other: Design) -> bool:
    """Say whether the two differ only in their allocation, and the estimator that goes with it."""
    may_differ: dict[str, Any] = {
        "allocation": True,
        "arm_labels": True,
        "analysis": {"estimator": True},
    }
    return design.model_dump(exclude=may_differ) == other.model_dump(exclude=may_differ)


def _enrolled_before_enough_outcomes(study: Study) -> int:
    """Count the people up to the first interim that can expect enough outcomes to go by."""
    design = study.design
    stages = len(design.stages)
    outcomes_by_close = np.zeros(stages)
    for stage, size in enumerate(design.stages):
        population = study.population.in_stage(stage)
        chances = population.delay_chances(population.means).mean(axis=1) * population.shares
        share_known_by_delay = np.cumsum(chances.sum(axis=(1, 2)))
        outcomes_by_close[stage:] += size * share_known_by_delay[: stages - stage]
    enough = _ENOUGH_OUTCOMES_PER_ARM * len(design.arms)
    closes_too_soon = int((outcomes_by_close < enough).sum())
    return sum(design.stages[: closes_too_soon + 1])
