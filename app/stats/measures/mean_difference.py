"""The treatment's mean less the control's."""

from app.stats.measures.interface import Measure, Scale

MEAN_DIFFERENCE = Measure(
    name="mean_difference", words="difference in means", scale=Scale.DIFFERENCE
)
