"""Whether an amendment leaves all that has happened as it is, and gives a trial that can run.

Verification holds every stored amendment to these rules, so they may only ever be loosened.
"""

from collections.abc import Iterator, Sequence
from math import prod

from app.common.clock import stamp
from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import MAX_AMENDMENTS, MAX_SECONDARY_OUTCOMES, MAX_STRATA
from app.common.requests.text import choices, fold, repeat_mistakes
from app.common.wording import counted
from app.stats.design.added_arm import new_arm_mistakes
from app.stats.design.combinations import stage_conflicts
from app.stats.design.design import SAME_LABEL, Design
from app.stats.stopping.conclusion import spent_all_alpha
from app.stats.stopping.schemas import Look
from app.trial.amendment import Amendment, amended_design
from app.trial.protocol import order_mistakes
from app.trial.state import TrialState


def check_amendment(state: TrialState, looks: Sequence[Look], amendment: Amendment) -> None:
    """Refuse an amendment that breaks a rule. `state` is the trial before the amendment.

    The checks run in rounds, and each round relies on the earlier ones having passed.
    """
    state.require_incomplete()
    if len(state.amendments) >= MAX_AMENDMENTS:
        refuse_mistakes([Mistake(("id",), f"A trial has at most {MAX_AMENDMENTS} amendments.")])
    refuse_mistakes(
        [
            *_level_mistakes(state, amendment),
            *_arm_mistakes(state, amendment),
            *_secondary_mistakes(state.design, amendment),
        ]
    )

    amended = amended_design(state.design, amendment)
    refuse_mistakes(
        [
            *stage_conflicts(list(amended.stages), amended.follow_up_stages),
            *_stage_mistakes(state, amended, amendment),
            *_planned_events_mistakes(amended, amendment),
            *_eligibility_mistakes(state, amended, amendment),
            *_follow_up_mistakes(state, amended),
            *_final_test_mistakes(state.design, amended, looks),
        ]
    )

    timing_mistakes = list(_calendar_mistakes(state, amended, amendment))
    if amendment.closes_the_stage:
        timing_mistakes.extend(_arm_timing_mistakes(state, amended, amendment))
    refuse_mistakes(timing_mistakes)

    refuse_mistakes(_baseline_size_mistakes(state, amended, amendment))
    refuse_mistakes(_no_change_mistakes(state, amended, amendment))


def _level_mistakes(state: TrialState, amendment: Amendment) -> Iterator[Mistake]:
    design = state.design
    baseline_levels = {
        name: variable.levels for name, variable in design.baseline.items() if variable.levels
    }
    known_levels = baseline_levels | design.factors
    for name, new_levels in amendment.add_levels.items():
        place = ("add_levels", name)
        if name == design.variables.site_covariate:
            yield Mistake(place, "Its levels are the trial's sites. Add a site instead.")
        elif name in design.factors and state.stopped_at is not None:
            yield Mistake(place, "Enrolment was stopped for good, so there can be no new strata.")
        elif name not in known_levels:
            names = choices(list(known_levels)) or "none"
            yield Mistake(place, f"Give a factor or a baseline variable with levels: {names}.")
        else:
            for mistake in _repeated_level_mistakes(known_levels[name], new_levels):
                yield mistake.under(*place)

    strata = prod(
        len(levels) + len(amendment.add_levels.get(name, ()))
        for name, levels in design.factors.items()
    )
    if strata > MAX_STRATA:
        yield Mistake(("add_levels",), f"This would make over {MAX_STRATA} strata. Add fewer.")


def _repeated_level_mistakes(old_levels: list[str], new_levels: list[str]) -> Iterator[Mistake]:
    yield from repeat_mistakes(new_levels)
    taken = {fold(level) for level in old_levels}
    for position, level in enumerate(new_levels):
        if fold(level) in taken:
            yield Mistake((position,), f"The design has {level!r}. Give only new levels.")


def _arm_mistakes(state: TrialState, amendment: Amendment) -> Iterator[Mistake]:
    """Check that each arm to drop is an open treatment and not the last, and any arm to add."""
    design = state.design
    treatments = [design.arms[number] for number in design.open_arms(state.stage + 1)[1:]]
    for position, arm in enumerate(amendment.dropped):
        if arm in treatments and len(treatments) > 1:
            treatments.remove(arm)
            continue
        if arm == design.arms[0]:
            detail = "Every arm is compared with the control, so it cannot be dropped."
        elif arm in treatments:
            detail = "This is the only treatment left. To assign nobody more, stop the trial."
        elif arm in design.arms:
            detail = "This arm has been dropped already."
        else:
            detail = f"Unknown arm {arm!r}. Use one of: {choices(treatments)}."
        yield Mistake(("drop_arm",) if amendment.drop_arm else ("drop_arms", position), detail)

    if amendment.new_arm:
        yield from new_arm_mistakes(design, amendment.new_arm)


