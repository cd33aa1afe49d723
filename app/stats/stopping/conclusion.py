"""How a trial with a stopping rule ended, and so which test gives its result."""

from collections.abc import Sequence
from functools import partial

from app.stats.core.effect import Analyse
from app.stats.core.schemas import EffectEstimate, Note
from app.stats.core.tally import Records, Tally, tally_records
from app.stats.design.design import Design
from app.stats.stopping.boundaries import ROUNDING
from app.stats.stopping.final_look import take_final_look
from app.stats.stopping.notes import ending_notes, information_notes
from app.stats.stopping.schemas import Ending, Look, StoppingResult


def conclude(
    analyse: Analyse,
    design: Design,
    records: Records,
    tally: Tally,
    looks: Sequence[Look],
    stopped_at: int | None,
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
    test = partial(take_final_look, analyse, design, repeated=repeated, spends_all=spends_all)
    final = decisive = test(tally, earlier)
    at_stop, after_stop = None, 0
    if stage:
        known = tally_records(design, records, stage)
        at_stop = test(known, earlier)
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
    notes = [*ending_notes(design, result), *information_notes(result, decisive)]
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
