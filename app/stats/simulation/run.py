"""From a request to its output."""

import time
from collections.abc import Callable, Iterator
from functools import reduce
from operator import add

from app.stats.simulation.appendix import describe_appendix
from app.stats.simulation.checks import checked_workload
from app.stats.simulation.results import describe_study, power
from app.stats.simulation.runners import Runner, open_runner, versions
from app.stats.simulation.schemas import (
    EffectPower,
    PowerCurve,
    SampleSizeResult,
    SimulationOutput,
    SimulationRequest,
)
from app.stats.simulation.search import SizeSearch
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary
from app.stats.simulation.workload import PairingWork

_SECONDS_BETWEEN_REPORTS = 0.1


class _Meter:
    """Tells the caller how far the work has come. A search counts at its most rounds."""

    def __init__(self, workload: list[PairingWork], progress: Callable[[float], None]) -> None:
        self._progress, self._due, self.done = progress, 0.0, 0.0
        self._total = sum(
            item.study.work * (len(item.studies) + (item.search.most_rounds if item.search else 0))
            for item in workload
        )

    def check_cancelled(self) -> None:
        if time.monotonic() >= self._due:
            self._progress(min(self.done / self._total, 1.0))
            self._due = time.monotonic() + _SECONDS_BETWEEN_REPORTS


def simulate(
    request: SimulationRequest,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> SimulationOutput:
    """The numbers do not depend on `workers` or `scheduler`. Raise from `progress` to cancel."""
    workload = checked_workload(request)
    meter = _Meter(workload, progress)
    meter.check_cancelled()
    results, curves = [], []
    with open_runner(workers, scheduler, meter.check_cancelled) as runner:
        studies = [(item, study) for item in workload for study in item.studies]
        summaries = _summaries(runner, meter, studies)
        for item in workload:
            summary = next(summaries)
            results.append(result := describe_study(item.pairing, item.study, summary))
            if found := {name: next(summaries) for name in item.appendix}:
                result.appendix = describe_appendix(item.study, summary, item.appendix, found)
            if item.curve:
                points = [
                    EffectPower(effect=effect, power=power(item.study.design, next(summaries)))
                    for effect in item.curve
                ]
                curves.append(PowerCurve(**item.pairing.model_dump(), points=points))
        _search(runner, meter, workload)
    progress(1.0)
    return SimulationOutput(
        results=results,
        searches=[
            _size_found(item, item.search, request.replicates) for item in workload if item.search
        ],
        curves=curves,
        replicates=request.replicates,
        seed=request.seed,
        versions=versions(design.allocation.method for design in request.designs.values()),
    )


def _size_found(item: PairingWork, search: SizeSearch, replicates: int) -> SampleSizeResult:
    found = search.result(item.pairing, replicates)
    if found.size and (timetable := item.at_size(found.size).population.timetable):
        found.duration_months = float(timetable.ends[-1])
    return found


def _search(runner: Runner, meter: _Meter, workload: list[PairingWork]) -> None:
    """The searches take their rounds together, to keep the workers busy."""
    searches = [(item, item.search) for item in workload if item.search]
    while round_ := [(i, search, size) for i, search in searches if (size := search.next_size())]:
        summaries = _summaries(runner, meter, [(i, i.at_size(size)) for i, _, size in round_])
        for (item, search, size), summary in zip(round_, summaries, strict=True):
            search.record(size, power(item.study.design, summary))


def _summaries(
    runner: Runner, meter: _Meter, studies: list[tuple[PairingWork, Study]]
) -> Iterator[Summary]:
    """One for each study, from a single stream of tasks."""
    finished = runner(task for _, study in studies for task in study.tasks())

    def parts(item: PairingWork, study: Study) -> Iterator[Summary]:
        for task in study.tasks():
            yield next(finished)
            meter.done += task.share * item.study.work

    return (reduce(add, parts(item, study)) for item, study in studies)
