"""Is the method valid? Prints the tables of docs/methods/validity-two-arm.md.

It exits 1 if a target is missed.

python -m benchmarks.validity [--replicates 200000] [--workers 2]
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from math import hypot, inf

from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationResult
from benchmarks.cases import CASES, FAILURES, Raw, case_request
from benchmarks.targets import Figure, Row, finish, print_table

SUCCESS_RATES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_MOST_N_MSE = {("sex", "guarded"): 5.55, ("sex", "stage_adjusted"): 6.15}


@dataclass(frozen=True)
class Validity:
    replicates: int
    workers: int = 1

    def published(self) -> Iterator[Row]:
        cases: dict[str, Raw] = {"sex": {"objective": "power"}, "binary": FAILURES}
        for (name, objective), assignment in product(cases.items(), ("coin", "dbcd")):
            figures = {}
            for extrapolation in ("conservative", "neutral", "optimistic"):
                choices = {"assignment": assignment, "extrapolation": extrapolation}
                result = self._run(name, allocation=objective | choices | {"method": "published"})
                figures[extrapolation] = Figure.of(result.coverage, 0.94, 0.96)
            yield f"{name}, {objective['objective']}, {assignment}", figures

    def guarded(self, names: Iterable[str]) -> Iterator[Row]:
        for name in names:
            equal = self._run(name, allocation={"objective": "equal"})
            pooled = self._run(name)
            adjusted = self._run(name, analysis={"estimator": "stage_adjusted"})
            # The pooled estimator makes no promise under drift.
            drifts = "drift" in CASES[name]["scenario"]
            base = Figure.of(equal.n_mse)
            error = Figure.of(pooled.n_mse, high=_MOST_N_MSE.get((name, "guarded"), inf))
            ratio = error.value / base.value
            ratio_se = ratio * hypot(error.se / error.value, base.se / base.value)
            most_adjusted = _MOST_N_MSE.get((name, "stage_adjusted"), inf)
            figures = {
                "equal: error": base,
                "coverage": Figure.of(equal.coverage),
                "default: error": error,
                "over equal": Figure(ratio, ratio_se, high=inf if drifts else 1.02),
                "its coverage": Figure.of(pooled.coverage, *(() if drifts else (0.935, 0.965))),
                "stage_adjusted: error": Figure.of(adjusted.n_mse, high=most_adjusted),
                "and coverage": Figure.of(adjusted.coverage, 0.94, 0.965),
            }
            yield name, figures

    def failures(self) -> Iterator[Row]:
        rivals: list[Raw] = [FAILURES, {"objective": "ethical"}, {"objective": "equal"}]
        for allocation in rivals:
            result = self._run("binary", allocation=allocation)
            most_failures, least_power = (0.26, 0.88) if allocation is FAILURES else (inf, -inf)
            figures = {
                "failure rate": Figure.of(result.failure_rate, high=most_failures),
                "power": Figure.of(result.rejection_rate, low=least_power),
                "coverage": Figure.of(result.coverage),
            }
            yield allocation["objective"], figures

    def no_effect(self, name: str, allocation: Raw, rates: Iterable[float]) -> Row:
        results = {r: self._run(name, success_rate=r, allocation=allocation) for r in rates}
        figures = {str(r): Figure.of(x.rejection_rate, high=0.0575) for r, x in results.items()}
        return f"{name}, {allocation['objective']}", figures

    def harder_nulls(self) -> Iterator[Row]:
        rates = (0.2, 0.35, 0.5)
        for name in ("binary-eight", "binary-long", "binary-large"):
            yield self.no_effect(name, FAILURES, rates)
        yield self.no_effect("binary", {"objective": "ethical"}, rates)

    def _run(
        self, name: str, success_rate: float | None = None, **changes: object
    ) -> SimulationResult:
        request = case_request(name, self.replicates, success_rate=success_rate, **changes)
        return simulate(request, workers=self.workers).results[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200_000)
    parser.add_argument("--workers", type=int, default=1)
    validity = Validity(**vars(parser.parse_args()))
    misses = [
        *print_table("Guarded `power`; an error is N times the MSE", validity.guarded(CASES)),
        *print_table("Coverage of `published`", validity.published()),
        *print_table("Guarded objectives on `binary`", validity.failures()),
        *print_table(
            "Rejection rate with no effect, by success rate",
            [validity.no_effect("binary", FAILURES, SUCCESS_RATES)],
        ),
        *print_table("The same in harder cases", validity.harder_nulls()),
    ]
    finish(misses)


if __name__ == "__main__":
    main()
