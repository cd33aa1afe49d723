"""What the boxes of the CONSORT diagram say. `flow_plot.py` draws them."""

from typing import NamedTuple

from app.stats.outcomes.interface import OutcomeType
from app.trial.report.schemas import ArmFlow

_BULLET = "\N{BULLET} "


class Box(NamedTuple):
    """One box of the diagram: a heading, and the lines under it."""

    heading: str
    lines: list[str]


class _Words(NamedTuple):
    """The words that differ between an outcome that comes once and one that is followed."""

    with_outcome: str
    without: str
    too_late: str
    after_leaving: str
    not_used: str
    not_compared: str


_OF_ONE_OUTCOME = _Words(
    with_outcome="With an outcome",
    without="Without one",
    too_late="Outcome came too late",
    after_leaving=", but gave an outcome",
    not_used="Outcome not used",
    not_compared="No outcome to compare it with",
)
_OF_FOLLOW_UP = _Words(
    with_outcome="With follow-up",
    without="Without any",
    too_late="First report came too late",
    after_leaving=", counted to the last contact",
    not_used="Follow-up not used",
    not_compared="Followed for 0 days, or in no comparison",
)


def arm_boxes(kind: OutcomeType, label: str, flow: ArmFlow, dropped_after: int | None) -> list[Box]:
    """Give an arm's boxes for allocation, follow-up and analysis.

    The counts in each box add up to the one above.
    """
    allocation = _allocation_box(label, flow, dropped_after)
    if not kind.is_measured:
        return [allocation, _status_box(flow)]

    words = _OF_FOLLOW_UP if kind.is_followed else _OF_ONE_OUTCOME
    without_outcome = {
        "Withdrew": flow.no_outcome.withdrawn,
        "Lost to follow-up": flow.no_outcome.lost_to_follow_up,
        "Randomized in error": flow.no_outcome.randomized_in_error,
        "No reason recorded": flow.no_outcome.active,
        words.too_late: flow.late_outcome,
    }
    with_outcome = flow.participants - sum(without_outcome.values())
    return [
        allocation,
        _follow_up_box(words, flow, with_outcome, without_outcome),
        _analysis_box(words, flow, with_outcome),
    ]


def _allocation_box(label: str, flow: ArmFlow, dropped_after: int | None) -> Box:
    lines = []
    if dropped_after is not None:
        lines.append(f"Arm dropped after stage {dropped_after}")
    lines += _count_lines(
        {
            "Second id of one person, left out": flow.duplicates,
            "Imported from another system": flow.imported,
            "Recovered after a restore": flow.recovered,
            "Unblinded in an emergency": flow.unblinded,
        }
    )
    return Box(f"Allocated to {label} (n = {flow.randomized:,})", lines)


def _status_box(flow: ArmFlow) -> Box:
    """Say who stayed in a trial that has no outcomes."""
    left = {
        "Withdrew": flow.statuses.withdrawn,
        "Lost to follow-up": flow.statuses.lost_to_follow_up,
        "Randomized in error": flow.statuses.randomized_in_error,
    }
    return Box(f"Active at the end (n = {flow.statuses.active:,})", _count_lines(left))


def _follow_up_box(
    words: _Words, flow: ArmFlow, with_outcome: int, without_outcome: dict[str, int]
) -> Box:
    everyone = flow.statuses
    no_outcome = flow.no_outcome
    gave_an_outcome = {
        "Withdrew": everyone.withdrawn - no_outcome.withdrawn,
        "Lost to follow-up": everyone.lost_to_follow_up - no_outcome.lost_to_follow_up,
        "Randomized in error": everyone.randomized_in_error - no_outcome.randomized_in_error,
    }
    lines = [f"{words.without} (n = {flow.participants - with_outcome:,})"]
    lines += _count_lines(without_outcome, prefix=_BULLET)
    lines += _count_lines(gave_an_outcome, suffix=words.after_leaving)
    return Box(f"{words.with_outcome} (n = {with_outcome:,})", lines)


def _analysis_box(words: _Words, flow: ArmFlow, with_outcome: int) -> Box:
    not_used = {
        "Came after the final test": flow.after_final_test,
        words.not_compared: flow.not_compared,
    }
    lines = [f"{words.not_used} (n = {with_outcome - flow.analysed:,})"]
    lines += _count_lines(not_used, prefix=_BULLET)
    return Box(f"Analysed (n = {flow.analysed:,})", lines)


def _count_lines(counts: dict[str, int], *, prefix: str = "", suffix: str = "") -> list[str]:
    """Give a line for each reason whose count is not 0."""
    return [
        f"{prefix}{reason}{suffix} (n = {count:,})" for reason, count in counts.items() if count
    ]
