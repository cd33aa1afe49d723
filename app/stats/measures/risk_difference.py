"""The chance of a 1 on the treatment, less that on the control."""

from app.stats.measures.interface import Measure, Scale
from app.stats.measures.mean_difference import fit_means
from app.stats.measures.sample import Fit, Sample


def _fit(sample: Sample) -> Fit:
    is_one = sample.values > 0
    few_events = sample.has_few(is_one) | sample.has_few(~is_one)
    return fit_means(sample)._replace(few_events=few_events)


RISK_DIFFERENCE = Measure(
    name="risk_difference",
    words="risk difference",
    scale=Scale.DIFFERENCE,
    fit=_fit,
    largest=1,
    in_risks=True,
)
