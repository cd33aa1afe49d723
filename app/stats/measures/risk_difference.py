"""The chance of a 1 on the treatment, less that on the control."""

from app.stats.measures.interface import Measure, Scale

RISK_DIFFERENCE = Measure(
    name="risk_difference", words="risk difference", scale=Scale.DIFFERENCE, largest=1
)
