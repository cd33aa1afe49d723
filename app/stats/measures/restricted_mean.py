"""The treatment's mean days free of the event up to the horizon, less the control's.

Each is the area under its arm's Kaplan-Meier curve.
"""

import numpy as np
from scipy.special import gammainc

from app.stats.arrays import Floats
from app.stats.measures.interface import EventProcess, Measure, Scale
from app.stats.measures.kaplan_meier import CurveFigure, fit_at_horizon, share_of_events_seen
from app.stats.measures.risk_sets import later_total
from app.stats.measures.sample import Fit, Sample

# In days squared. A time that is all but certain still needs a finite information.
_LEAST_VARIANCE = 1e-9


def _fit(sample: Sample) -> Fit:
    return fit_at_horizon(sample, _area)


def _area(days: Floats, curve: Floats, horizon: float) -> CurveFigure:
    area_after = later_total(curve * np.diff(days, axis=-1, append=horizon))
    return CurveFigure(value=days[:, 0] + area_after[:, 0], slopes=-area_after)


def _information(process: EventProcess, days: Floats) -> Floats:
    """Go by the variance of an exponential time that is cut off at the horizon."""
    assert process.horizon is not None, "the design is checked to have one"
    hazard = process.rates * process.horizon
    mean = -np.expm1(-hazard) / process.rates
    mean_square = 2 * gammainc(2, hazard) / process.rates**2
    variance = np.maximum(mean_square - mean**2, _LEAST_VARIANCE)
    information: Floats = share_of_events_seen(process, days) / variance
    return information


RESTRICTED_MEAN = Measure(
    name="restricted_mean",
    words="difference in restricted mean time",
    scale=Scale.DIFFERENCE,
    fit=_fit,
    information=_information,
    needs_horizon=True,
    in_days=True,
)
