"""Advice on where a trial's design, calendar or sites are weak, and what to do instead."""

from collections.abc import Iterator

from app.common.wording import counted
from app.stats.core.schemas import Note
from app.stats.design.baseline import names_a_site
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.results.advice import design_advice
from app.trial.enrolment_checks import site_level_advice
from app.trial.protocol import Protocol
from app.trial.state import TrialState


def advice_on(state: TrialState, shown_design: Design) -> list[Note]:
    """Give the advice that is shown with a trial. `shown_design` is as the caller may see it."""
    return [
        *design_advice(shown_design, blinded=state.protocol.blinded, sites=len(state.sites)),
        *site_level_advice(state),
        *_calendar_advice(state.protocol),
        *_added_sites_advice(state),
    ]


def follow_up_advice(protocol: Protocol) -> Iterator[Note]:
    """Warn if a trial with no calendar may end before its last outcomes are due."""
    outcome = protocol.design.outcome
    outcome_days = _days_needed(outcome)
    if protocol.stage_ends or not (outcome_days or outcome.kind.is_followed):
        return
    why = _why_follow_up_is_short(protocol, outcome_days)
    if why is None:
        return
    if outcome.kind.is_followed:
        if outcome_days:
            why += f", and each person is to be followed for {counted(outcome_days, 'day')}"
        detail = (
            f"{why}. Follow-up that is reported after the last stage has closed is not in the "
            "result. Add follow-up stages, or keep the last stage open until follow-up has ended."
        )
    else:
        detail = (
            f"{why}, and an outcome takes {counted(outcome_days, 'day')}. An outcome that comes "
            "after the last stage has closed is not in the report. Add follow-up stages, or keep "
            "the last stage open until the outcomes have come."
        )
    yield Note(code="follow-up-too-short", detail=detail)


def _days_needed(outcome: OutcomeSpec) -> int:
    """Give the days until someone's outcome is whole, or 0 if the design does not say."""
    return outcome.due_after_days or outcome.horizon_days or 0


def _why_follow_up_is_short(protocol: Protocol, outcome_days: int) -> str | None:
    """Give None if follow-up is long enough, or there is no planned rate to judge that by."""
    design = protocol.design
    if not design.follow_up_stages:
        return "The design has no follow-up stage"
    per_month = protocol.recruitment_per_month
    if not per_month:
        return None
    follow_up_days = design.follow_up_stages * design.stages[-1] / per_month * DAYS_A_MONTH
    if follow_up_days >= outcome_days:
        return None
    return (
        "If each follow-up stage lasts as long as the last enrolling one, follow-up ends "
        f"{follow_up_days:,.0f} days after enrolment"
    )


def _calendar_advice(protocol: Protocol) -> Iterator[Note]:
    """Warn if a trial's calendar ends before its last outcomes are due."""
    design = protocol.design
    outcome_days = _days_needed(design.outcome)
    if not protocol.stage_ends or not outcome_days:
        return
    enrolment_ends = protocol.stage_ends[len(design.stages) - 1]
    follow_up_days = (protocol.stage_ends[-1] - enrolment_ends).days
    if follow_up_days >= outcome_days:
        return
    if design.outcome.kind.is_followed:
        harm = f"so the last people would not be followed for the {outcome_days:,} that are planned"
    else:
        harm = (
            f"and an outcome takes {outcome_days:,}, so the last people's would be too late for "
            "the report"
        )
    yield Note(
        code="follow-up-too-short",
        detail=f"Follow-up ends {follow_up_days:,} days after enrolment, {harm}. Add a follow-up "
        "stage, or end the last one later.",
    )


def _added_sites_advice(state: TrialState) -> Iterator[Note]:
    """Warn if a trial has gained sites, but its design takes no account of the site."""
    design = state.design
    variable_names = [*design.factors, *design.baseline]
    one_names_a_site = any(names_a_site(name) for name in variable_names)
    has_site_variable = design.variables.site is not None or one_names_a_site
    sites_were_added = len(state.sites) > max(len(state.first_protocol.sites), 1)
    if sites_were_added and not has_site_variable:
        yield Note(
            code="site-not-in-design",
            detail="Sites were added, but the design does not have the site as a variable. So the "
            "arms are not balanced within each site, and the analysis does not adjust for it. An "
            "amendment cannot add that. If the sites differ, plan an analysis of your own that "
            "allows for them.",
        )
