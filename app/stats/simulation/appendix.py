"""A design beside a conventional one, and whether adapting is worth it."""

from dataclasses import replace
from math import hypot

import numpy as np

from app.common.wording import counted, percent
from app.stats.core.comparisons import worst_allowed
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.design.scenario import is_chance
from app.stats.results.advice import too_many_blocks
from app.stats.simulation.followed import simulated_level_counts
from app.stats.simulation.results import TOLERATED_MISSES, protocol_figures
from app.stats.simulation.schemas import Appendix, Estimate, ProtocolFigures
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary

_OUTCOMES_AN_ARM = 10
_WORTHWHILE_GAIN, _WORTHWHILE_FAILURES = 0.05, 0.01
_FEW_INFORMED = 0.5


def appendix_studies(study: Study) -> dict[str, Study]:
    """Those that are needed besides this one."""
    design, population = study.design, study.population
    site = design.variables.site
    sites = 1 if site is None else simulated_level_counts(design, population)[site]
    conventional = _allocated(design, "equal", "blocks")
    if too_many_blocks(conventional, sites):
        conventional = _allocated(design, "equal", "minimization")
    studies = {"conventional": replace(study, design=conventional)}
    if not design.allocation.adapts:
        studies["adaptive"] = replace(study, design=_allocated(design, "power", "balanced"))
    null = population.with_no_benefit(worst_allowed(design))
    if not design.binary or (is_chance(null.means.min()) and is_chance(null.means.max())):
        studies["null"] = replace(study, population=null)
        studies["conventional null"] = replace(study, design=conventional, population=null)
    return studies


def describe_appendix(
    study: Study, summary: Summary, others: dict[str, Study], found: dict[str, Summary]
) -> Appendix:
    planned = adaptive = protocol_figures(study, summary, found.get("null"))
    usual = others["conventional"]
    conventional = protocol_figures(usual, found["conventional"], found.get("conventional null"))
    if "adaptive" in others:
        adaptive = protocol_figures(others["adaptive"], found["adaptive"], None)
    uninformed = _enrolled_before_outcomes(study)
    return Appendix(
        planned=planned,
        conventional=conventional,
        conventional_assignment=usual.design.allocation.assignment,
        informed_share=1 - uninformed / study.design.size,
        verdict=_verdict(study.design, adaptive, conventional, uninformed),
    )


def _allocated(design: Design, objective: str, assignment: str) -> Design:
    """The design with this allocation, and the defaults that go with it."""
    allocation = {"method": "robust", "objective": objective, "assignment": assignment}
    bare = {"arms": design.arms, "outcome": design.outcome, "stages": design.stages}
    return design.changed(
        allocation=Design.checked(bare | {"allocation": allocation}).allocation,
        analysis=design.analysis.model_copy(update={"estimator": "regression"}),
    )


def _enrolled_before_outcomes(study: Study) -> int:
    """By the first interim that can expect enough outcomes to go by."""
    design, known = study.design, np.zeros(len(study.design.stages))
    for stage, size in enumerate(design.stages):
        population = study.population.in_stage(stage)
        chances = population.delay_chances(population.means).mean(axis=1) * population.shares
        known[stage:] += size * np.cumsum(chances.sum(axis=(1, 2)))[: len(known) - stage]
    too_soon = int((known < _OUTCOMES_AN_ARM * len(design.arms)).sum())
    return sum(design.stages[: too_soon + 1])


def _verdict(
    design: Design, adaptive: ProtocolFigures, usual: ProtocolFigures, uninformed: int
) -> Note:
    size, ratio = design.size, ":".join("1" * len(design.arms))
    late = (
        f"{'all' if uninformed == size else f'{uninformed:,} of the'} {size:,} participants are "
        "randomized before an interim has enough outcomes to go by"
    )
    if len(design.stages) == 1:
        detail = "With one enrolling stage, this design has no interim at which it could adapt."
        return Note(code="not-worth-adapting", detail=detail)
    if uninformed == size:
        detail = f"Adapting is not worth it, since outcomes come too late to help: {late}."
        return Note(code="outcomes-too-late", detail=detail)
    false_alarms = adaptive.type_i_error
    if false_alarms and _too_often(
        false_alarms, design.analysis.alpha / (2 if design.analysis.margin else 1)
    ):
        rate = percent(false_alarms.value)
        detail = f"Adapting in this way is not worth it, since its type I error is {rate}."
        return Note(code="not-worth-adapting", detail=detail)
    kinder = design.allocation.objective in ("failures", "ethical")
    gain, error = (_fewer_failures if kinder else _more_precision)(adaptive, usual)
    needed = _WORTHWHILE_FAILURES if kinder else _WORTHWHILE_GAIN
    if error > needed and gain - error < needed < gain + error:
        detail = "There are too few replicates to tell whether adapting is worth it; give more."
        return Note(code="too-few-replicates", detail=detail)
    people, powers = round(abs(gain) * size), (percent(x.power.value, 0) for x in (adaptive, usual))
    if kinder:
        effect = f"gives {people:,} {'fewer' if gain >= 0 else 'more'} bad outcomes than {ratio}"
    elif abs(gain) <= max(error, 0.01):
        effect = f"is no more precise than {ratio}"
    else:
        worth = counted(people, "participant")
        effect = f"{'gains' if gain > 0 else 'loses'} precision worth {worth}, against {ratio}"
    found = f"it {effect}, and its power is {' in place of '.join(powers)}"
    if not design.allocation.adapts:
        found = (
            f"an adaptive version {effect}, with a power of {' against '.join(powers)} for {ratio}"
        )
    if gain >= needed:
        return Note(code="worth-adapting", detail=f"Adapting is worth it for this trial: {found}.")
    if uninformed > _FEW_INFORMED * size:
        detail = (
            f"Adapting is not worth it for this trial: {found}. Outcomes come too late to help "
            f"much, as {late}."
        )
        return Note(code="outcomes-too-late", detail=detail)
    return Note(
        code="not-worth-adapting", detail=f"Adapting is not worth it for this trial: {found}."
    )


def _too_often(rate: Estimate, allowed: float) -> bool:
    return (
        rate.se is not None
        and (rate.value or 0) - 3 * rate.se > TOLERATED_MISSES * allowed
        and rate.se > 0
    )


def _more_precision(adaptive: ProtocolFigures, usual: ProtocolFigures) -> tuple[float, float]:
    """The share of people that it is worth, and twice its Monte Carlo error.

    It goes by the intervals' widths, which are far less noisy than the squared errors.
    """
    own, other = adaptive.interval_width, usual.interval_width
    if not (own.value and other.value and own.se is not None and other.se is not None):
        return 0, np.inf
    worth = (other.value / own.value) ** 2
    return worth - 1, 4 * worth * hypot(own.se / own.value, other.se / other.value)


def _fewer_failures(adaptive: ProtocolFigures, usual: ProtocolFigures) -> tuple[float, float]:
    own, other = adaptive.failure_rate, usual.failure_rate
    if not (own and other) or own.se is None or other.se is None:
        return 0, np.inf
    return (other.value or 0) - (own.value or 0), 2 * hypot(own.se, other.se)
