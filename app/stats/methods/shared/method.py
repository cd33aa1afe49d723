"""An interim and a report, from the parts that a method supplies."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from app.stats.arrays import Floats, SparseArray
from app.stats.core.delay_tally import DelayTally, tally_by_delay
from app.stats.core.effect import Analysis
from app.stats.core.tally import Records, Tally, tally_records
from app.stats.design.design import Design
from app.stats.methods.interface import InterimResult, next_chances
from app.stats.methods.shared.interim import describe_interim
from app.stats.methods.shared.parts import Findings, RemainingPlan
from app.stats.methods.shared.report import describe_report
from app.stats.results.schemas import Report
from app.stats.stopping.looks import next_looks
from app.stats.stopping.schemas import Look


class TalliedMethod(ABC):
    version: int

    @abstractmethod
    def analyse(self, design: Design, tally: Tally) -> Analysis: ...

    @abstractmethod
    def findings(self, design: Design, tally: Tally) -> Findings: ...

    @abstractmethod
    def prospects(self, found: Findings, used: Floats) -> RemainingPlan: ...

    def needs_people(self, design: Design) -> bool:
        return False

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
        """After a stop no look is taken and no plan made."""
        tally, look = tally_records(design, records, stage), None
        by_delay = tally_by_delay(design, records, stage)
        stopped = stopped_at is not None and stopped_at < stage
        found = self.findings(design.ended_at(stage) if stopped else design, tally)
        if design.analysis.stopping and not stopped:
            [look] = next_looks(lambda *_: found.analysis, design, [tally], looks)
        ahead = self.prospects(found, used)
        interim = describe_interim(found, records, by_delay, ahead, look, self.version)
        return InterimResult(interim, next_chances(ahead.plan), _inputs(tally, by_delay))

    def report(
        self,
        design: Design,
        records: Records,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
        first_estimates: bool = False,
    ) -> Report:
        found = self.findings(design, tally_records(design, records, design.horizon))

        def analyse(design: Design, tally: Tally) -> Analysis:
            return found.analysis if tally is found.tally else self.analyse(design, tally)

        return describe_report(
            found,
            analyse,
            records,
            looks,
            stopped_at=stopped_at,
            version=self.version,
            first_estimates=first_estimates,
        )


def _inputs(tally: Tally, by_delay: DelayTally) -> dict[str, object]:
    return {
        "origin": tally.origin,
        "tally": {name: x[..., 0] for name, x in vars(tally).items() if isinstance(x, np.ndarray)},
        "by_delay": {
            name: SparseArray(by_delay.shape, by_delay.cells, getattr(by_delay, name)[:, 0])
            for name in ("observed", "sums", "squares")
        },
    }
