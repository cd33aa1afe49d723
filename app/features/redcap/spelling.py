"""Matching what is typed in REDCap to the trial's own names."""

from collections.abc import Sequence

from app.common.requests.text import fold


def matching_name(text: str, names: Sequence[str]) -> str | None:
    """Give the one name that is meant, whatever its case, spaces and underscores.

    Give None if the text could be none of the names, or several.
    """
    for simplify in (fold, _without_gaps):
        matches = [name for name in names if simplify(name) == simplify(text)]
        if len(matches) == 1:
            return matches[0]
    return None


def _without_gaps(text: str) -> str:
    return "".join(fold(text).replace("_", " ").split())
