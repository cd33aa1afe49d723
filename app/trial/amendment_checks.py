"""Whether an amendment leaves all that has happened as it is, and gives a trial that can run.

Verification holds every stored amendment to these rules, so they may only ever be loosened.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import prod

from app.common.clock import stamp
from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import MAX_AMENDMENTS, MAX_STRATA
from app.common.requests.text import choices, fold, repeats
from app.common.wording import counted
from app.stats.design.combinations import stage_conflicts
from app.stats.design.design import Design
from app.stats.stopping.conclusion import spent_all_alpha
from app.stats.stopping.schemas import Look
from app.trial.amendment import Amendment, amended_design
from app.trial.protocol import order_mistakes
from app.trial.state import TrialState


def check_amendment(state: TrialState, looks: Sequence[Look], amendment: Amendment) -> None:
    """`state` is the trial before it."""
    state.require_incomplete()
    if len(state.amendments) >= MAX_AMENDMENTS:
        refuse_mistakes([Mistake(("id",), f"A trial has at most {MAX_AMENDMENTS} amendments.")])
    refuse_mistakes([*_level_mistakes(state, amendment), *_arm_mistakes(state, amendment)])
    design = amended_design(state.design, amendment)
    refuse_mistakes(
        [
            *stage_conflicts([*design.stages], design.follow_up_stages),
            *_stage_mistakes(state, design),
            *_follow_up_mistakes(state, design, looks),
        ]
    )
    refuse_mistakes(
        [
            *_calendar_mistakes(state, design, amendment.stage_ends, amendment.made_at),
            *(_drop_mistakes(state, design) if amendment.drop_arm else ()),
        ]
    )
    if detail := design.baseline_size_mistake(len(state.sites)):
        place = "add_levels" if amendment.add_levels else "stages"
        refuse_mistakes([Mistake((place,), f"{detail.partition('. ')[0]}. Add fewer.")])
    same = design.model_dump() == state.design.model_dump()
    if same and amendment.stage_ends in (None, state.protocol.stage_ends):
        detail = (
            "This changes nothing. Change the stages, their ends or the follow-up, add levels, or "
            "drop an arm."
        )
        refuse_mistakes([Mistake((), detail)])


def _level_mistakes(state: TrialState, amendment: Amendment) -> Iterator[Mistake]:
    design, added = state.design, amendment.add_levels
    known = {name: x.levels for name, x in design.baseline.items() if x.levels} | design.factors
    for name, levels in added.items():
        place = "add_levels", name
        if name == design.variables.site_key:
            yield Mistake(place, "Its levels are the trial's sites. Add a site instead.")
        elif name in design.factors and state.stopped_at is not None:
            yield Mistake(place, "Enrolment was stopped for good, so there can be no new strata.")
        elif name not in known:
            names = choices([*known]) or "none"
            yield Mistake(place, f"Give a factor or a baseline variable with levels: {names}.")
        else:
            yield from (mistake.under(*place) for mistake in repeats(levels))
            taken = set(map(fold, known[name]))
            for at, level in enumerate(levels):
                if fold(level) in taken:
                    yield Mistake((*place, at), f"The design has {level!r}. Give only new levels.")
    if prod(len(x) + len(added.get(name, ())) for name, x in design.factors.items()) > MAX_STRATA:
        yield Mistake(("add_levels",), f"This would make over {MAX_STRATA} strata. Add fewer.")


def _arm_mistakes(state: TrialState, amendment: Amendment) -> Iterator[Mistake]:
    design, arm = state.design, amendment.drop_arm
    treatments = [design.arms[number] for number in design.open_arms(state.stage + 1)[1:]]
    if arm is None or (arm in treatments and len(treatments) > 1):
        return
    if arm == design.arms[0]:
        detail = "Every arm is compared with the control, so it cannot be dropped."
    elif arm in treatments:
        detail = "This is the only treatment left. To assign nobody more, stop the trial."
    elif arm in design.arms:
        detail = "This arm has been dropped already."
    else:
        detail = f"Unknown arm {arm!r}. Use one of: {choices(treatments)}."
    yield Mistake(("drop_arm",), detail)


def _stage_mistakes(state: TrialState, design: Design) -> Iterator[Mistake]:
    before, after, open_stage = state.design.stages, design.stages, state.stage
    if after == before:
        return
    if state.stopped_at is not None:
        yield Mistake(("stages",), "Enrolment was stopped for good. Only follow-up can change.")
        return
    if len(after) < (opened := min(open_stage, len(before))):
        yield Mistake(
            ("stages",),
            f"Give every stage from the first, and keep the {opened} that have opened: "
            f"{before[:opened]}. To enrol nobody more, stop the trial.",
        )
        return
    for at, size in enumerate(after):
        was = before[at] if at < len(before) else 0
        if not size and at + 1 == len(after):
            yield Mistake(("stages", at), "The last stage must enrol somebody; remove this 0.")
        elif at + 1 < open_stage:
            if size != was:
                yield Mistake(("stages", at), f"Stage {at + 1} has closed, so keep its {was:,}.")
        elif size < 1:
            yield Mistake(("stages", at), "Give at least 1.")
        elif at + 1 == open_stage and was != size < state.stage_enrolled:
            people = f"{state.stage_enrolled:,}"
            yield Mistake(("stages", at), f"This stage has {people} already. Give at least that.")
    if design.size < state.enrolled:
        detail = f"{state.enrolled:,} are enrolled. Make the stages add up to at least that."
        yield Mistake(("stages",), detail)


def _follow_up_mistakes(
    state: TrialState, design: Design, looks: Sequence[Look]
) -> Iterator[Mistake]:
    before = state.design
    if design.follow_up_stages < 0 or design.horizon < min(state.stage, before.horizon):
        least = min(state.stage, before.horizon) - len(design.stages)
        yield Mistake(
            ("follow_up_stages",),
            f"Give at least {least}, to keep the stages that have opened. To end follow-up now, "
            "complete the trial.",
        )
    final = [
        x.stage for x in looks if x.stage == before.horizon or all(map(spent_all_alpha, x.each))
    ]
    last_look_taken = bool(looks) and looks[-1].stage == before.horizon
    if (final and design.size > before.size) or (
        last_look_taken and design.horizon > before.horizon
    ):
        yield Mistake(
            ("stages" if design.stages != before.stages else "follow_up_stages",),
            f"The stopping rule made its final test at stage {final[0]}, with all the alpha that "
            "was left, so nothing later could change the result. Complete the trial; outcomes that "
            "come later go in its supplement.",
        )


def _calendar_mistakes(
    state: TrialState, design: Design, given: list[datetime] | None, now: datetime
) -> Iterator[Mistake]:
    if (before := state.protocol.stage_ends) is None:
        if given is not None:
            yield Mistake(("stage_ends",), "This trial's stages do not close by date; remove this.")
        return
    if len(ends := given or before) != design.horizon:
        yield Mistake(
            ("stage_ends",),
            "Give one time for each stage, with the closed ones and follow-up: "
            f"{design.horizon} times, not {len(ends)}.",
        )
        return
    yield from order_mistakes(ends)
    for at, end in enumerate(ends):
        if at + 1 < state.stage and end != before[at]:
            detail = f"Stage {at + 1} has closed, so keep its time, {stamp(before[at])}."
            yield Mistake(("stage_ends", at), detail)
        # After a restore, an amendment that was lost is made again as it was.
        elif at + 1 == state.stage and end <= now and not state.recovering:
            detail = "This time has passed. Give a later one, or close the stage by hand."
            yield Mistake(("stage_ends", at), detail)


def _drop_mistakes(state: TrialState, design: Design) -> Iterator[Mistake]:
    left, stages = design.size - state.enrolled, design.stages
    if state.stopped_at is not None or left <= 0 or state.stage > len(stages):
        yield Mistake(("drop_arm",), "Enrolment has ended, so no arm is being assigned.")
    elif state.stage == len(stages):
        kept = max(state.stage_enrolled, 1)
        split = [*stages[:-1], kept, max(stages[-1] - kept, 1)]
        yield Mistake(
            ("drop_arm",),
            f"A drop closes the open stage, which is the last that enrols, and "
            f"{counted(left, 'place is', 'places are')} left. Add a stage for them in the same "
            f'amendment, as in "stages": {split}. The last stage takes every place that is left.',
        )
