"""A design beside the other ways of allocating the same trial."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.stats.core.comparisons import worst_allowed
from app.stats.design.design import Design
from app.stats.results.advice import too_many_blocks
from app.stats.simulation.fixed_ratio import best_fixed_ratio
from app.stats.simulation.per_person import simulated_level_counts
from app.stats.simulation.results import null_is_true, protocol_figures
from app.stats.simulation.schemas import (
    Appendix,
    ComparedDesign,
    DesignRole,
    Estimate,
    ProtocolFigures,
)
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary
from app.stats.simulation.verdict import Judge, gain_over

_OUTCOMES_AN_ARM = 10


@dataclass(frozen=True)
class Simulated:
    """One of a request's designs, with the further studies that its appendix needs."""

    name: str
    study: Study
    summary: Summary
    others: dict[str, Study]
    other_summaries: dict[str, Summary]

    @property
    def figures(self) -> ProtocolFigures:
        return protocol_figures(self.study, self.summary, self.other_summaries.get("null"))

    def figures_of(self, other: str) -> ProtocolFigures:
        null = self.other_summaries.get(f"{other} null")
        return protocol_figures(self.others[other], self.other_summaries[other], null)


def appendix_studies(study: Study) -> dict[str, Study]:
    """List the studies that are needed besides this one."""
    design = study.design
    population = study.population
    site = design.variables.site
    sites = 1 if site is None else simulated_level_counts(design, population)[site]
    conventional = _allocated(design, objective="equal", assignment="blocks")
    if too_many_blocks(conventional, sites):
        conventional = _allocated(design, objective="equal", assignment="minimization")
    studies = {"conventional": replace(study, design=conventional)}
    parts = best_fixed_ratio(design, population)
    if parts not in (conventional.parts, design.parts):
        ratio = dict(zip(design.arms, parts, strict=True))
        fixed = _allocated(design, objective="fixed", ratio=ratio, assignment="balanced")
        studies["best_fixed"] = replace(study, design=fixed)
    if not design.allocation.adapts and len(design.stages) > 1:
        adaptive = _allocated(design, objective="power", assignment="balanced")
        studies["adaptive"] = replace(study, design=adaptive)
    null = population.with_no_benefit(worst_allowed(design))
    kind = design.outcome.kind
    if kind.can_have_mean(null.means.min()) and kind.can_have_mean(null.means.max()):
        studies["null"] = replace(study, population=null)
        studies["conventional null"] = replace(study, design=conventional, population=null)
    return studies


def describe_appendix(own: Simulated, same_scenario: list[Simulated]) -> Appendix:
    design = own.study.design
    compared = _compared_designs(own, same_scenario)
    uninformed = _enrolled_before_outcomes(own.study)
    verdict = Judge(design, compared, uninformed, null_is_true(own.study)).verdict()
    parts = best_fixed_ratio(design, own.study.population)
    return Appendix(
        planned=own.figures,
        conventional=own.figures_of("conventional"),
        conventional_assignment=own.others["conventional"].design.allocation.assignment,
        informed_share=1 - uninformed / design.size,
        verdict=verdict.note,
        best_fixed_ratio=dict(zip(design.arms, parts, strict=True)),
        compared=compared,
        best=verdict.best,
        gain=verdict.gain,
    )


def _compared_designs(own: Simulated, same_scenario: list[Simulated]) -> list[ComparedDesign]:
    design = own.study.design
    compared = [_compared("planned", own.name, design, own.figures)]
    for other in same_scenario:
        if other is not own and _is_the_same_trial(design, other.study.design):
            compared.append(_compared("requested", other.name, other.study.design, other.figures))
    conventional = len(compared)
    roles: tuple[DesignRole, ...] = ("conventional", "best_fixed", "adaptive")
    for role in roles:
        if role in own.others:
            compared.append(_compared(role, None, own.others[role].design, own.figures_of(role)))
    for each in compared:
        each.gain_over_conventional = gain_over(design, each, compared[conventional])
    return compared


def _compared(
    role: DesignRole, name: str | None, design: Design, figures: ProtocolFigures
) -> ComparedDesign:
    adapts = design.allocation.adapts and len(design.stages) > 1
    return ComparedDesign(
        **dict(figures),
        role=role,
        design=name,
        ratio=None if adapts else dict(zip(design.arms, design.parts, strict=True)),
        gain_over_conventional=Estimate(value=None, se=None),
    )


def _is_the_same_trial(design: Design, other: Design) -> bool:
    """Say whether the two differ only in their allocation, and the estimator that goes with it."""
    apart: dict[str, Any] = {
        "allocation": True,
        "arm_labels": True,
        "analysis": {"estimator": True},
    }
    return design.model_dump(exclude=apart) == other.model_dump(exclude=apart)


def _allocated(design: Design, **allocation: object) -> Design:
    """Give the design this allocation, and the defaults that go with it."""
    bare = {"arms": design.arms, "outcome": design.outcome, "stages": design.stages}
    checked = Design.checked(bare | {"allocation": {"method": "robust", **allocation}})
    return design.changed(
        allocation=checked.allocation,
        analysis=design.analysis.model_copy(update={"estimator": "regression"}),
    )


def _enrolled_before_outcomes(study: Study) -> int:
    """Count the people up to the first interim that can expect enough outcomes to go by."""
    design = study.design
    known = np.zeros(len(design.stages))
    for stage, size in enumerate(design.stages):
        population = study.population.in_stage(stage)
        chances = population.delay_chances(population.means).mean(axis=1) * population.shares
        known[stage:] += size * np.cumsum(chances.sum(axis=(1, 2)))[: len(known) - stage]
    too_soon = int((known < _OUTCOMES_AN_ARM * len(design.arms)).sum())
    return sum(design.stages[: too_soon + 1])
