"""Prints an interim or a final analysis as tables for the terminal."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from rich import box
from rich.segment import Segments
from rich.table import Table

from app.cli.terminal import results
from app.common.wording import ABSENT, counted, digits_to_tell_apart, p_figure, percent, significant
from app.formats.documents import document, outcome_tables, readout_tables, secondary_tables
from app.formats.documents.arm_changes import (
    all_controls_caveat,
    arm_change_sentences,
    arms_to_drop_sentence,
)
from app.formats.documents.effect_wording import EffectWording, margin_of
from app.formats.documents.findings import headline_warnings, non_inferiority_sentence
from app.formats.documents.forecast_thresholds import can_project
from app.stats.design.design import Design
from app.stats.design.strata import describe_stratum
from app.stats.outcomes.interface import AveragedOutcome
from app.stats.results.measure_schemas import RiskRatio
from app.stats.results.schemas import (
    EffectEstimate,
    Interim,
    Note,
    Report,
    StratumInterim,
    StratumResult,
)

_UNLIMITED_WIDTH = 10_000
_DIGITS = 4


def print_interim(design: Design, interim: Interim) -> None:
    results.print(f"Interim at the close of stage {interim.stage}", style="bold")
    _print_warnings(interim.notes)
    if interim.stopping and interim.stopping.arms_to_drop:
        sentence = arms_to_drop_sentence(design, interim.stopping.arms_to_drop)
        results.print(sentence, style="bold", soft_wrap=True)
    _print_at_full_width(_interim_arms_table(design, interim))
    _print_arm_changes(design)
    for effect in interim.effects:
        if effect.estimate is not None:
            _print_sentence(_effect_so_far(design, effect))
    _print_outcome_tables(design, interim)
    _print_side_analyses(design, interim)
    if interim.stopping:
        _print_sentence(f"Stopping rule: {interim.stopping.reason}")
    if can_project(design, interim):
        projected = interim.projected
        of_what = " of the logarithm" if design.measure.is_ratio else ""
        _print_sentence(
            f"Projected variance{of_what}, times N: {_number(projected.variance)} under this "
            f"plan, {_number(projected.equal_allocation_variance)} with equal shares from here on."
        )
    _print_notes(interim.notes)
    for stratum in interim.strata:
        _print_notes(stratum.notes, heading=f"Note on {describe_stratum(stratum.covariates)}")
    _print_secondary_outcomes(design, interim)


def print_report(design: Design, report: Report, headline: str) -> None:
    kind = design.outcome.kind
    counts = f"{report.enrolled:,} enrolled"
    if kind.is_followed:
        counts += f", {report.observed:,} with follow-up"
    elif design.outcome.if_missing is not None:
        counts += f", {report.observed:,} with an outcome or given one"
    elif kind.is_measured:
        counts += f", {report.observed:,} with an outcome"
    results.print(f"{headline}: {counts}", style="bold")
    _print_warnings(report.notes)
    _print_at_full_width(_final_arms_table(design, report))
    _print_arm_changes(design)
    for comparison in range(len(report.effects)):
        _print_comparison(design, report, comparison)
    if report.stopping:
        _print_sentence(
            "The overall estimate, interval and p allow for the looks; the strata's do not."
        )
    _print_outcome_tables(design, report)
    _print_side_analyses(design, report)
    _print_notes(report.notes)
    _print_secondary_outcomes(design, report)


def _print_arm_changes(design: Design) -> None:
    if sentences := arm_change_sentences(design):
        _print_sentence(" ".join(sentences) + all_controls_caveat(design))


def _effect_so_far(design: Design, effect: EffectEstimate) -> str:
    wording = EffectWording.of(design)
    estimate = wording.cell(effect.estimate, _DIGITS) + wording.unit_after(" ")
    figures = f"{estimate} ({wording.se_heading} {wording.cell(effect.se, _DIGITS)})"
    if not design.compares_means:
        return f"Effect so far, the {_comparison(wording, effect)}: {figures}."
    return f"Effect so far, {effect.arm} less {effect.versus}: {figures}."


def _comparison(wording: EffectWording, effect: EffectEstimate) -> str:
    return f"{wording.name} of {effect.arm} against {effect.versus}, where {wording.what_is_better}"


def _interim_arms_table(design: Design, interim: Interim) -> Table:
    has_sd = design.outcome.kind.has_scale
    headings = _arm_headings(design)
    if has_sd:
        headings.append("SD")
    table = _new_table(["Stratum", "Arm"], [*headings, "Next stage"])
    for stratum in interim.strata:
        for name in design.arms:
            cells = _arm_cells(design, stratum, name)
            if has_sd:
                cells.append(_number(stratum.arms[name].sd))
            next_stage = percent(stratum.probabilities[name]) if stratum.probabilities else ABSENT
            table.add_row(*cells, next_stage)
    return table


def _final_arms_table(design: Design, report: Report) -> Table:
    table = _new_table(["Stratum", "Arm"], _arm_headings(design))
    for stratum in report.strata:
        for name in design.arms:
            table.add_row(*_arm_cells(design, stratum, name))
    return table


def _arm_headings(design: Design) -> list[str]:
    kind = design.outcome.kind
    if not kind.is_measured:
        return ["Enrolled"]
    summary = kind.words.mean.capitalize() if kind.has_mean else kind.words.summary_heading
    return ["Enrolled", "Followed" if kind.is_followed else "Outcomes", summary]


def _arm_cells(design: Design, stratum: StratumInterim | StratumResult, name: str) -> list[str]:
    """Give the cells that both tables have for one arm. Only the control's names the stratum."""
    arm = stratum.arms[name]
    is_first_row = name == design.arms[0]
    kind = design.outcome.kind
    label = describe_stratum(stratum.covariates) if is_first_row else ""
    cells = [label, name, f"{arm.enrolled:,}"]
    if not kind.is_measured:
        return cells
    if isinstance(kind, AveragedOutcome):
        summary = kind.mean_in_words(arm.mean, _number)
    else:
        summary = kind.summary(arm.as_group(arm.observed, arm.mean), _number)
    return [*cells, f"{arm.observed:,}", summary]


