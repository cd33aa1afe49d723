"""Sentences on arms that leave or join, for the reports' pages and the terminal."""

from collections.abc import Sequence

from app.common.wording import listed
from app.stats.design.design import Design


def arm_change_sentences(design: Design) -> list[str]:
    """Say which arms were added or dropped, in the order in which that happened."""
    changes = [(stage, "added", arm) for arm, stage in design.added_after.items()]
    changes += [(stage, "dropped", arm) for arm, stage in design.dropped_after.items()]
    changes.sort(key=lambda change: change[0])
    return [f"{design.label(arm)} was {verb} after stage {stage}." for stage, verb, arm in changes]


def leaves_out_some_controls(design: Design) -> bool:
    """Say whether an arm can have fewer controls in its comparison than the trial has in all."""
    return design.is_scored and bool(design.stages_ended_by_arms)


def all_controls_caveat(design: Design) -> str:
    """Give a sentence to add to the caption of crude figures that cover all the stages."""
    if not leaves_out_some_controls(design):
        return ""
    return (
        " The arms were open at different times, so do not compare these crude figures: each "
        "effect uses only the controls who were randomized while its arm was open."
    )


def arms_to_drop_sentence(design: Design, arms: Sequence[str]) -> str:
    return f"The plan is to drop {listed([design.label(arm) for arm in arms])}."
