"""What the boxes of the CONSORT diagram say. `flow_plot.py` draws them."""

from typing import NamedTuple

from app.features.reports.pages.screening import commonest_criteria
from app.formats.documents.labels import fitted_labels
from app.stats.outcomes.interface import OutcomeType
from app.trial.report.schemas import ArmFlow, ByStatus, DeviationCounts, Screened

_BULLET = "\N{BULLET} "
_MOST_CRITERIA_SHOWN = 5
_LONGEST_CRITERION = 60


class Box(NamedTuple):
    """One box of the diagram: a heading, and the lines under it."""

    heading: str
    lines: list[str]


class Branch(NamedTuple):
    """All that the diagram shows of one arm."""

    label: str
    flow: ArmFlow
    dropped_after: int | None = None
    """Its last stage, if it was dropped."""
    added_after: int | None = None
    """The stage before its first, if it was added."""
    by_readouts_alone: int = 0
    deviations: DeviationCounts | None = None
    per_protocol: int | None = None
    """The outcomes in the per-protocol result, if there is one."""
    final_test_at: int | None = None
    """The stage after which its data are in no result, if a look was the final test."""


class _Words(NamedTuple):
    """The words that differ between an outcome that comes once and one that is followed."""

    with_outcome: str
    without: str
    too_late: str
    after_leaving: str
    not_used: str
    not_compared: str
    excluded: str


_OF_ONE_OUTCOME = _Words(
    with_outcome="With an outcome",
    without="Without one",
    too_late="Outcome came too late",
    after_leaving=", but gave an outcome",
    not_used="Outcome not used",
    not_compared="No outcome to compare it with",
    excluded="Outcome excluded by a deviation",
)
_OF_FOLLOW_UP = _Words(
    with_outcome="With follow-up",
    without="Without any",
    too_late="First report came too late",
    after_leaving=", counted to the last contact",
    not_used="Followed, but not analysed",
    not_compared="Followed for 0 days, or in no comparison",
    excluded="Follow-up excluded by a deviation",
)


def screening_boxes(screening: Screened) -> tuple[Box, Box]:
    """Give the box of everyone who was screened, and that of those who were not randomized."""
    lines = _count_lines({"Not eligible": screening.not_eligible})
    criteria = commonest_criteria(screening)
    shown = criteria[:_MOST_CRITERIA_SHOWN]
    labels = fitted_labels([criterion for criterion, _count in shown], _LONGEST_CRITERION)
    for label, (_criterion, count) in zip(labels, shown, strict=True):
        lines.append(f"{_BULLET}Failed “{label}” (n = {count:,})")
    if len(criteria) > len(shown):
        lines.append(f"{_BULLET}The table below has the other criteria")
    lines += _count_lines({"Declined": screening.declined, "Other reasons": screening.other})
    return (
        Box(f"Screened (n = {screening.screened:,})", []),
        Box(f"Not randomized (n = {screening.not_randomized:,})", lines),
    )


def arm_boxes(kind: OutcomeType, branch: Branch) -> list[Box]:
    """Give an arm's boxes for allocation, follow-up, analysis and any per-protocol analysis.

    The counts in each box add up to the one above.
    """
    flow = branch.flow
    allocation = _allocation_box(branch)
    if not kind.is_measured:
        left = _count_lines(_by_reason(flow.statuses))
        return [allocation, Box(f"Active at the end (n = {flow.statuses.active:,})", left)]

    words = _OF_FOLLOW_UP if kind.is_followed else _OF_ONE_OUTCOME
    boxes = [allocation, _follow_up_box(words, flow), _analysis_box(kind, words, branch)]
    if branch.per_protocol is not None:
        boxes.append(_per_protocol_box(words, flow, branch.per_protocol))
    return boxes


def _allocation_box(branch: Branch) -> Box:
    flow = branch.flow
    lines = []
    if branch.added_after is not None:
        lines.append(f"Arm added after stage {branch.added_after}")
    if branch.dropped_after is not None:
        lines.append(f"Arm dropped after stage {branch.dropped_after}")
    lines += _count_lines(
        {
            "Second id of one person, left out": flow.duplicates,
            "Imported from another system": flow.imported,
            "Recovered after a restore": flow.recovered,
            "Unblinded in an emergency": flow.unblinded,
        }
    )
    if deviations := branch.deviations:
        lines += _count_lines({"With a deviation": deviations.people})
        lines += _count_lines({"Out of the per-protocol set": deviations.excluded}, prefix=_BULLET)
    return Box(f"Allocated to {branch.label} (n = {flow.randomized:,})", lines)


def _by_reason(statuses: ByStatus) -> dict[str, int]:
    """Count those who are not active, by the reason."""
    return {
        "Withdrew": statuses.withdrawn,
        "Lost to follow-up": statuses.lost_to_follow_up,
        "Randomized in error": statuses.randomized_in_error,
        "Died": statuses.died,
    }


def _follow_up_box(words: _Words, flow: ArmFlow) -> Box:
    no_outcome = flow.given_if_missing or flow.no_outcome
    left_without = _by_reason(no_outcome)
    # Those who were given a value are not counted by whether their own came too late.
    unexplained = "Too late, or no reason" if flow.given_if_missing else "No reason recorded"
    without = left_without | {unexplained: no_outcome.active, words.too_late: flow.late_outcome}
    without_count = sum(without.values())

    left_with = {
        reason: count - left_without[reason] for reason, count in _by_reason(flow.statuses).items()
    }
    died_with = {f"Died, {words.with_outcome.lower()}": left_with.pop("Died")}
    lines = [f"{words.without} (n = {without_count:,})"]
    lines += _count_lines(without, prefix=_BULLET)
    lines += _count_lines(left_with, suffix=words.after_leaving)
    lines += _count_lines(died_with)
    return Box(f"{words.with_outcome} (n = {flow.participants - without_count:,})", lines)


def _analysis_box(kind: OutcomeType, words: _Words, branch: Branch) -> Box:
    flow = branch.flow
    not_used = {
        "Came after the final test": flow.after_final_test,
        words.not_compared: flow.not_compared,
    }
    lines = []
    if flow.given_if_missing:
        given = sum(dict(flow.given_if_missing).values())
        lines += _count_lines({"Given the value for a missing outcome": given})
    lines += _count_lines({"Also counted, by readouts alone": branch.by_readouts_alone})
    if kind.is_followed and branch.final_test_at:
        lines.append(f"Counted only up to the final test, at stage {branch.final_test_at}")
    lines.append(f"{words.not_used} (n = {sum(not_used.values()):,})")
    lines += _count_lines(not_used, prefix=_BULLET)
    return Box(f"Analysed (n = {flow.analysed:,})", lines)


def _per_protocol_box(words: _Words, flow: ArmFlow, per_protocol: int) -> Box:
    with_a_value = flow.analysed + flow.after_final_test + flow.not_compared
    excluded = f"{words.excluded} (n = {with_a_value - per_protocol:,})"
    return Box(f"Analysed per protocol (n = {per_protocol:,})", [excluded])


def _count_lines(counts: dict[str, int], *, prefix: str = "", suffix: str = "") -> list[str]:
    """Give a line for each reason whose count is not 0."""
    return [
        f"{prefix}{reason}{suffix} (n = {count:,})" for reason, count in counts.items() if count
    ]
