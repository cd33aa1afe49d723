"""The paragraphs that open a report, after its finding: the arms, the ending and any warnings."""

from collections.abc import Iterator, Sequence

from app.common.wording import counted, listed
from app.features.reports.pages.labels import arm_roles
from app.formats.documents.arm_changes import arm_change_sentences
from app.formats.documents.design_settings import arm_names, outcome_phrase
from app.formats.documents.document import Block, Paragraph
from app.formats.documents.effect_phrases import effect_in_full
from app.formats.documents.final_tests import early_final_tests, later_data
from app.formats.documents.findings import HEADLINE_NOTE_CODES
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec
from app.stats.results.schemas import Note
from app.trial.amendment import Amendment
from app.trial.amendment_wording import error_rate_warning
from app.trial.report.schemas import Completion, FinalReport

_MOST_STRATA_NOTED = 3


def outcome_sentence(outcome: OutcomeSpec, *, has_others: bool) -> str:
    """Say what the primary outcome is. `has_others` is whether there are other outcomes too."""
    if not outcome.kind.is_measured and has_others:
        return "The service records only secondary or safety outcomes for this trial."
    if not outcome.kind.is_measured:
        return "The service records no outcomes for this trial."
    return f"The {'primary outcome' if has_others else 'outcome'} is {outcome_phrase(outcome)}."


def outcome_and_arms(design: Design) -> str:
    """Say what the outcome is, which arm has which role, and which arms were added or dropped."""
    sentences = [outcome_sentence(design.outcome, has_others=bool(design.named_outcomes))]
    for role, name in zip(arm_roles(design), arm_names(design), strict=True):
        sentences.append(f"{role}: {name}.")
    sentences += arm_change_sentences(design)
    return " ".join(sentences)


def how_it_ended(completion: Completion) -> str:
    text = completion.summary
    if completion.stop_reason:
        text += f" The reason given for stopping: {_with_full_stop(completion.stop_reason)}"
    if completion.reason:
        text += f" The reason given at completion: {_with_full_stop(completion.reason)}"
    return text


def early_final_test_warning(design: Design, report: FinalReport) -> Iterator[Block]:
    """Say which results leave out later data, what they would be with it, and what else has it."""
    tests = early_final_tests(report)
    if not tests:
        return
    sentences = []
    for arm, test in tests.items():
        sentences.append(
            f"{design.label(arm)} had its planned information at {test.in_words}, so its result "
            f"leaves out the {later_data(design)}."
        )
        if test.with_later_data.decisive_limits:
            effect = effect_in_full(design, test.with_later_data, ", as a supplement only")
            sentences.append(f"With all the data ({_count_in_all(design, report, arm)}), {effect}.")
    others = ["the figures by arm"]
    if report.per_protocol:
        others.append("the per-protocol result")
    sentences.append(f"All the data are used in {listed([*others, 'any subgroups'])}.")
    yield Paragraph(" ".join(sentences), "warning")


def _count_in_all(design: Design, report: FinalReport, arm: str) -> str:
    """Count the events or the outcomes of an arm and of the controls whom it is compared with."""
    controls = report.arms[design.arms[0]]
    if period := report.arm_periods.get(arm):
        controls = period.control_outcomes or controls
    both = [report.arms[arm], controls]
    if design.outcome.kind.is_followed:
        return counted(sum(side.events or 0 for side in both), "event")
    outcomes = counted(sum(side.observed for side in both), "outcome")
    return outcomes if design.outcome.if_missing is None else f"{outcomes}, known or given"


def note_warnings(notes: Sequence[Note]) -> Iterator[Block]:
    """Show the notes, but for one that the headline has already given in full."""
    notes = [note for note in notes if note.code not in HEADLINE_NOTE_CODES]
    # Dozens of notes on single strata would push the result off the first page.
    strata_left_out = sum(note.code == "stratum-left-out" for note in notes)
    if strata_left_out > _MOST_STRATA_NOTED:
        notes = [note for note in notes if note.code != "stratum-left-out"]
        yield Paragraph(
            f"{strata_left_out} strata are left out of the effect, as their outcomes cannot "
            "compare the arms. The report's data file names each.",
            "warning",
        )
    for note in notes:
        yield Paragraph(note.detail, "warning")


def deaths_without_outcome_warning(design: Design, report: FinalReport) -> Iterator[Block]:
    """Warn of those who died and have no outcome, since they are seldom missing at random."""
    died_by_arm = {design.label(arm): report.flow[arm].no_outcome.died for arm in design.arms}
    counts = [f"{died:,} on {label}" for label, died in died_by_arm.items() if died]
    if counts and design.outcome.kind.is_measured:
        yield Paragraph(
            f"Of those with no outcome, {listed(counts)} had died. The status “died” is not an "
            "outcome, so the result treats theirs as missing, and does not count these deaths.",
            "warning",
        )


def amendment_warning(amendments: Sequence[Amendment]) -> Iterator[Block]:
    if warning := error_rate_warning(amendments):
        yield Paragraph(warning, "warning")


def _with_full_stop(text: str) -> str:
    return text if text.endswith((".", "!", "?")) else f"{text}."
