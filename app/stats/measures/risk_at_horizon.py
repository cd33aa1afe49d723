"""The treatment's chance of the event by the horizon, less the control's."""

import numpy as np

from app.stats.arrays import Floats
from app.stats.measures.interface import EventProcess, Measure, Scale
from app.stats.measures.kaplan_meier import CurveFigure, fit_at_horizon, share_of_events_seen
from app.stats.measures.sample import Fit, Sample

# A risk that is all but certain still needs a finite information.
_LEAST_VARIANCE = 1e-9


def _fit(sample: Sample) -> Fit:
    return fit_at_horizon(sample, _risk)


def _risk(days: Floats, curve: Floats, horizon: float) -> CurveFigure:
    return CurveFigure(value=1 - curve[:, -1], slopes=curve[:, -1:])


def _information(process: EventProcess, days: Floats) -> Floats:
    assert process.horizon is not None, "the design is checked to have one"
    survival = np.exp(-process.rates * process.horizon)
    variance = np.maximum(survival * (1 - survival), _LEAST_VARIANCE)
    information: Floats = share_of_events_seen(process, days) / variance
    return information


RISK_AT_HORIZON = Measure(
    name="risk_difference",
    words="risk difference",
    scale=Scale.DIFFERENCE,
    fit=_fit,
    largest=1,
    information=_information,
    needs_horizon=True,
    in_risks=True,
)
