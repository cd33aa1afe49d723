"""The robust method in a trial with no outcome, whose documents have counts and no results."""

from collections.abc import Sequence

from app.stats.arrays import Floats
from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.methods.interface import InterimResult
from app.stats.methods.robust_v1.method import RobustMethod
from app.stats.results import notes
from app.stats.results.check_schemas import Checks
from app.stats.results.measure_schemas import ArmSummary, HeterogeneityTest
from app.stats.results.schemas import Report
from app.stats.stopping.schemas import Look

_NO_CHECKS = Checks(drift=None, outcome_depends_on_delay=None, missing_outcomes=None)
_NO_TEST = HeterogeneityTest(
    strata=0,
    statistic=None,
    degrees_of_freedom=None,
    p_value=None,
    finding="The trial has no outcome, so there is no effect to compare between strata.",
)


class RandomizingOnly(RobustMethod):
    """It runs as a trial to which no outcome has come, and leaves out what that would say."""

    def interim(
        self,
        design: Design,
        records: Records,
        stage: int,
        past_probabilities: Floats,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
    ) -> InterimResult:
        result = super().interim(design, records, stage, past_probabilities, stopped_at=stopped_at)
        interim = result.interim
        interim.effects = []
        interim.checks = _NO_CHECKS
        interim.notes = [note for note in interim.notes if note == notes.NOTHING_TO_PLAN]
        _drop_delays(interim.arms)
        for stratum in interim.strata:
            for arm in stratum.arms.values():
                arm.delay_cdf = []
        return result

    def report(
        self,
        design: Design,
        records: Records,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
        first_estimates: bool = False,
    ) -> Report:
        report = super().report(design, records, stopped_at=stopped_at)
        report.effects = []
        report.heterogeneity = _NO_TEST
        report.checks = _NO_CHECKS
        report.notes = []
        _drop_delays(report.arms)
        for stratum in report.strata:
            stratum.effects = []
        return report


def _drop_delays(arms: dict[str, ArmSummary]) -> None:
    for arm in arms.values():
        arm.delay_cdf = []
        arm.extrapolated_from = None
