"""The names of arms, strata and sites in the reports, chosen to fit a table or a plot."""

from collections.abc import Sequence

from app.stats.design.design import Design
from app.stats.design.strata import describe_stratum

# Each of these is a number of characters.
LONGEST_PLOT_LABEL = 36
_LONGEST_ARM_WORD = 16
_LONGEST_ARM_LABEL = 28
_ROOM_FOR_ALL_ARM_WORDS = 56
_ROOM_FOR_ALL_ARM_LABELS = 72


def arm_labels(design: Design) -> list[str]:
    """Give the arms' labels if they fit side by side, or else their names, or else their roles.

    The head of each report says which arm has which label, name and role.
    """
    if _fit_side_by_side(design.labels):
        return design.labels
    if _fit_side_by_side(design.arms):
        return design.arms
    return arm_roles(design)


def arm_roles(design: Design) -> list[str]:
    if len(design.treatments) == 1:
        return ["Control", "Treatment"]
    return ["Control", *(f"Arm {arm}" for arm in design.treatments)]


def stratum_labels(design: Design) -> list[str]:
    """Name each stratum by its factors and levels, or by its levels alone if that is too long.

    If a plot must still shorten the labels, they are numbered to keep them apart.
    """
    in_full = _full_stratum_labels(design)
    if _fit_a_plot(in_full):
        return in_full
    by_level = [" / ".join(covariates.values()) for covariates in design.strata]
    if _fit_a_plot(by_level):
        return by_level
    return [f"({number}) {label}" for number, label in enumerate(by_level, 1)]


def strata_key(design: Design) -> str:
    """Give a sentence to add to a caption, if the strata's labels have lost the factors' names."""
    if _fit_a_plot(_full_stratum_labels(design)):
        return ""
    factors = " / ".join(design.strata[0])
    return f" Strata are named by their levels of {factors}."


def site_label(site: str | None) -> str:
    return "No site recorded" if site is None else site


def _full_stratum_labels(design: Design) -> list[str]:
    return [describe_stratum(covariates) for covariates in design.strata]


def _fit_side_by_side(names: Sequence[str]) -> bool:
    """Say whether each name fits a column of its own. A name can wrap, but a word cannot."""
    longest_word = max(len(word) for name in names for word in name.split())
    longest_name = max(len(name) for name in names)
    room_for_a_word = min(_LONGEST_ARM_WORD, _ROOM_FOR_ALL_ARM_WORDS // len(names))
    room_for_a_name = min(_LONGEST_ARM_LABEL, _ROOM_FOR_ALL_ARM_LABELS // len(names))
    return longest_word <= room_for_a_word and longest_name <= room_for_a_name


def _fit_a_plot(labels: Sequence[str]) -> bool:
    return max(len(label) for label in labels) <= LONGEST_PLOT_LABEL
