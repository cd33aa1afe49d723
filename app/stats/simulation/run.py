"""Runs all the studies of a simulation request, reports the progress, and gathers the output."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

from app.stats.design.design import Design
from app.stats.simulation.appendix import SimulatedDesign, describe_appendix
from app.stats.simulation.checks import checked_workload
from app.stats.simulation.figures import power
from app.stats.simulation.proposing.search import DesignSearch
from app.stats.simulation.results import describe_study
from app.stats.simulation.runners import Runner, open_runner, versions
from app.stats.simulation.schemas import (
    EffectPower,
    PowerCurve,
    SampleSizeResult,
    SimulationOutput,
    SimulationRequest,
    SimulationResult,
)
from app.stats.simulation.search import SizeSearch
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary
from app.stats.simulation.workload import PairingWork

_SECONDS_BETWEEN_REPORTS = 0.1


class _ProgressMeter:
    """Tells the caller how far the work has come. A search counts at its most runs."""

    def __init__(self, workload: list[PairingWork], progress: Callable[[float], None]) -> None:
        self._progress = progress
        self._next_report = 0.0
        self.work_done = 0.0
        self._total_work = 0.0
        for work in workload:
            runs = len(work.studies)
            if work.search:
                # The size that a search finds is run once more.
                runs += work.search.most_rounds + 1
            self._total_work += runs * work.study.work
            if work.design_search:
                self._total_work += work.design_search.work

    def check_cancelled(self) -> None:
        """Report the progress if that is due, which gives the caller its chance to cancel."""
        if time.monotonic() >= self._next_report:
            self._progress(min(self.work_done / self._total_work, 1.0))
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS


class _QueuedStudy(NamedTuple):
    study: Study
    part_of: PairingWork
    """On the meter, a study counts for as much as the main study of its pairing."""


class _SearchWorker:
    """Runs the studies of the search for a design, and counts their shares of its work."""

    def __init__(self, runner: Runner, meter: _ProgressMeter, search: DesignSearch) -> None:
        self._runner = runner
        self._meter = meter
        self._work = search.work

    def run(self, study: Study, share: float) -> Summary:
        def summaries() -> Iterator[Summary]:
            for task, summary in zip(study.tasks(), self._runner(study.tasks()), strict=True):
                self.advance(share * task.share)
                yield summary

        return reduce(add, summaries())

    def advance(self, share: float) -> None:
        self._meter.work_done += share * self._work
        self._meter.check_cancelled()


class _SizeAttempt(NamedTuple):
    search: SizeSearch
    size: int
    design: Design


def simulate(
    request: SimulationRequest,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> SimulationOutput:
    """Check a request, and simulate all that it asks for.

    The numbers do not depend on `workers` or `scheduler`. Raise from `progress` to cancel.
    """
    workload = checked_workload(request)
    meter = _ProgressMeter(workload, progress)
    meter.check_cancelled()
    with open_runner(workers, scheduler, meter.check_cancelled) as runner:
        simulated, curves = _run_listed_studies(runner, meter, workload)
        _run_searches(runner, meter, workload)
        searches = _confirm_sizes_found(runner, meter, workload)
        proposals = None
        proposal_search = None
        # A request to propose a design has just one pairing.
        if design_search := workload[0].design_search:
            worker = _SearchWorker(runner, meter, design_search)
            proposals, proposal_search = design_search.run(worker)
    results = _describe_results(workload, simulated)
    progress(1.0)
    return SimulationOutput(
        results=results,
        searches=searches,
        curves=curves,
        proposals=proposals,
        proposal_search=proposal_search,
        replicates=request.replicates,
        seed=request.seed,
        versions=versions(design.allocation.method for design in request.designs.values()),
    )


def _run_listed_studies(
    runner: Runner, meter: _ProgressMeter, workload: list[PairingWork]
) -> tuple[list[SimulatedDesign], list[PowerCurve]]:
    """Run each pairing's main study, and those of its appendix and its power curve."""
    queue = [_QueuedStudy(study, work) for work in workload for study in work.studies]
    summaries = _run_studies(runner, meter, queue)
    simulated = []
    curves = []
    for work in workload:
        # The summaries come in the order of `PairingWork.studies`.
        summary = next(summaries)
        appendix_summaries = {name: next(summaries) for name in work.appendix}
        points = [
            EffectPower(effect=effect, power=power(work.study.design, next(summaries)))
            for effect in work.curve
        ]
        simulated.append(
            SimulatedDesign(
                name=work.pairing.design,
                study=work.study,
                summary=summary,
                appendix_studies=work.appendix,
                appendix_summaries=appendix_summaries,
            )
        )
        if points:
            curves.append(PowerCurve(**work.pairing.model_dump(), points=points))
    return simulated, curves


def _run_searches(runner: Runner, meter: _ProgressMeter, workload: list[PairingWork]) -> None:
    """Run every search to its end. They take their rounds together, to keep the workers busy."""
    while True:
        attempts = []
        queue = []
        for work in workload:
            if work.search is None:
                continue
            size = work.search.next_size()
            if size is not None:
                attempts.append(_SizeAttempt(work.search, size, work.study.design))
                queue.append(_QueuedStudy(work.study_at_size(size), work))
        if not queue:
            return
        summaries = _run_studies(runner, meter, queue)
        for attempt, summary in zip(attempts, summaries, strict=True):
            attempt.search.record(attempt.size, power(attempt.design, summary))


def _confirm_sizes_found(
    runner: Runner, meter: _ProgressMeter, workload: list[PairingWork]
) -> list[SampleSizeResult]:
    """Run each size found afresh, since a search tends to end on a size whose run was lucky."""
    results = []
    for work in workload:
        if work.search is None:
            continue
        fresh_power = None
        timetable = None
        if size := work.search.size_found:
            study = replace(work.study_at_size(size), fresh=True)
            [summary] = _run_studies(runner, meter, [_QueuedStudy(study, work)])
            fresh_power = power(study.design, summary)
            timetable = study.population.timetable
        result = work.search.result(work.pairing, work.study.replicates, fresh_power)
        if timetable:
            result.duration_months = timetable.months
        results.append(result)
    return results


def _run_studies(
    runner: Runner, meter: _ProgressMeter, queue: list[_QueuedStudy]
) -> Iterator[Summary]:
    """Give each study's summary in turn. The tasks of all of them go out as a single stream."""
    finished = runner(task for queued in queue for task in queued.study.tasks())

    def task_summaries(queued: _QueuedStudy) -> Iterator[Summary]:
        for task in queued.study.tasks():
            yield next(finished)
            meter.work_done += task.share * queued.part_of.study.work

    for queued in queue:
        yield reduce(add, task_summaries(queued))


def _describe_results(
    workload: list[PairingWork], simulated: list[SimulatedDesign]
) -> list[SimulationResult]:
    by_scenario = defaultdict(list)
    for work, design in zip(workload, simulated, strict=True):
        by_scenario[work.pairing.scenario].append(design)
    results = []
    for work, design in zip(workload, simulated, strict=True):
        result = describe_study(work.pairing, work.study, design.summary)
        if work.appendix:
            result.appendix = describe_appendix(design, by_scenario[work.pairing.scenario])
        results.append(result)
    return results
