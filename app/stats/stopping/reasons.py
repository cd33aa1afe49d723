"""The plain words in which a look gives the reason for its recommendation."""

import numpy as np

from app.common.wording import listed, percent
from app.stats.design.design import Design
from app.stats.stopping.boundaries import LEAST_FRACTION
from app.stats.stopping.rule import LEAST_GAIN, OUTCOMES_FOR_A_LOOK, Looks, stopping_rule
from app.stats.stopping.schemas import Look, Recommendation


def reason_for_test(design: Design, look: Look, treatment: str) -> str:
    """Say what one comparison's test found, and what that means."""
    control = design.labels[0]
    aim = "non-inferior" if design.analysis.margin else "better"
    finding = (
        f"With {percent(look.fraction, 0)} of the planned information, z is {look.z:z.2f} "
        f"against a boundary of {look.boundary:.2f} in either direction."
    )
    meanings: dict[Recommendation, str] = {
        "continue": "The boundary is not reached, so the rule is to carry on.",
        "stop_for_benefit": f"That shows {treatment} to be better than {control}.",
        "stop_for_harm": f"That shows {treatment} to be worse than {control}.",
        "stop_for_futility": f"The chance of showing that {treatment} is {aim} by the end is "
        f"under {stopping_rule(design).futility_power * 100:g}%. This advice does not bind: "
        "carrying on keeps the error rate.",
        "stop_at_full_information": "This is the final test, with all the alpha that was left, "
        "and it is not significant.",
    }
    if look.recommendation in ("continue", "stop_for_futility") and is_dropped(design, look):
        return f"{finding} The boundary is not reached."
    return f"{finding} {meanings[look.recommendation]}"


def reason_for_skipping(design: Design, looks: Looks, look_index: int, comparison: int) -> str:
    """Say why one comparison was not tested at a look. Both are counted from 0."""
    if look_index < design.added_after.get(design.arms[comparison + 1], 0):
        return "No test is made: this arm has yet to join."
    if looks.complete[:look_index, comparison].any():
        return "An earlier look had all the planned information, so no alpha is left for a test."
    if not looks.evidence.usable[look_index, comparison]:
        why = f"a look needs {OUTCOMES_FOR_A_LOOK} known outcomes on each arm, and some spread"
        if design.is_scored:
            why = (
                f"a look needs news of {OUTCOMES_FOR_A_LOOK} people on each arm, and an estimate "
                f"of the {design.measure.words}"
            )
    elif looks.evidence.fraction[look_index, comparison] < LEAST_FRACTION:
        why = "next to none of the planned information is in hand"
    else:
        why = _why_too_little_is_new(looks, look_index, comparison)
    return f"No test is made: {why}. No alpha is spent, so later looks lose nothing."


def _why_too_little_is_new(looks: Looks, look_index: int, comparison: int) -> str:
    last_test = np.flatnonzero(looks.schedule.taken[:look_index, comparison])[-1]
    information = looks.evidence.information[:, comparison]
    if information[look_index] < information[last_test]:
        return "the estimate is less precise than at the last test"
    if information[look_index] < information[last_test] * LEAST_GAIN:
        return f"the information has grown by less than {LEAST_GAIN - 1:.0%} since the last test"
    return "the share of the planned information has not grown since the last test"


def with_earlier_crossing(reason: str, earlier_looks: list[Look]) -> str:
    """Add a reminder to a comparison's reason if it has already crossed a boundary."""
    for look in earlier_looks:
        if look.crossed:
            return f"{reason} A boundary was crossed at stage {look.stage}, and the trial went on."
    return reason


def reason_for_trial(
    design: Design, recommendation: Recommendation, comparisons: list[Look], to_drop: list[str]
) -> str:
    """Sum up the comparisons of a trial with several treatments."""
    sentences = _findings(design, comparisons)
    if recommendation == "stop_for_benefit":
        sentences.append("One arm that shows a benefit is enough to stop the trial.")
    elif recommendation != "continue":
        sentences.append("No arm has reason to go on.")
    elif to_drop:
        labels = listed([design.label(arm) for arm in to_drop])
        sentences.append(f"The plan is to drop {labels}, and to carry on with the rest.")
    elif all(look.boundary is None for look in comparisons):
        sentences.append(comparisons[0].reason)
    elif sentences:
        sentences.append("Another arm may yet succeed, so the rule is to carry on.")
    else:
        sentences.append("No arm reaches its boundary, so the rule is to carry on.")
    return " ".join(sentences)


def _findings(design: Design, comparisons: list[Look]) -> list[str]:
    """Name the arms with each reason to stop. A dropped arm is named only if it crossed."""
    control = design.labels[0]
    headings: dict[Recommendation, str] = {
        "stop_for_benefit": f"Shown to be better than {control}",
        "stop_for_harm": f"Shown to be worse than {control}",
        "stop_for_futility": "Unlikely to succeed by the end",
        "stop_at_full_information": "Tested with all the alpha left, and not significant",
    }
    worth_naming = [look for look in comparisons if look.crossed or not is_dropped(design, look)]
    sentences = []
    for recommendation, heading in headings.items():
        labels = [
            design.label(str(look.arm))
            for look in worth_naming
            if look.recommendation == recommendation
        ]
        if labels:
            sentences.append(f"{heading}: {', '.join(labels)}.")
    return sentences


def is_dropped(design: Design, look: Look) -> bool:
    """Say whether the look's arm enrols nobody after the look's stage, as it was dropped."""
    last_stage = design.dropped_after.get(str(look.arm))
    return last_stage is not None and look.stage >= last_stage