def _planned_events_mistakes(amended: Design, amendment: Amendment) -> Iterator[Mistake]:
    if amendment.planned_events is None:
        return
    if "planned_events" not in amended.outcome.kind.own_fields:
        yield Mistake(("planned_events",), "Only a time to an event has these; remove this.")
    elif amendment.planned_events > amended.size:
        detail = f"The trial has {amended.size:,} places, and each person has one event at most."
        yield Mistake(("planned_events",), detail)


def _eligibility_mistakes(
    state: TrialState, amended: Design, amendment: Amendment
) -> Iterator[Mistake]:
    has_room = state.enrolled < amended.size and state.stage <= len(amended.stages)
    if amendment.eligibility is not None and (state.stopped_at is not None or not has_room):
        yield Mistake(
            ("eligibility",), "Enrolment has ended, so nobody more is asked; remove this."
        )


def _secondary_mistakes(design: Design, amendment: Amendment) -> Iterator[Mistake]:
    added = amendment.add_secondary
    if len(design.secondary) + len(added) > MAX_SECONDARY_OUTCOMES:
        detail = f"A trial has at most {MAX_SECONDARY_OUTCOMES} secondary outcomes. Add fewer."
        yield Mistake(("add_secondary",), detail)
    taken = {fold(name) for name in (*design.named_outcomes, *design.factors, *design.baseline)}
    labels = {fold(design.outcome_label(name)) for name in design.named_outcomes}
    for name, outcome in added.items():
        if fold(name) in taken:
            detail = "An outcome, a readout or a variable has this name. Choose another."
            yield Mistake(("add_secondary", name), detail)
        elif fold(outcome.name or name) in labels:
            yield Mistake(("add_secondary", name, "name"), SAME_LABEL)
        taken.add(fold(name))
        labels.add(fold(outcome.name or name))


def _stage_mistakes(state: TrialState, amended: Design, amendment: Amendment) -> Iterator[Mistake]:
    old_sizes = state.design.stages
    new_sizes = amended.stages
    if new_sizes == old_sizes:
        return
    if state.stopped_at is not None:
        yield Mistake(("stages",), "Enrolment was stopped for good. Only follow-up can change.")
        return
    opened = min(state.stage, len(old_sizes))
    if len(new_sizes) < opened:
        yield Mistake(
            ("stages",),
            f"Give every stage from the first, and keep the {opened} that have opened: "
            f"{old_sizes[:opened]}. To enrol nobody more, stop the trial.",
        )
        return
    for position, size in enumerate(new_sizes):
        stage = position + 1
        place = ("stages", position)
        old_size = old_sizes[position] if position < len(old_sizes) else 0
        if size == 0 and stage == len(new_sizes):
            yield Mistake(place, "The last stage must enrol somebody; remove this 0.")
        elif stage < state.stage:
            if size != old_size:
                yield Mistake(place, f"Stage {stage} has closed, so keep its {old_size:,}.")
        elif size < 1 and not (stage == state.stage and _splits_the_stage(amendment)):
            yield Mistake(place, "Give at least 1.")
        elif stage == state.stage and size != old_size and size < state.stage_enrolled:
            detail = f"This stage has {state.stage_enrolled:,} already. Give at least that."
            yield Mistake(place, detail)
    if amended.size < state.enrolled:
        detail = f"{state.enrolled:,} are enrolled. Make the stages add up to at least that."
        yield Mistake(("stages",), detail)


def _splits_the_stage(amendment: Amendment) -> bool:
    """Say whether it may end the open stage where it stands: at once, and with nobody in it."""
    return amendment.by_plan or amendment.add_arm is not None


def _follow_up_mistakes(state: TrialState, amended: Design) -> Iterator[Mistake]:
    opened = min(state.stage, state.design.horizon)
    if amended.follow_up_stages < 0 or amended.horizon < opened:
        least = opened - len(amended.stages)
        yield Mistake(
            ("follow_up_stages",),
            f"Give at least {least}, to keep the stages that have opened. To end follow-up now, "
            "complete the trial.",
        )


