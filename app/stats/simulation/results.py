"""A study's result: its figures, and the notes that say how far to trust them."""

from collections.abc import Iterator, Sequence
from math import sqrt

from app.common.wording import listed
from app.stats.core.influences import Influence
from app.stats.core.population import Population
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.methods.interface import Oracle
from app.stats.methods.registry import method_for
from app.stats.simulation.figures import (
    allocation_spreads,
    as_estimate,
    comparison_figures,
    effect_figures,
    estimate_if_measured,
    fallback_rates,
    null_is_true,
    people_left_out,
    power,
    stopping_figures,
)
from app.stats.simulation.schemas import FollowUpFigures, OracleFigures, Pairing, SimulationResult
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary

# An error rate is too high when it is past this multiple of alpha, and beyond Monte Carlo error.
TOLERATED_MULTIPLE_OF_ALPHA = 1.3
_MOST_SHARE_TOO_LATE = 0.1

_NEARLY_ALL_EVENTS = 0.9

READOUT_NOT_ASSUMED = "readout-not-assumed"
TOO_FEW_EVENTS = Note(
    code="planned-events-not-reached",
    detail="Under this scenario the trial's time runs out with under 90% of its planned events. "
    "Follow people for longer, or enrol more.",
)
_NO_ORACLE = Note(
    code="no-oracle",
    detail="In some stratum, an arm has no outcome by the last stage.",
)
_ORACLE_OUT_OF_REACH = Note(
    code="power-out-of-reach",
    detail="Under this scenario, the design could not keep the power that it asks for even if it "
    "knew the true outcomes and delays.",
)
_SOME_WITHOUT_ESTIMATE = Note(
    code="no-estimate",
    detail="Some trials gave no estimate. The error and the bias leave them out; the coverage and "
    "the rejection rate count them as misses.",
)
_UNMATCHED_VARIABLES = Note(
    code="baseline-unmatched",
    detail="The scenario has a baseline variable that the design lacks, and the design has one "
    "with no pull on the outcome. If they are the same, spell them alike.",
)
_ONE_SITE = Note(
    code="one-site",
    detail="The design adjusts for the site, but the scenario has only one. To see how sites "
    "affect the trial, list them among the scenario's baseline variables.",
)
LOW_COVERAGE = Note(
    code="low-coverage",
    detail="The interval misses the true effect clearly more often than alpha allows, so under "
    "this scenario the power and any sample size found are not to be trusted.",
)
SHORT_FOLLOW_UP = Note(
    code="follow-up-too-short",
    detail="Over a tenth of the outcomes come after the last stage has closed, and are lost to the "
    "analysis. Add follow-up stages before you add participants.",
)
EARLY_OUTCOMES = Note(
    code="outcomes-before-due",
    detail="The interim analyses count events as they happen, while participants with no event "
    "are not yet due. A treatment that only delays the event can then seem to prevent it. Have the "
    "design wait until the outcome is due before it counts any participant's result.",
)
_WAIT_ASSUMED = Note(
    code="wait-assumed",
    detail="The design waits some days before it counts an outcome, but the scenario's delays are "
    "in stages, whose length is unknown. The wait was taken to be just long enough that no result "
    "counts sooner than another. To simulate the wait itself, write the scenario in months.",
)


_MISSING_GIVEN = Note(
    code="missing-given-a-value",
    detail="Those with no outcome are analysed with the design's `if_missing`. The bias and the "
    "coverage are still held against the scenario's own effect, so they show what that costs.",
)


def describe_study(pairing: Pairing, study: Study, summary: Summary) -> SimulationResult:
    design = study.design
    averages = summary.averages
    timetable = study.population.timetable
    oracle = _oracle(study)
    notes = list(notes_on_study(study, summary, _oracle_notes(oracle)))
    if _ends_at_planned_events(study, summary):
        # The oracle plans for the whole calendar, so its bound is not of these trials.
        oracle = None
    return SimulationResult(
        **dict(effect_figures(study, summary)),
        design=pairing.design,
        scenario=pairing.scenario,
        size=design.size,
        power=power(design, summary),
        null_is_true=null_is_true(study),
        measure=design.measure.name,
        duration_months=timetable.months if timetable else None,
        follow_up=_follow_up_figures(summary) if design.outcome.kind.is_followed else None,
        site_imbalance=estimate_if_measured(summary, "worst_site"),
        left_out=people_left_out(summary),
        any_rejection_rate=as_estimate(averages["any_rejected"]),
        comparisons=[comparison_figures(study, summary, arm) for arm in design.treatments],
        failure_rate=estimate_if_measured(summary, "failed"),
        observed_share=as_estimate(averages["observed"]),
        treated_share=as_estimate(averages["treated"]),
        fallbacks=fallback_rates(summary),
        allocation=allocation_spreads(study, summary, oracle),
        stopping=stopping_figures(summary) if design.analysis.stopping else None,
        oracle=OracleFigures.model_validate(oracle, from_attributes=True) if oracle else None,
        notes=notes,
    )


