"""What the boxes of the CONSORT diagram say. `flow_plot.py` draws them."""

from typing import NamedTuple

from app.trial.report.schemas import ArmFlow

_BULLET = "\N{BULLET} "


class Box(NamedTuple):
    """One box of the diagram: a heading, and the lines under it."""

    heading: str
    lines: list[str]


def arm_boxes(label: str, flow: ArmFlow, dropped_after: int | None) -> list[Box]:
    """Give an arm's boxes for allocation, follow-up and analysis.

    The counts in each box add up to the one above.
    """
    without_outcome = {
        "Withdrew": flow.no_outcome.withdrawn,
        "Lost to follow-up": flow.no_outcome.lost_to_follow_up,
        "Randomized in error": flow.no_outcome.randomized_in_error,
        "No reason recorded": flow.no_outcome.active,
        "Outcome came too late": flow.late_outcome,
    }
    with_outcome = flow.participants - sum(without_outcome.values())
    return [
        _allocation_box(label, flow, dropped_after),
        _follow_up_box(flow, with_outcome, without_outcome),
        _analysis_box(flow, with_outcome),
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


def _follow_up_box(flow: ArmFlow, with_outcome: int, without_outcome: dict[str, int]) -> Box:
    everyone = flow.statuses
    no_outcome = flow.no_outcome
    gave_an_outcome = {
        "Withdrew": everyone.withdrawn - no_outcome.withdrawn,
        "Lost to follow-up": everyone.lost_to_follow_up - no_outcome.lost_to_follow_up,
        "Randomized in error": everyone.randomized_in_error - no_outcome.randomized_in_error,
    }
    lines = [f"Without one (n = {flow.participants - with_outcome:,})"]
    lines += _count_lines(without_outcome, prefix=_BULLET)
    lines += _count_lines(gave_an_outcome, suffix=", but gave an outcome")
    return Box(f"With an outcome (n = {with_outcome:,})", lines)


def _analysis_box(flow: ArmFlow, with_outcome: int) -> Box:
    not_used = {
        "Came after the final test": flow.after_final_test,
        "No outcome to compare it with": flow.not_compared,
    }
    lines = [f"Outcome not used (n = {with_outcome - flow.analysed:,})"]
    lines += _count_lines(not_used, prefix=_BULLET)
    return Box(f"Analysed (n = {flow.analysed:,})", lines)


def _count_lines(counts: dict[str, int], *, prefix: str = "", suffix: str = "") -> list[str]:
    """Give a line for each reason whose count is not 0."""
    return [
        f"{prefix}{reason}{suffix} (n = {count:,})" for reason, count in counts.items() if count
    ]
