"""Notices of the rows of a file whose outcomes are far from the rest."""

from collections.abc import Iterator, Mapping, Sequence

from app.formats.cells.mistakes import row_list
from app.stats.results.far_outcomes import far_outcomes


def far_row_notices(by_row: Mapping[int, float], stored: Sequence[float] = ()) -> Iterator[str]:
    """Judge the file's new outcomes together with those that the trial has already."""
    for far_value in far_outcomes([*by_row.values(), *stored]):
        rows = [row for row, value in by_row.items() if value == far_value]
        if rows:
            yield (
                f"Rows with the outcome {far_value:.15g}, which is far from the rest: "
                f"{row_list(rows)}. Check it: a slip, or a code for a missing value, would make "
                "the result wrong."
            )
