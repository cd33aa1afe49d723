"""Each report, from its head to its last section."""

from collections.abc import Iterable, Iterator, Sequence

from app.common.wording import counted
from app.features.reports.interim_schemas import ClosedReport, OpenReport
from app.features.reports.kinds import AnyReport
from app.features.reports.pages import (
    allocation,
    conduct,
    effects,
    interim,
    looks,
    methods,
    people,
    supplement,
)
from app.features.reports.pages.cells import moment, roles
from app.features.reports.pages.checks import checks_section
from app.features.reports.pages.recruitment import recruitment_plot
from app.features.reports.pages.subgroups import subgroups_section
from app.features.reports.supplement import Supplement
from app.formats.documents.design_settings import arm_names, outcome_phrase
from app.formats.documents.direction import right_to_left_names
from app.formats.documents.document import Block, Document, Facts, Heading, Paragraph
from app.formats.documents.findings import IN_THE_HEADLINE, headline_warnings
from app.formats.documents.labels import shortened
from app.stats.design.design import Design
from app.stats.results.schemas import Note
from app.trial.amendment import Amendment, design_in_force
from app.trial.amendment_wording import error_rate_warning
from app.trial.report.final import PRACTICE
from app.trial.report.schemas import FinalReport, Proof
from app.trial.stored_protocol import read_stored_design

_PRACTICE = "PRACTICE TRIAL: not evidence of anything."
_CONFIDENTIAL = "CONFIDENTIAL: results by arm, for the monitoring committee only."
_TODAY = "The trial today"
_LONGEST_TITLE = 200
_MOST_STRATA_NOTED = 3


def document_of(report: AnyReport) -> Document:
    match report:
        case FinalReport():
            when = f"completed {moment(report.completion.completed_at)}"
            return _document(report, "End-of-trial report", when, _final(report))
        case Supplement():
            when = f"as of {moment(report.as_of)}"
            return _document(report, "Supplement to the report", when, _supplement(report))
        case OpenReport():
            when, parts = f"as of {moment(report.as_of)}", _open(report)
            return _document(report, "Interim report, open part", when, parts)
        case ClosedReport():
            when = f"stage {report.interim.stage} closed {moment(report.interim.closed_at)}"
            parts = _closed(report)
            return _document(report, "Interim report, closed part", when, parts, _CONFIDENTIAL)


def _document(
    report: AnyReport, kind: str, when: str, blocks: Iterable[Block], *marks: str
) -> Document:
    trial = report.trial
    title = " ".join((trial.title or trial.id).split())
    blocks = [Paragraph(report.finding, "finding"), *blocks]
    if len(title) > _LONGEST_TITLE:
        blocks.append(Paragraph(f"Full title: {title}", "muted"))
    if trial.practice:
        marks = (_PRACTICE, *marks)
    return Document(
        title=shortened(title, _LONGEST_TITLE),
        subtitle=f"{kind} · trial {trial.id} · {when}",
        marks=list(marks),
        blocks=blocks,
        stamp=f"{kind} · {shortened(trial.id, 24)} · {when}",
        names=right_to_left_names([title, *_users_words(report)]),
    )


def _users_words(report: AnyReport) -> Iterator[object]:
    """Give the parts of a report that hold names and reasons as users wrote them."""
    if not isinstance(report, OpenReport):
        yield report.design
    if isinstance(report, ClosedReport):
        yield from _users_words(report.open)
        return
    yield [[x.id, x.reason, x.add_levels] for x in report.amendments]
    if isinstance(report, OpenReport):
        yield [report.outcome.name, report.outcome.unit, [x.covariates for x in report.strata]]
    if isinstance(report, FinalReport):
        yield [report.completion.stop_reason, report.completion.reason]
    if not isinstance(report, Supplement):
        yield [x.site for x in report.sites]


def _final(report: FinalReport) -> Iterator[Block]:
    # The factors' order numbers the strata, and a bundle saved by another tool may have lost it.
    stored = report.design["factors"]
    factors = {x.factor: stored[x.factor] for x in report.baseline if x.factor in stored}
    first, ended = read_stored_design(report.design | {"factors": factors}), report.completion
    design = design_in_force(first, report.amendments)
    reasons = {"for stopping": ended.stop_reason, "at completion": ended.reason}
    given = "".join(
        f" The reason given {when}: {_sentence(why)}" for when, why in reasons.items() if why
    )
    yield Paragraph(f"{_arms(design)} {ended.summary}{given}")
    yield from _notes([note for note in report.notes if note != PRACTICE])
    yield from effects.result_section(design, report)
    yield from people.flow_section(design, report)
    totals = [report.flow[name].participants for name in design.arms]
    yield from people.baseline_section(design, report, totals)
    yield from subgroups_section(design, report)
    if report.stopping:
        yield from looks.stopping_section(design, report.stopping, report.interims)
    yield from methods.methods_section(first, report)
    yield from conduct.amendments_section(report.amendments, report.trial)
    if report.recruitment:
        yield Heading("Recruitment and interims")
        yield recruitment_plot(report.recruitment, design.size, ended.completed_at.date())
        yield from conduct.interims_table(report.interims)
    has_imports = methods.imported_count(report) > 0
    yield from allocation.allocation_section(design, report.allocation, has_imports=has_imports)
    yield from allocation.adaptations_section(design, report.adaptations)
    yield from conduct.delays_section(
        design, report, {name: arm.delay_cdf for name, arm in report.arms.items()}
    )
    yield from checks_section(design, report)
    yield from conduct.design_section(design, report.trial, report.method_version)
    yield from _proof(report.proof, has_imports=has_imports)
    yield Paragraph(
        "This report never changes. Outcomes that came too late for it, and the re-randomization "
        "test, are in its supplement."
    )


