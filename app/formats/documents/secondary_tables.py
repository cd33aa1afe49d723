"""The tables of harms and of other secondary outcomes, for the reports' pages and the terminal.

Outcomes of every type share a table, so each cell says what its figures are.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.common.wording import ABSENT, counted, fixed, listed, p_figure, significant
from app.formats.documents.arm_changes import all_controls_caveat
from app.formats.documents.design_paragraphs import adjusted_for
from app.formats.documents.design_settings import value_if_missing
from app.formats.documents.document import Table
from app.formats.documents.effect_phrases import interval_name
from app.formats.documents.effect_wording import EffectWording
from app.formats.documents.outcome_tables import count_and_percent, summary_in_words
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec
from app.stats.outcomes.assumptions import DAYS_A_YEAR
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.schemas import EffectEstimate
from app.stats.results.side_schemas import SecondaryResult

SecondaryResults = Mapping[str, SecondaryResult]
"""Results by the outcomes' names."""

NOT_ADJUSTED = (
    "These comparisons are not adjusted for the number of outcomes, or for looks at the data. "
    "Among many p-values, some are small by chance alone."
)
ONLY_EVENTS_MARK = "ONLY EVENTS ARE REPORTED"
_ONLY_EVENTS = "only-events-reported"
# A table's counts already say what the notes with these codes do.
_NOTES_IN_THE_TABLE = ("outcomes-missing", _ONLY_EVENTS)


def with_role(design: Design, results: SecondaryResults, *, safety: bool) -> SecondaryResults:
    """Pick out the harms, or else the other outcomes, in the design's order."""
    return {
        name: results[name]
        for name in design.secondary_names
        if name in results and results[name].safety == safety
    }


def secondary_table(design: Design, results: SecondaryResults, labels: Sequence[str]) -> Table:
    """Give each outcome a row for each arm. `labels` are the arms' names as they are shown."""
    rows = []
    for name, result in results.items():
        rows += _outcome_rows(design, name, result, labels)
    headings = [
        "Arm",
        "With a value / randomized",
        "With the event",
        "Summary",
        f"Effect ({interval_name(design)})",
        "Nominal p",
        "Log-rank p",
    ]
    subheadings = [_subheading(design, name, result) for name, result in results.items()]
    caption = _caption(design, results, labels)
    return without_empty_columns(
        Table(headings, rows, caption, words=(0, 3), subheadings=subheadings)
    )


def without_empty_columns(table: Table) -> Table:
    """Leave out the columns that no row fills."""
    columns = range(len(table.headings))
    kept = [column for column in columns if any(row[column] for row in table.rows)]
    return replace(
        table,
        headings=[table.headings[column] for column in kept],
        rows=[[row[column] for column in kept] for row in table.rows],
        words=[place for place, column in enumerate(kept) if column in table.words],
    )


def event_cell(with_event: int | None, observed: int, *, only_events: bool) -> str:
    """Count the people with the event. Their share means nothing if only events are reported."""
    if with_event is None:
        return ""
    if only_events:
        return fixed(with_event)
    return count_and_percent(with_event, observed) if observed else ABSENT


def summary_cell(outcome: OutcomeSpec, group: GroupSummary, *, only_events: bool) -> str:
    """Give what the count of people with the event leaves unsaid."""
    kind = outcome.kind
    if kind.mean_is_risk:
        return ""
    if not kind.is_followed or not group.observed:
        return summary_in_words(outcome, group)
    events = counted(group.events or 0, "event")
    if only_events or not group.person_days:
        return events
    years = group.person_days / DAYS_A_YEAR
    rate = significant((group.events or 0) / years)
    return f"{events} in {fixed(years, 1)} years ({rate} a year)"


def only_events_warnings(design: Design, results: SecondaryResults) -> list[str]:
    """Warn of the outcomes that nobody is known to be free of, all in one warning."""
    labels = [design.outcome_label(name) for name in results if _has_only_events(results[name])]
    if not labels:
        return []
    return [f"{only_events_warning(labels)} So the arms are not compared on it."]


def only_events_warning(labels: Sequence[str]) -> str:
    return (
        f"Warning: only events have been reported for {_quoted(labels)}. Nobody is recorded as "
        "free of the event, and without those records its risk is not known."
    )


