"""Names made to fit a plot, without making two of them look alike."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile

_CUT = "\N{HORIZONTAL ELLIPSIS}"
_LEAD_IN = 6


def shortened(label: str, length: int) -> str:
    """Cut in the middle, since names that are alike tend to differ at an end."""
    if len(label) <= length:
        return label
    return f"{label[: length // 2]}{_CUT}{label[-((length - 1) // 2) :]}"


def fitted_labels(labels: Sequence[str], width: int, most_lines: int = 1) -> list[str]:
    """Wrapped, and shortened only if they still do not fit. Those that differ stay different."""
    shown = {label: _on_lines(label, width, most_lines) for label in labels}
    alike = defaultdict(list)
    for label, text in shown.items():
        alike[text].append(label)
    for group in (group for group in alike.values() if len(group) > 1):
        shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*group, strict=False))
        start = max(len(list(shared)) - min(_LEAD_IN, width // 4), 0)
        shown |= {x: _on_lines(_CUT * bool(start) + x[start:], width, most_lines) for x in group}
    if len(set(shown.values())) < len(shown):
        shown = {x: _on_lines(f"({at}) {x}", width, most_lines) for at, x in enumerate(shown, 1)}
    return [shown[label] for label in labels]


def _on_lines(label: str, width: int, most_lines: int) -> str:
    length = width * most_lines
    while len(lines := textwrap.wrap(shortened(label, length), width)) > most_lines:
        length -= 1
    return "\n".join(lines)
