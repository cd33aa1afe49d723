"""A report's warnings about baseline numbers that are missing or far from the rest."""

from collections.abc import Iterator

import numpy as np

from app.common.wording import counted, listed
from app.stats.arrays import Floats
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.design.design import Design

_INTERQUARTILE_RANGES_TO_AN_OUTLIER = 10
_VALUES_TO_JUDGE_AN_OUTLIER = 10


def baseline_notes(design: Design, records: Records) -> Iterator[Note]:
    if records.baseline is None:
        return
    missing = []
    outliers = []
    for variable, values in zip(design.variables.variables, records.baseline, strict=True):
        if variable.kind != "number":
            continue
        is_null = np.isnan(values)
        nulls = int(is_null.sum())
        if nulls:
            missing.append(f"{variable.name}, for {counted(nulls, 'participant')}")
        outlier = _outlier(values[~is_null])
        if outlier is not None:
            outliers.append(f"{outlier:.15g} for {variable.name}")
    if missing:
        yield Note(
            code="baseline-missing",
            detail=f"Baseline values not known: {'; '.join(missing)}. Each takes the mean of the "
            "others.",
        )
    if outliers:
        yield Note(
            code="baseline-outlier",
            detail=f"A baseline value is far from the rest: {listed(outliers)}. One such value can "
            "undo the adjustment, so correct it if it is a slip or a code.",
        )


def _outlier(values: Floats) -> float | None:
    """Give the value that is farthest from the median, if it is far enough to be suspect."""
    if len(values) < _VALUES_TO_JUDGE_AN_OUTLIER:
        return None
    lower_quartile, median, upper_quartile = np.quantile(values, (0.25, 0.5, 0.75))
    farthest = float(values[np.abs(values - median).argmax()])
    limit = _INTERQUARTILE_RANGES_TO_AN_OUTLIER * (upper_quartile - lower_quartile)
    if limit > 0 and abs(farthest - median) > limit:
        return farthest
    return None
