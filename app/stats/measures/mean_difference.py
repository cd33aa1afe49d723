"""The treatment's mean less the control's."""

from app.stats.arrays import all_of, safe_divide
from app.stats.measures.interface import Measure, Scale
from app.stats.measures.sample import Fit, Sample


def fit_means(sample: Sample) -> Fit:
    means = safe_divide(sample.totals(sample.values), sample.sizes)
    return Fit(
        estimate=means[1] - means[0],
        scores=sample.values - sample.of_own_arm(means),
        exists=all_of(sample.sizes > 0),
    )


MEAN_DIFFERENCE = Measure(
    name="mean_difference", words="difference in means", scale=Scale.DIFFERENCE, fit=fit_means
)
