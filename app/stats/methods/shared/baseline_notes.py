"""A report's warnings about baseline values that are missing or far from the rest."""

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
    missing: list[str] = []
    missing_levels: list[str] = []
    outliers = []
    for variable, values in zip(design.variables.variables, records.baseline, strict=True):
        is_null = np.isnan(values)
        if nulls := int(is_null.sum()):
            of_its_kind = missing if variable.kind == "number" else missing_levels
            of_its_kind.append(f"{variable.name}, for {counted(nulls, 'participant')}")
        if variable.kind != "number":
            continue
        outlier = _outlier(values[~is_null])
        if outlier is not None:
            outliers.append(f"{outlier:.15g} for {variable.name}")
    sentences = []
    if missing:
        sentences.append(
            f"Baseline values not known: {'; '.join(missing)}. Each takes the mean of the others."
        )
    if missing_levels:
        sentences.append(
            f"Baseline levels not known: {'; '.join(missing_levels)}. The analysis takes “not "
            "known” as a level of its own."
        )
    if sentences:
        yield Note(code="baseline-missing", detail=" ".join(sentences))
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
