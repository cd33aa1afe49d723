"""The chance of a 1 on the treatment, over that on the control."""

import numpy as np

from app.stats.arrays import all_of, safe_divide
from app.stats.measures.interface import LARGEST_LOG_RATIO, Measure, Scale
from app.stats.measures.sample import Fit, Sample


def _fit(sample: Sample) -> Fit:
    risks = safe_divide(sample.totals(sample.values), sample.sizes)
    exists = all_of(risks > 0)
    risks = np.where(exists, risks, 1)
    return Fit(
        estimate=np.log(risks[1] / risks[0]),
        scores=sample.values / sample.of_own_arm(risks) - 1,
        exists=exists,
        few_events=sample.has_few(sample.values > 0),
    )


RISK_RATIO = Measure(
    name="risk_ratio", words="risk ratio", scale=Scale.RATIO, fit=_fit, largest=LARGEST_LOG_RATIO
)