def _print_comparison(design: Design, report: Report, comparison: int) -> None:
    """Print one arm's effect against the control. `comparison` is its index among the effects."""
    overall = report.effects[comparison]
    wording = EffectWording.of(design)
    if not design.compares_means:
        meaning = _comparison(wording, overall)
    else:
        mean = design.outcome.kind.words.mean
        meaning = f"{mean} on {overall.arm} less the {mean} on {overall.versus}"
    _print_sentence(f"Effect: the {meaning}{wording.unit_after(', in ')}")
    _print_at_full_width(_effects_table(wording, report, comparison))
    if overall.favours:
        favoured = overall.arm if overall.favours == "arm" else overall.versus
        _print_sentence(
            f"With no estimate, p is that of an exact test. The data favour {favoured}."
        )
    if overall.non_inferiority:
        _print_sentence(non_inferiority_sentence(design, overall))
    if comparison < len(report.risk_ratios):  # Only a binary risk difference has them.
        _print_risk_ratio(report.risk_ratios[comparison])


def _effect_headings(wording: EffectWording, alpha: float) -> list[str]:
    return ["Estimate", wording.se_heading, f"{100 * (1 - alpha):.10g}% interval", "p"]


def _effects_table(wording: EffectWording, report: Report, comparison: int) -> Table:
    table = _new_table(["Stratum"], _effect_headings(wording, report.alpha))
    if len(report.strata) > 1:
        for stratum in report.strata:
            label = describe_stratum(stratum.covariates)
            table.add_row(*_effect_row(wording, label, stratum.effects[comparison], report.alpha))
    overall = report.effects[comparison]
    table.add_row(*_effect_row(wording, "Overall", overall, report.alpha), style="bold")
    if overall.simultaneous:
        # Only the interval and the p-value differ from the row above.
        adjusted = overall.model_copy(update=dict(overall.simultaneous))
        interval = _interval(wording, adjusted)
        table.add_row("Simultaneous", "", "", interval, _p_value(adjusted, report.alpha))
    return table


def _effect_row(
    wording: EffectWording, label: str, effect: EffectEstimate, alpha: float
) -> list[str]:
    return [
        label,
        wording.cell(effect.estimate, _DIGITS),
        wording.cell(effect.se, _DIGITS),
        _interval(wording, effect),
        _p_value(effect, alpha),
    ]


def _interval(wording: EffectWording, effect: EffectEstimate) -> str:
    margin = margin_of(effect)
    return wording.interval_cell(effect.lower, effect.upper, margin=margin, digits=_DIGITS)


def _p_value(effect: EffectEstimate, alpha: float) -> str:
    return p_figure(effect.p_value, digits=3, alpha=alpha)


def _print_outcome_tables(design: Design, result: Report | Interim) -> None:
    """Print the tables that only some outcomes have, as the reports' pages show them."""
    tables = [
        outcome_tables.events_table(design, result, design.arms),
        outcome_tables.levels_table(design, result, design.arms),
        outcome_tables.survival_table(design, result, design.arms),
        outcome_tables.other_measures_table(design, result, design.arms),
    ]
    for table in tables:
        if table is not None:
            _print_document_table(table)
    if sentence := outcome_tables.log_rank_sentence(design, result, design.arms):
        _print_sentence(sentence)
    hazards = result.checks.proportional_hazards
    if hazards and not hazards.tripped:  # One that tripped is among the notes.
        _print_sentence(hazards.finding)


