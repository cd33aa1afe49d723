"""How a trial with a stopping rule ended, and so which test gives its result."""

from collections.abc import Sequence
from functools import cache, partial

from app.stats.core.comparisons import compare_arms
from app.stats.core.effect import Analyse
from app.stats.core.schemas import Note
from app.stats.core.tally import Records, Tally, tally_records
from app.stats.design.design import Design
from app.stats.stopping.boundaries import ROUNDING
from app.stats.stopping.final_look import ComparisonAtLook, FinalLook, take_final_look
from app.stats.stopping.notes import ending_notes, information_notes
from app.stats.stopping.rule import always_repeated, weigh_evidence
from app.stats.stopping.schemas import Ending, Look, StoppingResult


def conclude(
    analyse: Analyse,
    design: Design,
    records: Records,
    tally: Tally,
    looks: Sequence[Look],
    stopped_at: int | None,
) -> tuple[list[FinalLook], StoppingResult, list[Note]]:
    """The results that allow for the looks, how they were reached, and what needs saying."""
    last = design.horizon - 1 if stopped_at is None else min(stopped_at, design.horizon - 1)
    looks = [look for look in looks if look.stage <= last]
    ending, stop = _ending(design, looks, stopped_at)
    repeated = ending == "carried_on" or always_repeated(design)
    # A repeated interval holds at a stop of one's choosing only if that stop earns no more alpha.
    ran_its_course = stop is None and (ending == "as_planned" or len(looks) == design.horizon - 1)
    test = partial(
        take_final_look, design, repeated=repeated, spends_all=ran_its_course or not repeated
    )
    looks = [look for look in looks if stop is None or look.stage <= stop]

    @cache
    def known_at(stage: int) -> tuple[int, list[ComparisonAtLook]]:
        known = tally if stage == design.horizon else tally_records(design, records, stage)
        return int(known.observed.sum()), _weigh(analyse, design, known)

    def of_comparison(at: int) -> tuple[FinalLook, StoppingResult]:
        own = [look.each[at] for look in looks]
        complete = next((look.stage for look in own if spent_all_alpha(look)), None)
        stage = complete or stop
        # The last analysis takes the place of the look at which the trial stopped.
        earlier = [look for look in own if stage is None or look.stage < stage]
        final = test(known_at(design.horizon)[1][at], earlier)
        at_stop = test(known_at(stage)[1][at], earlier) if stage else None
        # Testing again after the final test would be a second chance that alpha does not cover.
        decisive = at_stop if at_stop and complete else final
        return decisive, StoppingResult(
            ending=ending,
            stage=stage,
            looks=own,
            inference="repeated" if repeated else "stagewise",
            final_fraction=decisive.fraction,
            final_z=decisive.z,
            final_boundary=decisive.boundary,
            unadjusted=final.unadjusted,
            without_pending=at_stop.adjusted if at_stop else None,
            with_pending=final.adjusted if at_stop else None,
            outcomes_after_stop=known_at(design.horizon)[0] - known_at(stage or design.horizon)[0],
        )

    each = [of_comparison(arm - 1) for arm in design.treatments]
    leading, result = max(each, key=lambda x: round(design.benefit_sign * (x[0].z or 0), 6))
    if len(each) > 1:
        whole = {"stage": stop, "looks": looks, "comparisons": [own for _, own in each]}
        result = result.model_copy(update=whole)
    enrolment_cut = stopped_at is not None and len(records.stage) < design.size
    notes = [
        *ending_notes(design, result, enrolment_cut=enrolment_cut),
        *information_notes(result, leading),
    ]
    return [decisive for decisive, _ in each], result, notes


def _weigh(analyse: Analyse, design: Design, tally: Tally) -> list[ComparisonAtLook]:
    analysis = analyse(design, tally)
    effect, evidence = weigh_evidence(design, analysis, tally)
    return [
        ComparisonAtLook(plain, effect.part(slice(at, at + 1)), evidence.part(slice(at, at + 1)))
        for at, plain in enumerate(compare_arms(design, analysis))
    ]


def spent_all_alpha(look: Look) -> bool:
    return look.boundary is not None and look.fraction >= 1 - ROUNDING


def _ending(design: Design, looks: list[Look], stopped_at: int | None) -> tuple[Ending, int | None]:
    """How the trial ended, and the stage of its stop."""
    if stopped_at is not None and stopped_at >= design.horizon:
        stopped_at = None
    spent = [
        next((look.stage for look in own if spent_all_alpha(look)), 0)
        for own in zip(*(look.each for look in looks), strict=True)
    ]
    complete = max(spent) if spent and all(spent) else None
    stop = stopped_at if complete is None else complete
    if crossing := next((look.stage for look in looks if look.crossed), None):
        # Once enrolment is over, nothing is left to stop: later outcomes were merely pending.
        if crossing == stop or crossing >= len(design.stages):
            return "at_boundary", crossing
        return "carried_on", stop
    if complete is not None:
        return "at_full_information", complete
    return ("as_planned" if stop is None else "early"), stop
