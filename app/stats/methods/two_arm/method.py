"""A variant as a whole method."""

from collections.abc import Sequence

import numpy as np

from app.stats.core.arrays import Floats, SparseArray
from app.stats.core.delay_tally import DelayTally, tally_by_delay
from app.stats.core.effect import Analysis
from app.stats.core.population import Population
from app.stats.core.tally import Records, Tally, tally_records
from app.stats.design.design import Design
from app.stats.methods.interface import InterimResult, NextStage, Oracle
from app.stats.methods.two_arm.planning.interim import plan_interim
from app.stats.methods.two_arm.planning.oracle import TrueParameters, best_possible
from app.stats.methods.two_arm.results.interim import run_interim
from app.stats.methods.two_arm.results.report import run_report
from app.stats.methods.two_arm.variant import Variant
from app.stats.results.schemas import Report
from app.stats.stopping.schemas import Look


class TwoArmMethod(Variant):
    def first_stage(self, design: Design) -> list[float]:
        return [0.5] * len(design.strata)

    def plan(self, design: Design, tally: Tally, used: Floats) -> NextStage:
        found = plan_interim(self.rules, design, tally, used)
        variances, plan = found.variances, found.plan
        fallbacks = {
            "thin-stratum": variances.thin,
            "no-spread": variances.flat,
            "power-out-of-reach": plan.out_of_reach & ~variances.held.all(axis=0),
            "plan-not-proved": plan.unsolved,
        }
        return NextStage(plan.probabilities[0], fallbacks)

    def analyse(self, design: Design, tally: Tally) -> Analysis:
        return self.analysis(design, tally)

    def oracle(self, design: Design, population: Population, *, first_stage_equal: bool) -> Oracle:
        truth = TrueParameters.of(design, population)
        return best_possible(self.rules, design, truth, first_stage_equal=first_stage_equal)

    def interim(
        self,
        design: Design,
        records: Records,
        stage: int,
        used: Floats,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
    ) -> InterimResult:
        tally = tally_records(design, records, stage)
        by_delay = tally_by_delay(design, records, stage)
        interim, upcoming = run_interim(self, design, tally, by_delay, used, looks, stopped_at)
        return InterimResult(interim, upcoming, _inputs(tally, by_delay))

    def report(
        self,
        design: Design,
        records: Records,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
    ) -> Report:
        return run_report(self, design, records, looks, stopped_at)


def _inputs(tally: Tally, by_delay: DelayTally) -> dict[str, object]:
    return {
        "origin": tally.origin,
        "tally": {name: x[..., 0] for name, x in vars(tally).items() if isinstance(x, np.ndarray)},
        "by_delay": {
            name: SparseArray(by_delay.shape, by_delay.cells, getattr(by_delay, name)[:, 0])
            for name in ("observed", "sums", "squares")
        },
    }