def _supplement(report: Supplement) -> Iterator[Block]:
    design = design_in_force(read_stored_design(report.design), report.amendments)
    yield Paragraph(
        f"{_arms(design)} The trial's result is the locked one; nothing here alters it."
    )
    yield from _notes(report.notes)
    yield from _amendment_warning(report.amendments)
    yield from supplement.late_section(design, report)
    yield from supplement.rerandomization_section(design, report.rerandomization)


def _closed(report: ClosedReport) -> Iterator[Block]:
    first, stored, now = read_stored_design(report.design), report.interim, report.open
    design = design_in_force(first, now.amendments, stored.stage)
    totals = [stored.arms[name].enrolled for name in design.arms]
    observed = sum(arm.observed for arm in stored.arms.values())
    yield Paragraph(
        f"{_arms(design)} When stage {stored.stage} closed, the trial had "
        f"{counted(sum(totals), 'participant')} and {counted(observed, 'outcome')}. All is as it "
        f"stood then, but for the section “{_TODAY}”."
    )
    yield from looks.harm_warnings(design, report.looks)
    yield from _amendment_warning(now.amendments)
    yield from _notes([note for note in stored.notes if note.code != "projection-incomplete"])
    yield from interim.estimates_section(design, stored)
    yield Heading("Stopping")
    if stored.stopping:
        for warning in headline_warnings(stored.notes, has_advice=True):
            yield Paragraph(warning, "warning")
        yield Paragraph(f"{stored.stopping.reason} The rule advises; only a person stops a trial.")
    elif design.analysis.stopping:
        yield Paragraph("Enrolment had been stopped, so no look was taken at this stage.")
    else:
        yield Paragraph("The design has no stopping rule, so there is no boundary and no advice.")
    yield from looks.looks_section(design, report.looks, report.interims)
    yield from allocation.plan_section(design, stored)
    yield from interim.projection_section(design, stored)
    counted_now = [sum(x.enrolled[name] for x in report.allocation) for name in design.arms]
    yield from people.baseline_section(design, report, counted_now)
    if counted_now != totals:
        yield Paragraph(
            "The tables of baseline and allocation leave out the second ids that are known today, "
            f"of people who were randomized twice. So they count {sum(counted_now):,}, where the "
            f"interim had {sum(totals):,}."
        )
    yield from allocation.allocation_section(design, report.allocation)
    yield from conduct.delays_section(design, stored, report.delay_cdf)
    yield from checks_section(design, stored)
    yield Heading(_TODAY)
    yield Paragraph(f"This is as of {moment(now.as_of)}. {now.finding}")
    yield from interim.open_sections(now)
    yield from people.withdrawals_section(design, report)
    yield from conduct.design_section(design, report.trial, stored.method_version)


def _open(report: OpenReport) -> Iterator[Block]:
    yield Paragraph(f"The outcome is {outcome_phrase(report.outcome)}.")
    yield from _amendment_warning(report.amendments)
    yield Heading("Recruitment and outcomes")
    yield from interim.open_sections(report)


def _amendment_warning(amendments: Sequence[Amendment]) -> Iterator[Block]:
    if warning := error_rate_warning(amendments):
        yield Paragraph(warning, "warning")


def _sentence(text: str) -> str:
    return text if text.endswith((".", "!", "?")) else f"{text}."


def _arms(design: Design) -> str:
    arms = (f"{role}: {arm}." for role, arm in zip(roles(design), arm_names(design), strict=True))
    dropped = (
        f"{design.label(arm)} was dropped after stage {last}."
        for arm, last in design.dropped_after.items()
    )
    return " ".join([f"The outcome is {outcome_phrase(design.outcome)}.", *arms, *dropped])


def _notes(notes: Sequence[Note]) -> Iterator[Block]:
    """Show the notes, but for one that the headline has already given in full."""
    notes = [note for note in notes if note.code not in IN_THE_HEADLINE]
    # Dozens of notes on single strata would push the result off the first page.
    left_out = [note for note in notes if note.code == "stratum-left-out"]
    if len(left_out) > _MOST_STRATA_NOTED:
        notes = [note for note in notes if note.code != "stratum-left-out"]
        yield Paragraph(
            f"{len(left_out)} strata are left out of the effect, as their outcomes cannot compare "
            "the arms. The report's data file names each.",
            "warning",
        )
    yield from (Paragraph(note.detail, "warning") for note in notes)


def _proof(proof: Proof, *, has_imports: bool) -> Iterator[Block]:
    assignments = "every assignment that was not imported" if has_imports else "every assignment"
    yield Heading("How to verify this trial")
    yield Paragraph(
        "Run lagwise verify on the trial's bundle, giving each hash that was filed elsewhere with "
        f"--hash. It recomputes {assignments}, every interim and this report: their numbers, "
        "names, flags and note codes. Stored sentences are held only by the chain of hashes, so a "
        "page made from a bundle has each sentence as it is recomputed."
    )
    later = enumerate(proof.later_commitments, 1)
    hashes = [
        ("Commitment to seed and design", proof.commitment),
        *((f"Commitment after restore {number}", commitment) for number, commitment in later),
        (f"Trail entry {proof.trail_length:,}, the last before completion", proof.trail_head),
    ]
    yield Facts(hashes, monospace=True)
