"""An interim and a report, as tables for the terminal."""

from collections.abc import Iterable, Sequence
from functools import partial

from rich import box
from rich.segment import Segments
from rich.table import Table

from app.cli.terminal import results
from app.common.wording import ABSENT, digits_to_tell_apart, p_figure, percent, significant
from app.formats.documents.findings import headline_warnings, limit_digits, non_inferiority_sentence
from app.formats.documents.forecast_thresholds import can_project
from app.stats.design.design import Design
from app.stats.design.strata import describe
from app.stats.results.schemas import EffectEstimate, Interim, Note, Report

_ANY_WIDTH = 10_000
_DIGITS = 4
_number = partial(significant, digits=_DIGITS)


def print_interim(design: Design, interim: Interim) -> None:
    results.print(f"Interim at the close of stage {interim.stage}", style="bold")
    _print_warnings(interim.notes)
    table = _table(["Stratum", "Arm"], ["Enrolled", "Outcomes", "Mean", "SD", "Next stage"])
    for stratum in interim.strata:
        for name in design.arms:
            arm = stratum.arms[name]
            table.add_row(
                describe(stratum.covariates) if name == design.arms[0] else "",
                name,
                f"{arm.enrolled:,}",
                f"{arm.observed:,}",
                _number(arm.mean),
                _number(arm.sd),
                percent(stratum.probabilities[name]) if stratum.probabilities else ABSENT,
            )
    _print_whole(table)
    for so_far in (effect for effect in interim.effects if effect.estimate is not None):
        _say(
            f"Effect so far, {so_far.arm} less {so_far.versus}: {_number(so_far.estimate)} "
            f"(SE {_number(so_far.se)})."
        )
    if interim.stopping:
        _say(f"Stopping rule: {interim.stopping.reason}")
    planned, equal = interim.projected.variance, interim.projected.equal_allocation_variance
    if can_project(design, interim):
        _say(
            f"Projected variance, times N: {_number(planned)} under this plan, "
            f"{_number(equal)} with equal shares from here on."
        )
    _print_notes(interim.notes)
    for stratum in interim.strata:
        _print_notes(stratum.notes, f"Note on {describe(stratum.covariates)}")


def print_report(design: Design, report: Report, headline: str) -> None:
    results.print(
        f"{headline}: {report.enrolled:,} enrolled, {report.observed:,} with an outcome",
        style="bold",
    )
    _print_warnings(report.notes)
    arms = _table(["Stratum", "Arm"], ["Enrolled", "Outcomes", "Mean"])
    for stratum in report.strata:
        for name in design.arms:
            arm = stratum.arms[name]
            label = describe(stratum.covariates) if name == design.arms[0] else ""
            arms.add_row(label, name, f"{arm.enrolled:,}", f"{arm.observed:,}", _number(arm.mean))
    _print_whole(arms)
    for at in range(len(report.effects)):
        _print_comparison(design, report, at)
    if report.stopping:
        _say("The overall estimate, interval and p allow for the looks; the strata's do not.")
    _print_notes(report.notes)


def _print_comparison(design: Design, report: Report, at: int) -> None:
    overall = report.effects[at]
    _say(f"Effect: the mean on {overall.arm} less the mean on {overall.versus}")
    confidence = f"{100 * (1 - report.alpha):.10g}% interval"
    effects = _table(["Stratum"], ["Estimate", "SE", confidence, "p"])
    if len(report.strata) > 1:
        for stratum in report.strata:
            effects.add_row(
                describe(stratum.covariates), *_effect(stratum.effects[at], report.alpha)
            )
    effects.add_row("Overall", *_effect(overall, report.alpha), style="bold")
    if joint := overall.simultaneous:
        _, _, *inference = _effect(overall.model_copy(update=dict(joint)), report.alpha)
        effects.add_row("Simultaneous", "", "", *inference)
    _print_whole(effects)
    if overall.non_inferiority:
        _say(non_inferiority_sentence(design, overall))
    for ratio in report.risk_ratios[at : at + 1]:
        if ratio.estimate is not None:
            lower, upper = (
                significant(end, digits_to_tell_apart(end, 1, _DIGITS))
                for end in (ratio.lower, ratio.upper)
            )
            if ratio.lower is not None and ratio.upper is None:
                upper = "infinity"
            _say(f"Risk ratio: {_number(ratio.estimate)} ({lower} to {upper}).")


def _table(labels: Sequence[str], figures: Sequence[str]) -> Table:
    table = Table(*labels, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in figures:
        table.add_column(heading, justify="right")
    return table


def _print_whole(table: Table) -> None:
    """Squeezed into a narrow terminal, a table would have digits cut from its numbers."""
    table.width = results.measure(table, options=results.options.update_width(_ANY_WIDTH)).maximum
    options = results.options.update_width(table.width)
    results.print(Segments(results.render(table, options)), crop=False)


def _effect(effect: EffectEstimate, alpha: float) -> list[str]:
    ends = (effect.lower, effect.upper)
    interval = " to ".join(significant(end, limit_digits(effect, end, _DIGITS)) for end in ends)
    return [
        _number(effect.estimate),
        _number(effect.se),
        ABSENT if effect.lower is None else interval,
        p_figure(effect.p_value, 3, alpha=alpha),
    ]


def _print_notes(notes: Iterable[Note], heading: str = "Note") -> None:
    for note in notes:
        if note.code != "far-outcome":  # It stands under the heading, as a warning.
            _say(f"{heading}: {note.detail}")


def _print_warnings(notes: Sequence[Note]) -> None:
    for warning in headline_warnings(notes):
        results.print(warning, style="bold", soft_wrap=True)


def _say(sentence: str) -> None:
    results.print(sentence, soft_wrap=True)
