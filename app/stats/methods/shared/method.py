"""The base class of the methods, which makes interims and reports from what each supplies."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import cast

import numpy as np

from app.stats.arrays import Floats, SparseArray
from app.stats.core.delay_tally import DelayTally, tally_by_delay
from app.stats.core.effect import Analysis
from app.stats.core.records import Records
from app.stats.core.tally import Tally, tally_records
from app.stats.design.design import Design
from app.stats.methods.interface import InterimResult, Method, next_chances
from app.stats.methods.shared.interim import describe_interim
from app.stats.methods.shared.parts import Findings, RemainingPlan
from app.stats.methods.shared.report import describe_report
from app.stats.results.schemas import Report
from app.stats.stopping.looks import next_looks
from app.stats.stopping.schemas import Look


class TalliedMethod(ABC):
    """A method that works from tallies. It supplies an analysis, its findings and a plan."""

    version: int

    @abstractmethod
    def analyse(self, design: Design, tally: Tally) -> Analysis: ...

    @abstractmethod
    def findings(self, design: Design, tally: Tally) -> Findings:
        """Analyse one trial, in all the ways that its documents need."""

    @abstractmethod
    def remaining_plan(self, findings: Findings, past_probabilities: Floats) -> RemainingPlan:
        """Plan one trial's remaining stages, and explain the plan."""

    def for_design(self, design: Design) -> Method:
        return cast(Method, self)

    def needs_people(self, design: Design) -> bool:
        return False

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
        """Make the interim analysis. After a stop, no look is taken and no plan is made."""
        by_delay = tally_by_delay(design, records, stage)
        # The look at the last stage is the final test, so it goes by what the report will.
        is_final_test = design.analysis.stopping is not None and stage == design.horizon
        counted = records.with_missing_given(design) if is_final_test else records
        tally = tally_records(design, counted, stage)
        has_stopped = stopped_at is not None and stopped_at < stage
        findings = self.findings(design.ended_at(stage) if has_stopped else design, tally)
        look = None
        if design.analysis.stopping and not has_stopped:
            [look] = next_looks(lambda _design, _tally: findings.analysis, design, [tally], looks)
        remaining = self.remaining_plan(findings, past_probabilities)
        interim = describe_interim(
            findings, remaining, records=records, by_delay=by_delay, look=look, version=self.version
        )
        return InterimResult(interim, next_chances(remaining.plan), _inputs(tally, by_delay))

    def report(
        self,
        design: Design,
        records: Records,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
        first_estimates: bool = False,
    ) -> Report:
        tally = tally_records(design, records.with_missing_given(design), design.horizon)
        findings = self.findings(design, tally)

        def analyse(design: Design, tally: Tally) -> Analysis:
            """Analyse what was known at any stage, without fitting the final tally again."""
            if tally is findings.tally:
                return findings.analysis
            return self.analyse(design, tally)

        return describe_report(
            findings,
            analyse,
            records,
            looks,
            stopped_at=stopped_at,
            version=self.version,
            first_estimates=first_estimates,
        )


def _inputs(tally: Tally, by_delay: DelayTally) -> dict[str, object]:
    """Give the numbers that an interim was computed from, without the batch axis."""
    tally_arrays = {}
    for name, value in vars(tally).items():
        if isinstance(value, np.ndarray):
            tally_arrays[name] = value[..., 0]

    def sparse(values: Floats) -> SparseArray:
        return SparseArray(by_delay.shape, by_delay.cells, values[:, 0])

    return {
        "origin": tally.origin,
        "tally": tally_arrays,
        "by_delay": {
            "observed": sparse(by_delay.observed),
            "sums": sparse(by_delay.sums),
            "squares": sparse(by_delay.squares),
        },
    }
