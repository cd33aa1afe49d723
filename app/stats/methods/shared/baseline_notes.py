"""What a reader should know of the baseline numbers."""

from collections.abc import Iterator

import numpy as np

from app.common.wording import counted, listed
from app.stats.arrays import Floats
from app.stats.core.schemas import Note
from app.stats.core.tally import Records
from app.stats.design.design import Design

_RANGES_TO_AN_OUTLIER = 10
_ENOUGH_TO_JUDGE = 10


def baseline_notes(design: Design, records: Records) -> Iterator[Note]:
    if records.baseline is None:
        return
    columns = zip(design.variables.variables, records.baseline, strict=True)
    numbers = {variable.name: values for variable, values in columns if variable.kind == "number"}
    if missing := [
        f"{name}, for {counted(nulls, 'participant')}"
        for name, values in numbers.items()
        if (nulls := int(np.isnan(values).sum()))
    ]:
        yield Note(
            code="baseline-missing",
            detail=f"Baseline values not known: {'; '.join(missing)}. Each takes the mean of the "
            "others.",
        )
    if far := [
        f"{value:.15g} for {name}"
        for name, values in numbers.items()
        if (value := _outlier(values[~np.isnan(values)])) is not None
    ]:
        yield Note(
            code="baseline-outlier",
            detail=f"A baseline value is far from the rest: {listed(far)}. One such value can undo "
            "the adjustment, so correct it if it is a slip or a code.",
        )


def _outlier(values: Floats) -> float | None:
    if len(values) < _ENOUGH_TO_JUDGE:
        return None
    low, median, high = np.quantile(values, (0.25, 0.5, 0.75))
    farthest = float(values[np.abs(values - median).argmax()])
    return farthest if abs(farthest - median) > _RANGES_TO_AN_OUTLIER * (high - low) > 0 else None
