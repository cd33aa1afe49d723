"""The chance of a 1 on the treatment, over that on the control."""

from app.stats.measures.interface import Measure, Scale

RISK_RATIO = Measure(name="risk_ratio", words="risk ratio", scale=Scale.RATIO)
