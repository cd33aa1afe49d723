"""What a scenario found, in a sentence or two at the head of the report."""

from collections.abc import Iterator
from math import hypot

from app.common.wording import percent
from app.formats.documents.document import Block, Paragraph
from app.stats.simulation.results import LOW_COVERAGE
from app.stats.simulation.schemas import SimulationResult

_ERRORS_FOR_A_LEAD = 2


def headline(scenario: str, results: list[SimulationResult]) -> Iterator[Block]:
    under = f"Under {_quoted(scenario)},"
    estimated = [result for result in results if result.n_mse.value is not None]
    if not estimated:
        yield Paragraph(f"{under} no simulated trial could estimate the effect.", "finding")
        return
    best = min(estimated, key=lambda result: (result.n_mse.value or 0) / result.size)
    subject = _quoted(best.design)
    if tied := [other.design for other in results if other is not best and _tie(best, other)]:
        subject += (
            f" ties with {_quoted(*tied)} for the smallest error, within Monte Carlo error; "
            + subject
        )
    elif len(results) > 1:
        subject += " has the smallest simulated error; it"
    shows, rate = "rejects the null hypothesis", best.rejection_rate
    if best.non_inferiority_rate:
        shows, rate = "shows non-inferiority", best.non_inferiority_rate
    elif best.any_rejection_rate and best.comparisons[1:]:
        shows, rate = "shows some arm to differ from the control", best.any_rejection_rate
    yield Paragraph(
        f"{under} {subject} {shows} in {percent(rate.value)} "
        f"of trials, and its interval covers the true effect in {percent(best.coverage.value)}.",
        "finding",
    )
    if undercovering := [result.design for result in results if LOW_COVERAGE in result.notes]:
        yield Paragraph(f"{under} coverage is too low for {_quoted(*undercovering)}.", "warning")


def _quoted(*names: str) -> str:
    """A name may be a phrase with commas of its own."""
    return ", ".join(f"“{name}”" for name in names)


def _tie(best: SimulationResult, other: SimulationResult) -> bool:
    if best.n_mse.value is None or other.n_mse.value is None:
        return False
    if best.n_mse.se is None or other.n_mse.se is None:
        return True
    lead = other.n_mse.value / other.size - best.n_mse.value / best.size
    error = hypot(best.n_mse.se / best.size, other.n_mse.se / other.size)
    return lead <= _ERRORS_FOR_A_LEAD * error