def _print_side_analyses(design: Design, result: Report | Interim) -> None:
    """Print what the readouts added, the result without them, and that per protocol."""
    if course := readout_tables.course_table(design, result, design.arms):
        results.print("\nVisits", style="bold")
        _print_document_table(course)
    if readouts := result.readouts:
        _print_sentence(readout_tables.readouts_finding(design, readouts))
        _print_side_effects(design, "Without the readouts", readouts.without)
    if per_protocol := result.per_protocol:
        excluded = counted(sum(per_protocol.excluded.values()), "participant")
        _print_side_effects(design, f"Per protocol, without {excluded}", per_protocol.effects)
        for effect in per_protocol.effects:
            if effect.non_inferiority and isinstance(result, Report):
                _print_sentence(f"Per protocol: {non_inferiority_sentence(design, effect)}")


def _print_side_effects(design: Design, title: str, effects: Sequence[EffectEstimate]) -> None:
    alpha = design.analysis.alpha
    wording = EffectWording.of(design)
    caveat = ", with no allowance for looks" if design.analysis.stopping else ""
    table = _new_table(["Arm"], _effect_headings(wording, alpha))
    for effect in effects:
        table.add_row(*_effect_row(wording, effect.arm, effect, alpha))
    _print_sentence(f"{title}{caveat}:")
    _print_at_full_width(table)


def _print_secondary_outcomes(design: Design, result: Report | Interim) -> None:
    for title, safety in (("Secondary outcomes", False), ("Harms", True)):
        outcomes = secondary_tables.with_role(design, result.secondary, safety=safety)
        if not outcomes:
            continue
        results.print(f"\n{title}", style="bold")
        for warning in secondary_tables.only_events_warnings(design, outcomes):
            results.print(warning, style="bold", soft_wrap=True)
        _print_document_table(secondary_tables.secondary_table(design, outcomes, design.arms))
        _print_sentence(secondary_tables.NOT_ADJUSTED)
        for sentence in secondary_tables.note_sentences(design, outcomes):
            _print_sentence(f"Note on {sentence}")


def _print_document_table(source: document.Table) -> None:
    """Print a table of the reports' pages. Each group of its rows becomes a table of its own."""
    size = source.group_size
    for number, subheading in enumerate(source.subheadings or [""]):
        group = replace(source, rows=source.rows[number * size : (number + 1) * size])
        if subheading:
            _print_sentence(subheading)
            group = secondary_tables.without_empty_columns(group)
        table = _new_table([], group.headings)
        for column in group.words:
            table.columns[column].justify = "left"
        for row in group.rows:
            table.add_row(*row)
        _print_at_full_width(table)
    _print_sentence(source.caption)


def _print_risk_ratio(ratio: RiskRatio) -> None:
    if ratio.estimate is None:
        return
    lower = _ratio_limit(ratio.lower)
    is_unbounded = ratio.lower is not None and ratio.upper is None
    upper = "infinity" if is_unbounded else _ratio_limit(ratio.upper)
    _print_sentence(f"Risk ratio: {_number(ratio.estimate)} ({lower} to {upper}).")


def _ratio_limit(limit: float | None) -> str:
    """Give a limit with enough digits to show on which side of 1 it lies."""
    return significant(limit, digits_to_tell_apart(limit, threshold=1, least=_DIGITS))


def _number(number: float | None) -> str:
    return significant(number, _DIGITS)


def _new_table(text_headings: Sequence[str], number_headings: Sequence[str]) -> Table:
    table = Table(*text_headings, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in number_headings:
        table.add_column(heading, justify="right")
    return table


def _print_at_full_width(table: Table) -> None:
    """Print a table as wide as it needs: squeezed, it would have digits cut from its numbers."""
    unlimited = results.options.update_width(_UNLIMITED_WIDTH)
    table.width = results.measure(table, options=unlimited).maximum
    options = results.options.update_width(table.width)
    results.print(Segments(results.render(table, options)), crop=False)


def _print_notes(notes: Iterable[Note], heading: str = "Note") -> None:
    for note in notes:
        if note.code != "far-outcome":  # It stands under the heading, as a warning.
            _print_sentence(f"{heading}: {note.detail}")


def _print_warnings(notes: Sequence[Note]) -> None:
    for warning in headline_warnings(notes):
        results.print(warning, style="bold", soft_wrap=True)


def _print_sentence(sentence: str) -> None:
    results.print(sentence, soft_wrap=True)