def _final_test_mistakes(
    current: Design, amended: Design, looks: Sequence[Look]
) -> Iterator[Mistake]:
    """Check that the trial does not grow once the stopping rule has made its final test."""
    final_stages = []
    for look in looks:
        if look.stage == current.horizon or all(map(spent_all_alpha, look.each)):
            final_stages.append(look.stage)
    last_look_taken = bool(looks) and looks[-1].stage == current.horizon
    adds_people = amended.size > current.size
    adds_stages = amended.horizon > current.horizon
    adds_an_arm = amended.arms != current.arms
    adds_events = (amended.outcome.planned_events or 0) > (current.outcome.planned_events or 0)
    grows = adds_people or adds_an_arm or adds_events
    if (final_stages and grows) or (last_look_taken and adds_stages):
        if adds_an_arm:
            field = "add_arm"
        elif amended.stages != current.stages:
            field = "stages"
        else:
            field = "planned_events" if adds_events else "follow_up_stages"
        yield Mistake(
            (field,),
            f"The stopping rule made its final test at stage {final_stages[0]}, with all the alpha "
            "that was left, so nothing later could change the result. Complete the trial; outcomes "
            "that come later go in its supplement.",
        )


def _calendar_mistakes(
    state: TrialState, amended: Design, amendment: Amendment
) -> Iterator[Mistake]:
    old_ends = state.protocol.stage_ends
    if old_ends is None:
        if amendment.stage_ends is not None:
            yield Mistake(("stage_ends",), "This trial's stages do not close by date; remove this.")
        return
    new_ends = amendment.stage_ends or old_ends
    if len(new_ends) != amended.horizon:
        yield Mistake(
            ("stage_ends",),
            "Give one time for each stage, with the closed ones and follow-up: "
            f"{amended.horizon} times, not {len(new_ends)}.",
        )
        return
    yield from order_mistakes(new_ends)
    for position, end in enumerate(new_ends):
        stage = position + 1
        if stage < state.stage and end != old_ends[position]:
            detail = f"Stage {stage} has closed, so keep its time, {stamp(old_ends[position])}."
            yield Mistake(("stage_ends", position), detail)
        # After a restore, an amendment that was lost is made again as it was.
        elif stage == state.stage and end <= amendment.made_at and not state.recovering:
            if _splits_the_stage(amendment):
                continue
            detail = "This time has passed. Give a later one, or close the stage by hand."
            yield Mistake(("stage_ends", position), detail)


def _arm_timing_mistakes(
    state: TrialState, amended: Design, amendment: Amendment
) -> Iterator[Mistake]:
    """Check that another enrolling stage follows the open one, which a change of arms closes."""
    field = "drop_arm" if amendment.drop_arm else "drop_arms"
    change = "A drop"
    if amendment.add_arm:
        field = "add_arm"
        change = "A new arm"

    places_left = amended.size - state.enrolled
    sizes = amended.stages
    if state.stopped_at is not None or places_left <= 0 or state.stage > len(sizes):
        yield Mistake((field,), "Enrolment has ended, so no arm is being assigned.")
    elif state.stage == len(sizes):
        open_stage_size = max(state.stage_enrolled, 1)
        added_stage_size = max(sizes[-1] - open_stage_size, 1)
        suggested = [*sizes[:-1], open_stage_size, added_stage_size]
        yield Mistake(
            (field,),
            f"{change} closes the open stage, which is the last that enrols, and "
            f"{counted(places_left, 'place is', 'places are')} left. Add a stage for them in the "
            f'same amendment, as in "stages": {suggested}. The last stage takes every place that '
            "is left.",
        )


def _baseline_size_mistakes(
    state: TrialState, amended: Design, amendment: Amendment
) -> Iterator[Mistake]:
    if excess := amended.baseline_excess(len(state.sites)):
        field = "add_levels" if amendment.add_levels else "stages"
        if amendment.add_arm:
            field = "add_arm"
        yield Mistake((field,), f"{excess.problem} Add fewer.")


def _no_change_mistakes(
    state: TrialState, amended: Design, amendment: Amendment
) -> Iterator[Mistake]:
    keeps_design = amended.model_dump() == state.design.model_dump()
    keeps_calendar = amendment.stage_ends in (None, state.protocol.stage_ends)
    keeps_questions = amendment.eligibility in (None, state.protocol.eligibility)
    if keeps_design and keeps_calendar and keeps_questions:
        yield Mistake(
            (),
            "This changes nothing. Change the stages, their ends, the follow-up, the planned "
            "events or the eligibility questions, add levels or secondary outcomes, or drop or add "
            "an arm.",
        )