def _follow_up_figures(summary: Summary) -> FollowUpFigures:
    return FollowUpFigures(
        events=as_estimate(summary.averages["events"]),
        months=as_estimate(summary.averages["months"]),
    )


def _oracle(study: Study) -> Oracle | None:
    """Give the best that the design could do, unless some stratum cannot be estimated."""
    oracle = method_for(study.design).oracle(study.design, study.population, first_stage_equal=True)
    return None if oracle.unestimable.any() else oracle


def _oracle_notes(oracle: Oracle | None) -> list[Note]:
    if oracle is None:
        return [_NO_ORACLE]
    return [_ORACLE_OUT_OF_REACH] if oracle.out_of_reach else []


def notes_on_study(
    study: Study, summary: Summary, on_the_oracle: Sequence[Note] = ()
) -> Iterator[Note]:
    """Say how far to trust a study's figures."""
    design = study.design
    population = study.population
    trials_with_estimate = summary.averages["error"].count
    if trials_with_estimate and _misses_too_often(study, summary):
        yield LOW_COVERAGE
    if _falls_short_of_planned_events(design, summary):
        yield TOO_FEW_EVENTS
    if population.timetable and not population.outcome.is_followed:
        if summary.averages["too_late"].mean > _MOST_SHARE_TOO_LATE * design.size:
            yield SHORT_FOLLOW_UP
        if population.timetable.ones_come_early and _acts_on_interims(design):
            yield EARLY_OUTCOMES
    if population.waits_for_the_slower:
        yield _WAIT_ASSUMED
    if design.outcome.if_missing is not None:
        yield _MISSING_GIVEN
    yield from _notes_on_unassumed_readouts(design, population)
    yield from on_the_oracle
    if trials_with_estimate < study.replicates:
        yield _SOME_WITHOUT_ESTIMATE
    if _variable_may_be_misspelt(population.influences):
        yield _UNMATCHED_VARIABLES
    if any(influence.is_site and len(influence.shares) == 1 for influence in population.influences):
        yield _ONE_SITE


def _notes_on_unassumed_readouts(design: Design, population: Population) -> Iterator[Note]:
    assumed = {readout.position for readout in population.readouts}
    names = [f"“{name}”" for at, name in enumerate(design.readouts) if at not in assumed]
    if names:
        yield Note(
            code=READOUT_NOT_ASSUMED,
            detail=f"The scenario says nothing of {listed(names, 'or')}, so no such readout ever "
            "comes in these trials. Give each its correlation with the outcome.",
        )


def _misses_too_often(study: Study, summary: Summary) -> bool:
    """Say whether the interval misses the true effect clearly more often than alpha allows."""
    tolerated = TOLERATED_MULTIPLE_OF_ALPHA * study.design.analysis.alpha
    monte_carlo_se = sqrt(tolerated * (1 - tolerated) / study.replicates)
    return bool(1 - summary.averages["covered"].mean > tolerated + 3 * monte_carlo_se)


def _falls_short_of_planned_events(design: Design, summary: Summary) -> bool:
    """Say whether the trials that no look stops get clearly fewer events than were planned."""
    planned = design.outcome.planned_events
    if planned is None:
        return False
    most_events = summary.averages["events_by_the_end"].mean
    return bool(most_events < _NEARLY_ALL_EVENTS * planned)


def _ends_at_planned_events(study: Study, summary: Summary) -> bool:
    planned = study.design.outcome.planned_events
    return planned is not None and not _falls_short_of_planned_events(study.design, summary)


def _acts_on_interims(design: Design) -> bool:
    can_adapt = design.allocation.adapts and len(design.stages) > 1
    can_stop = design.analysis.stopping is not None and design.horizon > 1
    return can_adapt or can_stop


def _variable_may_be_misspelt(influences: Sequence[Influence]) -> bool:
    """Say whether the scenario has a variable that the design lacks, and leaves another idle."""
    in_design = [influence for influence in influences if influence.variable is not None]
    design_lacks_one = len(in_design) < len(influences)
    return design_lacks_one and any(not influence.shifts.any() for influence in in_design)
