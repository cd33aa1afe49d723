"""Makes names fit a plot, without making two of them look alike."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence

_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
# When a shared beginning is cut off, up to this many of its last characters stay as context.
_CONTEXT_CHARACTERS = 6


def shortened(label: str, length: int) -> str:
    """Cut a label to length in the middle, since names that are alike tend to differ at an end."""
    if len(label) <= length:
        return label
    head_length = length // 2
    tail_length = (length - 1) // 2
    return f"{label[:head_length]}{_ELLIPSIS}{label[-tail_length:]}"


def fitted_labels(labels: Sequence[str], width: int, most_lines: int = 1) -> list[str]:
    """Wrap the labels, and shorten those that still do not fit. Those that differ stay apart."""
    shown = {label: _wrap_to_fit(label, width, most_lines) for label in labels}

    # Labels that have come to look alike are shown from just before where they first differ.
    context_length = min(_CONTEXT_CHARACTERS, width // 4)
    for group in _lookalike_groups(shown):
        start = _shared_prefix_length(group) - context_length
        if start > 0:
            for label in group:
                shown[label] = _wrap_to_fit(_ELLIPSIS + label[start:], width, most_lines)

    # If any still look alike, all are numbered.
    if _lookalike_groups(shown):
        for number, label in enumerate(list(shown), start=1):
            shown[label] = _wrap_to_fit(f"({number}) {label}", width, most_lines)
    return [shown[label] for label in labels]


def _lookalike_groups(shown: dict[str, str]) -> list[list[str]]:
    """List the groups of two or more labels that are shown as the same text."""
    labels_by_text = defaultdict(list)
    for label, text in shown.items():
        labels_by_text[text].append(label)
    return [group for group in labels_by_text.values() if len(group) > 1]


def _shared_prefix_length(labels: Sequence[str]) -> int:
    shortest = min(labels, key=len)
    for position, character in enumerate(shortest):
        if any(label[position] != character for label in labels):
            return position
    return len(shortest)


def _wrap_to_fit(label: str, width: int, most_lines: int) -> str:
    """Wrap a label, and shorten it a character at a time until it takes few enough lines."""
    length = width * most_lines
    while True:
        lines = textwrap.wrap(shortened(label, length), width)
        if len(lines) <= most_lines:
            return "\n".join(lines)
        length -= 1
