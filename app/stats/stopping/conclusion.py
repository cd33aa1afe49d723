"""The final result of a trial with a stopping rule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.common.wording import counted, percent
from app.stats.core.effect import effect_estimates
from app.stats.core.schemas import EffectEstimate, Note
from app.stats.core.tally import Records, Tally, tally_records
from app.stats.design.design import Design
from app.stats.stopping.boundaries import ROUNDING, efficacy_boundaries
from app.stats.stopping.inference import repeated_interval, repeated_p_value, stagewise
from app.stats.stopping.looks import stored_looks
from app.stats.stopping.rule import LEAST_GAIN, stopping_rule, weigh_evidence
from app.stats.stopping.schemas import Ending, Look, StoppingResult

_NEAR_THE_PLAN = 0.005 + ROUNDING


@dataclass(frozen=True)
class _FinalLook:
    adjusted: EffectEstimate
    unadjusted: EffectEstimate
    fraction: float
    z: float | None = None
    boundary: float | None = None
    gained: bool = True
    spends_all: bool = True


def conclude(
    design: Design, records: Records, tally: Tally, looks: Sequence[Look], stopped_at: int | None
) -> tuple[EffectEstimate, StoppingResult, list[Note]]:
    """The result that allows for the looks, how it was reached, and what needs saying."""
    last = design.horizon - 1 if stopped_at is None else min(stopped_at, design.horizon - 1)
    looks = [look for look in looks if look.stage <= last]
    ending, stage = _ending(design, looks, stopped_at)
    # The last analysis takes the place of the look at which the trial stopped.
    earlier = [look for look in looks if stage is None or look.stage < stage]
    repeated = ending == "carried_on"
    # A repeated interval holds at a stop of one's choosing only if that stop earns no more alpha.
    spends_all = not repeated or (stage is None and len(looks) == design.horizon - 1)
    final = decisive = _final_look(design, tally, earlier, repeated=repeated, spends_all=spends_all)
    at_stop, after_stop = None, 0
    if stage:
        known = tally_records(design, records, stage)
        at_stop = _final_look(design, known, earlier, repeated=repeated, spends_all=spends_all)
        after_stop = int(tally.observed.sum() - known.observed.sum())
        # Testing again after the final test would be a second chance that alpha does not cover.
        if any(look.stage == stage and _spent_all(look) for look in looks):
            decisive = at_stop
    result = StoppingResult(
        ending=ending,
        stage=stage,
        looks=[look for look in looks if stage is None or look.stage <= stage],
        inference="repeated" if repeated else "stagewise",
        final_fraction=decisive.fraction,
        final_z=decisive.z,
        final_boundary=decisive.boundary,
        unadjusted=final.unadjusted,
        without_pending=at_stop.adjusted if at_stop else None,
        with_pending=final.adjusted if at_stop else None,
        outcomes_after_stop=after_stop,
    )
    notes = [*_ending_notes(design, result), *_information_notes(result, decisive)]
    return decisive.adjusted, result, notes


def _spent_all(look: Look) -> bool:
    return look.boundary is not None and look.fraction >= 1 - ROUNDING


def _ending(design: Design, looks: list[Look], stopped_at: int | None) -> tuple[Ending, int | None]:
    """How the trial ended, and the stage of its stop."""
    if stopped_at is not None and stopped_at >= design.horizon:
        stopped_at = None
    complete = next((look.stage for look in looks if _spent_all(look)), None)
    stop = stopped_at if complete is None else complete
    if crossing := next((look.stage for look in looks if look.crossed), None):
        # Once enrolment is over, nothing is left to stop: later outcomes were merely pending.
        if crossing == stop or crossing >= len(design.stages):
            return "at_boundary", crossing
        return "carried_on", stop
    if complete is not None:
        return "at_full_information", complete
    return ("as_planned" if stop is None else "early"), stop


def _final_look(
    design: Design, tally: Tally, earlier: list[Look], *, repeated: bool, spends_all: bool
) -> _FinalLook:
    effect, evidence = weigh_evidence(design, tally)
    [plain] = effect_estimates(design, effect)
    if plain.p_value is None:
        return _FinalLook(plain, plain, evidence.fraction.item())
    spending, alpha = stopping_rule(design).spending, design.analysis.alpha
    schedule = stored_looks(design, earlier).ending_with(evidence, spends_all=spends_all)
    boundaries = efficacy_boundaries(spending, alpha, schedule)
    if repeated:
        lower, upper = repeated_interval(effect, boundaries[-1])
        p_value = repeated_p_value(spending, schedule, evidence.z.item())
        numbers = {"lower": lower.item(), "upper": upper.item(), "p_value": p_value}
    else:
        adjusted = stagewise(alpha, schedule, boundaries[:-1], effect, evidence.z)
        numbers = {name: value.item() for name, value in vars(adjusted).items()}
    return _FinalLook(
        adjusted=plain.model_copy(update=numbers),
        unadjusted=plain,
        fraction=evidence.fraction.item(),
        z=evidence.z.item(),
        boundary=boundaries[-1].item(),
        gained=bool(schedule.information[-1] == evidence.information),
        spends_all=spends_all,
    )


def _ending_notes(design: Design, result: StoppingResult) -> Iterator[Note]:
    later = counted(result.outcomes_after_stop, "outcome")
    if result.ending == "at_boundary":
        yield Note(
            code="stopped-at-boundary",
            detail=f"A boundary was crossed at stage {result.stage}. The estimate, interval and "
            f"p-value allow for the looks, and are given with and without the {later} that came "
            "later. A trial that stops early tends to overstate the effect.",
        )
    elif result.ending == "at_full_information":
        yield Note(
            code="stopped-at-full-information",
            detail=f"The planned information was in hand at stage {result.stage}, so that look "
            f"was the final test. The result with the {later} that came later is a supplement.",
        )
    elif result.ending == "early":
        yield Note(
            code="ended-early",
            detail="The trial was ended early with no boundary crossed, and the final test spends "
            "all the alpha left. That holds if it ended for futility or for reasons unrelated to "
            "the results. If it ended because they looked promising, the p-value is too small, "
            "and only the looks' repeated intervals hold.",
        )
    elif result.ending == "carried_on":
        crossing = next(look for look in result.looks if look.crossed)
        yield Note(
            code="boundary-overruled",
            detail=f"A boundary was crossed at stage {crossing.stage}, and the trial went on. The "
            "result is a repeated interval and p-value, which hold whenever a trial stops and err "
            "on the side of caution.",
        )
    both = [found.p_value for found in (result.without_pending, result.with_pending) if found]
    if len({p_value is not None and p_value <= design.analysis.alpha for p_value in both}) > 1:
        yield Note(
            code="pending-outcomes-change-result",
            detail=f"The {later} that came after the stop changed whether the result is "
            "significant. Report it both ways.",
        )


def _information_notes(result: StoppingResult, final: _FinalLook) -> Iterator[Note]:
    share = f"The final test has {percent(final.fraction, 0)} of the planned information."
    if final.z is None:
        return
    if final.fraction > 1 + _NEAR_THE_PLAN:
        yield Note(
            code="information-beyond-plan",
            detail=f"{share} It uses it all, and spends only the alpha that was left.",
        )
    elif final.fraction < 1 - _NEAR_THE_PLAN and result.ending != "at_boundary":
        spending = "It spends all the alpha that was left"
        if not final.spends_all:
            spending = "Its boundary is that of a look with this share"
        link = "and" if result.ending in ("early", "carried_on") else "so the error rate holds, but"
        yield Note(
            code="information-short-of-plan",
            detail=f"{share} {spending}, {link} the power is lower than with the full information.",
        )
    if not final.gained:
        yield Note(
            code="no-new-information",
            detail=f"The information grew by less than {LEAST_GAIN - 1:.0%} after the last look. "
            "The final boundary goes by the number of new outcomes instead.",
        )