def note_sentences(design: Design, results: SecondaryResults) -> list[str]:
    """Word the outcomes' notes. One that several outcomes share is given once."""
    labels_by_note = defaultdict(list)
    for name, result in results.items():
        for note in result.notes:
            # The other notes on such an outcome are about a comparison that is not shown.
            is_moot = _has_only_events(result) and note.code != "added-later"
            if note.code not in _NOTES_IN_THE_TABLE and not is_moot:
                labels_by_note[note.detail].append(design.outcome_label(name))
    return [f"{_quoted(labels)}: {detail}" for detail, labels in labels_by_note.items()]


def _subheading(design: Design, name: str, result: SecondaryResult) -> str:
    """Name an outcome, with its day and its measure."""
    outcome = design.secondary[name]
    label = design.outcome_label(name)
    if outcome.due_after_days is not None:
        preposition = "up to" if outcome.kind.is_followed else "at"
        label += f", {preposition} day {outcome.due_after_days:,}"
    if _has_only_events(result):
        return f"{label}: {ONLY_EVENTS_MARK}, so the arms are not compared"
    wording = EffectWording(outcome, outcome.kind.measure)
    heading = f"{label}: {wording.name}{wording.unit_after(', in ')}"
    if any(note.code == "missing-given-a-value" for note in result.notes):
        heading += f". The counts include missing values, as {value_if_missing(outcome)}"
    return heading


def _outcome_rows(
    design: Design, name: str, result: SecondaryResult, labels: Sequence[str]
) -> list[list[str]]:
    outcome = design.secondary[name]
    wording = EffectWording(outcome, outcome.kind.measure)
    only_events = _has_only_events(result)
    effects = {effect.arm: effect for effect in result.effects}
    log_rank = {test.arm: test for test in result.log_rank}
    alpha = design.analysis.alpha
    rows = []
    for arm_name, label in zip(design.arms, labels, strict=True):
        arm = result.arms[arm_name]
        with_event = result.with_event[arm_name] if result.with_event else None
        group = arm.as_group(arm.observed, arm.mean, arm.sd)
        row = [
            label,
            f"{arm.observed:,} / {arm.enrolled:,}",
            event_cell(with_event, arm.observed, only_events=only_events),
            summary_cell(outcome, group, only_events=only_events),
        ]
        effect = effects.get(arm_name)
        if effect is None or only_events:
            row += ["", "", ""]
        else:
            row += [_effect_cell(wording, effect), p_figure(effect.p_value, alpha=alpha)]
            test = log_rank.get(arm_name)
            row.append(p_figure(test.p_value, alpha=alpha) if test else "")
        rows.append(row)
    return rows


def _effect_cell(wording: EffectWording, effect: EffectEstimate) -> str:
    if effect.estimate is None:
        return "no estimate"
    estimate = wording.cell(effect.shown_estimate)
    if effect.limits is None:
        return f"{estimate} (no interval)"
    return f"{estimate} ({wording.interval_cell(*effect.limits, margin=None)})"


def _caption(design: Design, results: SecondaryResults, labels: Sequence[str]) -> str:
    kinds = [design.secondary[name].kind for name in results]
    variables = adjusted_for(design)
    adjustment = f", adjusted for {listed(variables)}" if variables else ""
    sentences = [
        f"Each effect is of its row's arm against {labels[0]}{adjustment}.",
        "The other figures are crude, and of those with a value.",
    ]
    if any(design.secondary[name].levels for name in results):
        sentences.append("A median has its quartiles.")
    if any(kind.is_followed for kind in kinds):
        sentences.append("The years are those of all the arm's follow-up.")
    if any(result.log_rank and not _has_only_events(result) for result in results.values()):
        sentences.append("The log-rank test is not the planned one, and is not adjusted.")
    if any(design.secondary[name].follow_up == "until_told" for name in results):
        sentences.append(
            "Where events are reported at once, all but the final analysis take an active "
            "participant with no event to be free of it so far. Someone who has left counts only "
            "as far as they were reported on."
        )
    if len(design.arms) > 2:
        sentences.append("Nothing allows for the number of arms.")
    if any(effect.favours for result in results.values() for effect in result.effects):
        sentences.append("Where there is no estimate, the p-value is that of an exact test.")
    # A secondary outcome is scored, whatever the analysis of the primary one.
    return " ".join(sentences) + all_controls_caveat(design.of_outcome(next(iter(results))))


def _has_only_events(result: SecondaryResult) -> bool:
    return any(note.code == _ONLY_EVENTS for note in result.notes)


def _quoted(labels: Sequence[str]) -> str:
    return listed([f"“{label}”" for label in labels])
