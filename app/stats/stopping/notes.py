"""What a reader must be told of how a trial with a stopping rule ended."""

from collections.abc import Iterator

from app.common.wording import counted, p_phrase, percent
from app.stats.core.schemas import EffectEstimate, Note
from app.stats.design.design import Design
from app.stats.stopping.boundaries import ROUNDING
from app.stats.stopping.final_look import FinalLook
from app.stats.stopping.rule import LEAST_GAIN
from app.stats.stopping.schemas import StoppingResult

# A fraction this near to 1 would be shown as 100%, so it needs no note.
_NEAR_THE_PLAN = 0.005 + ROUNDING


def ending_notes(design: Design, result: StoppingResult, *, enrolment_cut: bool) -> Iterator[Note]:
    """Say how a trial ended if not as planned, and whether its later outcomes matter.

    `enrolment_cut` says that a person ended enrolment while it had places left.
    """
    is_followed = design.outcome.kind.is_followed
    later_outcomes = "follow-up" if is_followed else counted(result.outcomes_after_stop, "outcome")
    if result.ending == "at_boundary":
        # Follow-up can be cut short too, after everyone has been enrolled.
        if enrolment_cut or is_followed:
            remark = "A trial that stops early tends to overstate the effect."
        else:
            remark = "Enrolment had run its course, so nothing was left to stop."
        yield Note(
            code="stopped-at-boundary",
            detail=f"A boundary was crossed at stage {result.stage}. The estimate, interval and "
            f"p-value allow for the looks, and are given with and without the {later_outcomes} "
            f"that came later. {remark}",
        )
    elif result.ending == "at_full_information":
        yield _stopped_at_full_information(result, later_outcomes)
    elif result.ending == "early":
        yield _ended_early(result, enrolment_cut=enrolment_cut)
    elif result.ending == "carried_on":
        crossing = next(look for look in result.looks if look.crossed)
        yield Note(
            code="boundary-overruled",
            detail=f"A boundary was crossed at stage {crossing.stage}, and the trial went on. The "
            "result is a repeated interval and p-value, which hold whenever a trial stops and err "
            "on the side of caution.",
        )
    changes = [
        _how_result_changed(design, comparison)
        for comparison in result.each
        if _pending_outcomes_change_result(design, comparison)
    ]
    if changes:
        detail = " ".join([*changes, "Report it both ways."])
        yield Note(code="pending-outcomes-change-result", detail=detail)


def _stopped_at_full_information(result: StoppingResult, later_outcomes: str) -> Note:
    if result.comparisons:
        detail = (
            f"Every comparison had its planned information by stage {result.stage}, and the first "
            "look with it was its final test. The results with what came later are a supplement."
        )
    else:
        detail = (
            f"The planned information was in hand at stage {result.stage}, so that look was the "
            f"final test. The result with the {later_outcomes} that came later is a supplement."
        )
    return Note(code="stopped-at-full-information", detail=detail)


def _ended_early(result: StoppingResult, *, enrolment_cut: bool) -> Note:
    if enrolment_cut:
        what_happened = "The trial was ended early"
    else:
        what_happened = "Everyone was enrolled, but follow-up was cut short"
    if result.inference == "repeated":
        detail = (
            f"{what_happened} with no boundary crossed. The result is a repeated interval and "
            "p-value, which hold whenever a trial stops and err on the side of caution."
        )
    else:
        detail = (
            f"{what_happened} with no boundary crossed, and the final test spends all the alpha "
            "left. That holds if it ended for futility or for reasons unrelated to the results. "
            "If it ended because they looked promising, the p-value is too small, and only the "
            "looks' repeated intervals hold."
        )
    return Note(code="ended-early", detail=detail)


def _pending_outcomes_change_result(design: Design, comparison: StoppingResult) -> bool:
    without_pending = _is_significant(design, comparison.without_pending)
    with_pending = _is_significant(design, comparison.with_pending)
    return without_pending != with_pending


def _how_result_changed(design: Design, comparison: StoppingResult) -> str:
    later = "follow-up" if design.outcome.kind.is_followed else "outcomes"
    verdict = "shows non-inferiority" if design.analysis.margin else "is significant"
    return (
        f"The {later} that came after stage {comparison.stage} changed whether the result for "
        f"{design.label(comparison.unadjusted.arm)} {verdict}, from "
        f"{_deciding_p_value(design, comparison.without_pending)} to "
        f"{_deciding_p_value(design, comparison.with_pending)}."
    )


def _deciding_p_value(design: Design, estimate: EffectEstimate | None) -> str:
    """Word the p-value of the test that `_is_significant` goes by."""
    if estimate is None or estimate.decisive_p_value is None:
        return "no test"
    alpha = design.analysis.alpha
    test = estimate.non_inferiority
    if test and test.p_value is not None:
        return f"one-sided {p_phrase(test.p_value, alpha=alpha / 2)}"
    p_value = p_phrase(estimate.decisive_p_value, alpha=alpha)
    return f"adjusted {p_value}" if estimate.simultaneous else p_value


def _is_significant(design: Design, estimate: EffectEstimate | None) -> bool:
    """Say whether the estimate shows non-inferiority or, with no margin, a difference."""
    if estimate is None:
        return False
    if estimate.non_inferiority:
        return bool(estimate.non_inferiority.non_inferior)
    p_value = estimate.decisive_p_value
    return p_value is not None and p_value <= design.analysis.alpha


def information_notes(design: Design, result: StoppingResult, final: FinalLook) -> Iterator[Note]:
    """Say if the final test had more or less information than was planned, or nothing new."""
    if final.z is None:
        return
    whose = f" of {design.label(final.unadjusted.arm)}" if result.comparisons else ""
    opening = f"The final test{whose} has {percent(final.fraction, 0)} of the planned information."
    if final.fraction > 1 + _NEAR_THE_PLAN:
        yield Note(
            code="information-beyond-plan",
            detail=f"{opening} It spends only the alpha that was left.",
        )
    elif final.fraction < 1 - _NEAR_THE_PLAN and result.ending != "at_boundary":
        if final.spends_all:
            spending = "It spends all the alpha that was left"
        else:
            spending = "Its boundary is that of a look with this share"
        conjunction = "and" if result.ending in ("early", "carried_on") else "but"
        yield Note(
            code="information-short-of-plan",
            detail=f"{opening} {spending}, {conjunction} the power is lower than with the full "
            "information.",
        )
    if not final.gained_information:
        yield Note(
            code="no-new-information",
            detail=f"The information grew by less than {LEAST_GAIN - 1:.0%} after the last look. "
            "The final boundary goes by the number of new outcomes instead.",
        )


def looks_assumed(stopped_at: int | None) -> Note:
    """Say what an analysis of records alone has had to assume about the trial's looks."""
    if stopped_at is None:
        ending = "ran to its last stage"
    else:
        ending = f"was stopped just after stage {stopped_at} closed"
    return Note(
        code="looks-assumed",
        detail=f"The result assumes that the trial {ending}, with a look at each close. If it "
        "ended with fewer stages closed, the interval and p-value are not the trial's. Run the "
        "analysis again with the number of stages that had closed, and with the stage of any stop.",
    )
