"""How a trial with a stopping rule ended, and so which test gives its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from app.stats.core.arm_openings import ArmOpenings
from app.stats.core.comparisons import compare_arms
from app.stats.core.effect import Analyse
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.core.tally import Tally, tally_records
from app.stats.design.design import Design
from app.stats.stopping.boundaries import ROUNDING
from app.stats.stopping.final_look import ComparisonAtLook, FinalLook, take_final_look
from app.stats.stopping.looks import arm_looks, benefit_in_z
from app.stats.stopping.notes import ending_notes, information_notes
from app.stats.stopping.rule import may_spend_all_alpha, needs_repeated_inference, weigh_evidence
from app.stats.stopping.schemas import Ending, Look, StoppingResult


class StoppingConclusion(NamedTuple):
    decisive_tests: list[FinalLook]
    """The test that gives each treatment's result."""
    result: StoppingResult
    notes: list[Note]


@dataclass(frozen=True)
class _TrialEnd:
    """How the trial ended, and what that means for its final tests."""

    ending: Ending
    stage: int | None
    """The last stage closed at the stop. It is 0 if none had closed, and None with no stop."""
    repeated: bool
    """Its intervals are repeated confidence intervals, which hold whenever the trial is stopped.
    Otherwise they come from the stagewise ordering, which assumes that the rule was obeyed."""
    spends_all: bool
    """Its final test takes all the alpha that the earlier looks left."""


class _KnownAtStage(NamedTuple):
    outcomes: int
    comparisons: list[ComparisonAtLook]


class _ArmConclusion(NamedTuple):
    decisive_test: FinalLook
    result: StoppingResult


def conclude_trial(
    analyse: Analyse,
    design: Design,
    records: Records,
    tally: Tally,
    looks: Sequence[Look],
    stopped_at: int | None,
) -> StoppingConclusion:
    """Give the results that allow for the looks, how they were reached, and what needs saying.

    `tally` is that of the last stage. `stopped_at` is the last stage that had closed when a person
    ended enrolment, if anyone did.
    """
    # The horizon is the last stage, follow-up included. Its look is the final test, made here.
    last_interim = design.horizon - 1
    if stopped_at is not None:
        last_interim = min(stopped_at, last_interim)
    looks = [look for look in looks if look.stage <= last_interim]
    end = _trial_end(design, looks, stopped_at)
    # The rule may have ended the trial before a person did.
    if end.stage is not None:
        looks = [look for look in looks if look.stage <= end.stage]

    @cache
    def known_at(stage: int) -> _KnownAtStage:
        if stage == design.horizon:
            return _analyse_tally(analyse, design, tally)
        return _analyse_tally(analyse, design, tally_records(design, records, stage))

    arms = [
        _conclude_arm(design, arm, looks=arm_looks(looks, arm), end=end, known_at=known_at)
        for arm in design.treatments
    ]
    leader = max(arms, key=lambda arm: benefit_in_z(design, arm.decisive_test.z or 0))
    result = leader.result
    if len(arms) > 1:
        comparisons = [arm.result for arm in arms]
        result = result.model_copy(
            update={"stage": end.stage, "looks": looks, "comparisons": comparisons}
        )

    enrolment_cut = stopped_at is not None and len(records.stage) < design.size
    notes = [
        *ending_notes(design, result, enrolment_cut=enrolment_cut),
        *information_notes(design, result, leader.decisive_test),
    ]
    return StoppingConclusion([arm.decisive_test for arm in arms], result, notes)


def spent_all_alpha(look: Look) -> bool:
    """Say whether one comparison's look was taken with all the planned information."""
    return look.boundary is not None and look.fraction >= 1 - ROUNDING


