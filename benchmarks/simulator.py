"""How fast is the simulator, and how much memory does it take? Exits 1 if a target is missed.

    python -m benchmarks.simulator

One-core times are CPU times, the median of rounds that alternate between the cases. The two-core
figure is by the clock and includes starting the workers, so it needs a quiet machine. Linux only.
"""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import yaml

from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from benchmarks import against_rpact
from benchmarks.cases import FAILURES, Raw, case_request
from benchmarks.robust.hard_cases import case
from benchmarks.targets import print_table

_TRIALS = 40_000
_ROUNDS = 5
_TRIALS_ON_TWO_CORES = 3_000_000
_PEOPLE = 400
_MOST_MEGABYTES = 500
_ROBUST: Raw = {"method": "robust"}
_BALANCED: Raw = {"assignment": "balanced"}


def _baseline() -> None:
    """Three uniforms and a normal a participant, into arrays that stay in the cache."""
    rng, trials_at_once = np.random.default_rng(1), 20
    uniforms, normals = np.empty(3 * _PEOPLE * trials_at_once), np.empty(_PEOPLE * trials_at_once)
    for _ in range(_TRIALS // trials_at_once):
        rng.random(out=uniforms)
        rng.standard_normal(out=normals)


def _seconds(work: Callable[[], object], clock: Callable[[], float]) -> float:
    start = clock()
    work()
    return clock() - start


def _knee_with_looks() -> SimulationRequest:
    """Give the tutorial's trial, with its sites and baseline value, and looks but no readouts."""
    plan = yaml.safe_load((Path(__file__).parent.parent / "examples/knee-plan.yaml").read_text())
    design = plan["designs"]["knee"]
    scenario = plan["scenarios"]["expected"]
    del design["outcome"]["readouts"]
    del scenario["readouts"]
    design["analysis"] = {"stopping": {"spending": "obrien_fleming"}}
    request = _made_request(_TRIALS, {"design": design, "scenario": scenario})
    # The appendix would simulate other designs too, for comparison.
    return request.model_copy(update={"appendix": False})


def _one_core() -> dict[str, float]:
    """Microseconds a trial."""
    requests = {
        "power": case_request("sex", _TRIALS),
        "power, 40,000 people": case_request("sex", _TRIALS, stages=[10_000] * 4),
        "failures": case_request("binary", _TRIALS, allocation=FAILURES),
        "dbcd": case_request("sex", _TRIALS, allocation={"assignment": "dbcd"}),
        "robust": case_request("sex", _TRIALS, allocation=_ROBUST),
        "robust, 40,000 people": case_request(
            "sex", _TRIALS, allocation=_ROBUST, stages=[10_000] * 4
        ),
        "robust, baseline-value": case_request("baseline-value", _TRIALS, allocation=_BALANCED),
        "knee, with looks": _knee_with_looks(),
    }
    cases: dict[str, Callable[[], object]] = {"baseline": _baseline}
    cases |= {name: partial(simulate, request) for name, request in requests.items()}
    rounds = [
        {name: _seconds(work, time.process_time) for name, work in cases.items()}
        for _ in range(_ROUNDS)
    ]
    return {name: median(times[name] for times in rounds) / _TRIALS * 1e6 for name in cases}


def _two_core_gain() -> float:
    request = case_request("sex", _TRIALS_ON_TWO_CORES)
    one, two = (_seconds(partial(simulate, request, workers=n), time.perf_counter) for n in (1, 2))
    return one / two


def _made_request(replicates: int, made: Raw) -> SimulationRequest:
    request = {"designs": {"made": made["design"]}, "scenarios": {"made": made["scenario"]}}
    return SimulationRequest.checked(request | {"replicates": replicates, "seed": 1})


def _widest_request(arms: int, stages: int, allocation: Raw) -> SimulationRequest:
    """The most strata and stages that a request may have, and delays of every length."""
    arm = {"mean": 0, "sd": 1, "delay": [1 / stages] * stages}
    return _made_request(
        4, case([arm] * arms, [16_000] * stages, strata=512, allocation=allocation)
    )


def _most_baseline_request(stages: list[int], replicates: int) -> SimulationRequest:
    """Twenty variables with 500 levels in all."""
    levels = {str(level): {"share": 1 / 25, "shift": level / 25} for level in range(25)}
    names = [f"variable {number}" for number in range(20)]
    made = case(
        [{"mean": 0, "sd": 1}] * 4,
        stages,
        baseline={name: {"levels": list(levels)} for name in names},
        scenario={"baseline": {name: {"levels": levels} for name in names}},
        allocation=_BALANCED,
    )
    return _made_request(replicates, made)


def _peak_megabytes(request: SimulationRequest) -> float:
    simulate(request)
    # getrusage would give the parent's peak where that is the higher.
    kilobytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return int(kilobytes) * 1024 / 1e6


def _memory() -> dict[str, float]:
    """Each in a new process, since a process's peak never falls."""
    requests = {
        "10,000 trials": case_request("sex", 10_000),
        "1,000,000 trials": case_request("sex", 1_000_000),
        "skewed, 1,000,000 people": case_request("skewed", 4, stages=[1_000_000]),
        "512 strata, 60 stages": _widest_request(2, 60, {}),
        "512 strata, 60 stages, robust": _widest_request(2, 60, _ROBUST),
        "512 strata, 21 stages, 8 arms": _widest_request(8, 21, _ROBUST),
        "baseline-value, 100,000 trials": case_request(
            "baseline-value", 100_000, allocation=_BALANCED
        ),
        "500 levels, 2,000 people": _most_baseline_request([500] * 4, 200),
        "500 levels, 100,000 people": _most_baseline_request([25_000] * 4, 2),
    }
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return dict(zip(requests, pool.map(_peak_megabytes, requests.values()), strict=True))


def main() -> None:
    times = _one_core()
    limits = [
        ("power", "baseline", 2.0),
        ("power, 40,000 people", "power", 1.5),
        ("failures", "baseline", 15.0),
        ("dbcd", "baseline", 10.0),
        ("robust", "baseline", 5.0),
        ("robust, 40,000 people", "baseline", 5.0),
        ("robust, baseline-value", "baseline", 25.0),
        # Release 0.2.0 takes 47 times the baseline over this design, and the aim is half of that.
        ("knee, with looks", "baseline", 23.5),
    ]
    rows = [("baseline", f"{times['baseline']:.1f} µs a trial", "", True)]
    for name, against, limit in limits:
        ratio = times[name] / times[against]
        measured = f"{times[name]:.1f} µs a trial, {ratio:.2f}x {against}"
        rows.append((name, measured, f"at most {limit:g}x", ratio <= limit))
    for name, peak in _memory().items():
        target = f"under {_MOST_MEGABYTES} MB"
        rows.append((f"memory, {name}", f"{peak:.0f} MB", target, peak < _MOST_MEGABYTES))
    gain = _two_core_gain()
    rows.append(("two cores", f"{gain:.2f}x the rate of one", "at least 1.7x", gain >= 1.7))
    print("| case | measured | target |\n|---|---|---|")
    for name, measured, target, met in rows:
        print(f"| {name} | {measured} | {target}{'' if met else ': MISSED'} |")
    slower_than_rpact = print_table("against rpact", against_rpact.rows())
    raise SystemExit(bool(slower_than_rpact) or not all(met for *_, met in rows))


if __name__ == "__main__":
    main()
