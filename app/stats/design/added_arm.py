"""A design once an arm has been added to it, and which arms can be."""

from collections.abc import Iterator
from math import gcd
from typing import NamedTuple

from app.common.errors import Mistake
from app.common.limits import MAX_BLOCK_SIZE
from app.common.requests.text import fold
from app.stats.design.capabilities import MOST_RATIO_PARTS
from app.stats.design.choices import rule_capabilities
from app.stats.design.design import Design
from app.stats.design.raw_design import lowest_terms

_LEAST_SHARE = 0.01


class NewArm(NamedTuple):
    name: str
    label: str | None
    share: int | None
    """Its part in the design's ratio. By default, the part that every other treatment has."""


def with_arm(design: Design, arm: NewArm, after_stage: int) -> Design:
    """Give the design with one more arm, which is assigned from the next stage on."""
    labels = dict(design.arm_labels)
    if arm.label:
        labels[arm.name] = arm.label

    allocation = design.allocation
    ratio = stated_ratio(design)
    ratio[arm.name] = arm.share or ratio[design.arms[1]]
    if allocation.ratio or ratio[arm.name] != 1:
        allocation = allocation.model_copy(update={"objective": "fixed", "ratio": ratio})

    parts = lowest_terms(list(ratio.values()))
    floor = min(allocation.min_probability, min(parts) / sum(parts))
    allocation = allocation.model_copy(update={"min_probability": floor})
    if allocation.block_sizes:
        # Each block holds the ratio as many times as it did.
        sizes = [size // sum(design.parts) * sum(parts) for size in allocation.block_sizes]
        allocation = allocation.model_copy(update={"block_sizes": sizes})

    return design.changed(
        arms=[*design.arms, arm.name],
        arm_labels=labels,
        allocation=allocation,
        added_after=design.added_after | {arm.name: after_stage},
    )


def new_arm_mistakes(design: Design, arm: NewArm) -> Iterator[Mistake]:
    """Check an arm that is to be added. The places are those of an amendment's fields."""
    planned_arms = design.analysis.planned_arms
    if planned_arms is None:
        yield Mistake(
            ("add_arm",),
            "The design made no provision for another arm. That takes `analysis.planned_arms`, "
            "which is set when a trial is created.",
        )
        return
    if len(design.arms) >= planned_arms:
        detail = f"The trial has had all {planned_arms} of its planned arms. Dropped ones count."
        yield Mistake(("add_arm",), detail)
        return

    taken = {fold(name) for name in (*design.arms, *design.labels)}
    if fold(arm.name) in taken:
        yield Mistake(("add_arm",), "An arm has this name or this label. Choose another.")
        return
    if arm.label and fold(arm.label) in taken:
        yield Mistake(("arm_label",), "An arm has this name or this label. Choose another.")
    if share_mistake := _share_mistake(design, arm):
        yield Mistake(("arm_share",), share_mistake)


def _share_mistake(design: Design, arm: NewArm) -> str | None:
    if design.allocation.adapts:
        if arm.share is not None:
            return "The design adapts, so each interim sets every arm's share; remove this."
        return None

    ratio = stated_ratio(design)
    as_text = ":".join(str(part) for part in ratio.values())
    if arm.share is None and len(set(design.parts[1:])) > 1:
        return f"The treatments' shares differ, so give the new arm's part beside {as_text}."

    amended = with_arm(design, arm, after_stage=1)
    if amended.allocation.min_probability < _LEAST_SHARE:
        return f"Beside {as_text}, this leaves an arm under 1% of the people. Give a nearer one."
    if not rule_capabilities(design.allocation.assignment).keeps_one_ratio:
        return None

    rule = design.allocation.assignment
    if amended.parts[:-1] != design.parts:
        return f"For {rule!r} give a multiple of {gcd(*ratio.values())}, as {as_text} all are."
    largest_block = max(amended.allocation.block_sizes or [0])
    if sum(amended.parts) > MOST_RATIO_PARTS or largest_block > MAX_BLOCK_SIZE:
        return f"Beside {as_text}, this makes the ratio too large for {rule!r}. Give less."
    return None


def stated_ratio(design: Design) -> dict[str, int]:
    """Give each arm's part as the design wrote it, in the order of the arms."""
    stated = {fold(name): part for name, part in (design.allocation.ratio or {}).items()}
    return {arm: stated.get(fold(arm), 1) for arm in design.arms}