def _conclude_arm(
    design: Design,
    arm: int,
    *,
    looks: list[Look],
    end: _TrialEnd,
    known_at: Callable[[int], _KnownAtStage],
) -> _ArmConclusion:
    """Test one treatment, both with all the outcomes and with those known at any stop."""
    full_information_stage = _stage_that_spent_all_alpha(looks)
    stop_stage = full_information_stage or end.stage
    # The last analysis takes the place of the look at which the trial stopped.
    earlier_looks = [look for look in looks if stop_stage is None or look.stage < stop_stage]

    may_spend_all = may_spend_all_alpha(design, ArmOpenings.of(design))[arm - 1]
    spends_all = end.spends_all and bool(may_spend_all)

    def test_at(stage: int) -> FinalLook:
        comparison = known_at(stage).comparisons[arm - 1]
        return take_final_look(
            design, comparison, earlier_looks, repeated=end.repeated, spends_all=spends_all
        )

    test_at_end = test_at(design.horizon)
    decisive_test = test_at_end
    without_pending = None
    with_pending = None
    outcomes_after_stop = 0
    # A trial that was stopped before any stage had closed has no data at its stop.
    if stop_stage is not None and stop_stage > 0:
        test_at_stop = test_at(stop_stage)
        without_pending = test_at_stop.adjusted
        with_pending = test_at_end.adjusted
        outcomes_after_stop = known_at(design.horizon).outcomes - known_at(stop_stage).outcomes
        # Testing again after the final test would be a second chance that alpha does not cover.
        if full_information_stage:
            decisive_test = test_at_stop

    result = StoppingResult(
        ending=end.ending,
        stage=stop_stage,
        looks=looks,
        inference="repeated" if end.repeated else "stagewise",
        final_fraction=decisive_test.fraction,
        final_z=decisive_test.z,
        final_boundary=decisive_test.boundary,
        unadjusted=test_at_end.unadjusted,
        without_pending=without_pending,
        with_pending=with_pending,
        outcomes_after_stop=outcomes_after_stop,
    )
    return _ArmConclusion(decisive_test, result)


def _analyse_tally(analyse: Analyse, design: Design, tally: Tally) -> _KnownAtStage:
    analysis = analyse(design, tally)
    effect, evidence = weigh_evidence(design, analysis, tally)
    comparisons = []
    for position, unadjusted in enumerate(compare_arms(design, analysis)):
        part = slice(position, position + 1)
        comparisons.append(ComparisonAtLook(unadjusted, effect.part(part), evidence.part(part)))
    return _KnownAtStage(outcomes=int(tally.observed.sum()), comparisons=comparisons)


def _trial_end(design: Design, looks: list[Look], stopped_at: int | None) -> _TrialEnd:
    ending, stop_stage = _ending_and_stop_stage(design, looks, stopped_at)
    repeated = ending == "carried_on" or needs_repeated_inference(design)
    took_every_look = len(looks) == design.horizon - 1
    ran_its_course = stop_stage is None and (ending == "as_planned" or took_every_look)
    # A repeated interval holds at a stop of one's choosing only if that stop earns no more alpha.
    stopped_by_choice = repeated and not ran_its_course
    spends_all = not stopped_by_choice
    return _TrialEnd(ending=ending, stage=stop_stage, repeated=repeated, spends_all=spends_all)


def _ending_and_stop_stage(
    design: Design, looks: list[Look], stopped_at: int | None
) -> tuple[Ending, int | None]:
    full_information_stage = _stage_when_every_arm_spent_all_alpha(design, looks)
    stop_stage = full_information_stage
    if stop_stage is None and stopped_at is not None and stopped_at < design.horizon:
        stop_stage = stopped_at

    crossing_stage = next((look.stage for look in looks if look.crossed), None)
    if crossing_stage is not None:
        # Once enrolment is over, nothing is left to stop: later outcomes were merely pending.
        if crossing_stage == stop_stage or crossing_stage >= len(design.stages):
            return "at_boundary", crossing_stage
        # It crossed a boundary, and went on enrolling all the same.
        return "carried_on", stop_stage
    if full_information_stage is not None:
        return "at_full_information", full_information_stage
    if stop_stage is not None:
        return "early", stop_stage
    return "as_planned", None


def _stage_when_every_arm_spent_all_alpha(design: Design, looks: list[Look]) -> int | None:
    stages = []
    for arm in design.treatments:
        stage = _stage_that_spent_all_alpha(arm_looks(looks, arm))
        if stage is None:
            return None
        stages.append(stage)
    return max(stages)


def _stage_that_spent_all_alpha(looks_of_one_arm: list[Look]) -> int | None:
    return next((look.stage for look in looks_of_one_arm if spent_all_alpha(look)), None)
