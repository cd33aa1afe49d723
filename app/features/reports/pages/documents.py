"""Puts each kind of report together: its title and marks, and its sections in order."""

from collections.abc import Iterator, Sequence

from app.common.wording import listed
from app.features.reports.interim_schemas import ClosedReport, OpenReport
from app.features.reports.kinds import AnyReport
from app.features.reports.pages import (
    allocation,
    arm_periods,
    conduct,
    effects,
    interim,
    looks,
    methods,
    opening,
    people,
    secondary,
    supplement,
)
from app.features.reports.pages.cells import moment
from app.features.reports.pages.checks import checks_section
from app.features.reports.pages.deviations import deviations_section, pooled_deviations_section
from app.features.reports.pages.progress import progress_sections
from app.features.reports.pages.proof import proof_section
from app.features.reports.pages.readouts import readouts_section
from app.features.reports.pages.recruitment import recruitment_plot
from app.features.reports.pages.subgroups import subgroups_section
from app.features.reports.supplement import Supplement
from app.formats.documents.direction import right_to_left_names
from app.formats.documents.document import Block, Document, Heading, Paragraph
from app.formats.documents.labels import shortened
from app.stats.design.design import Design
from app.trial.amendment import Amendment, design_in_force
from app.trial.interim import StoredInterim
from app.trial.report.final import PRACTICE
from app.trial.report.schemas import Deviations, FinalReport, Screened
from app.trial.stored_protocol import read_stored_design

_PRACTICE_MARK = "PRACTICE TRIAL: not evidence of anything."
_CONFIDENTIAL_MARK = "CONFIDENTIAL: results by arm, for the monitoring committee only."
_TODAY_HEADING = "The trial today"
_LONGEST_TITLE = 200
_LONGEST_ID_IN_A_STAMP = 24


def document_of(report: AnyReport) -> Document:
    match report:
        case FinalReport():
            kind = "End-of-trial report"
            when = f"completed {moment(report.completion.completed_at)}"
            sections = _final_sections(report)
        case Supplement():
            kind = "Supplement to the report"
            when = f"as of {moment(report.as_of)}"
            sections = _supplement_sections(report)
        case OpenReport():
            kind = "Interim report, open part"
            when = f"as of {moment(report.as_of)}"
            sections = _open_sections(report)
        case ClosedReport():
            kind = "Interim report, closed part"
            when = f"stage {report.interim.stage} closed {moment(report.interim.closed_at)}"
            if report.now:
                when = f"data as of {moment(report.interim.closed_at)}"
            sections = _closed_sections(report)
    trial = report.trial
    title = " ".join((trial.title or trial.id).split())
    blocks = [Paragraph(report.finding, "finding"), *sections]
    if len(title) > _LONGEST_TITLE:
        blocks.append(Paragraph(f"Full title: {title}", "muted"))
    return Document(
        title=shortened(title, _LONGEST_TITLE),
        subtitle=f"{kind} · trial {trial.id} · {when}",
        marks=_marks(report),
        blocks=blocks,
        stamp=f"{kind} · {shortened(trial.id, _LONGEST_ID_IN_A_STAMP)} · {when}",
        names=right_to_left_names([title, *_users_words(report)]),
    )


def _marks(report: AnyReport) -> list[str]:
    marks = []
    if report.trial.practice:
        marks.append(_PRACTICE_MARK)
    if isinstance(report, ClosedReport):
        marks.append(_CONFIDENTIAL_MARK)
    return marks


def _users_words(report: AnyReport) -> Iterator[object]:
    """Give the parts of a report that hold names and reasons as users wrote them."""
    match report:
        case FinalReport():
            yield report.design
            yield _words_of_amendments(report.amendments)
            yield [report.completion.stop_reason, report.completion.reason]
            yield [counts.site for counts in report.sites]
            yield _words_of_conduct(report.screening, report.deviations)
        case Supplement():
            yield report.design
            yield _words_of_amendments(report.amendments)
        case OpenReport():
            yield _words_of_amendments(report.amendments)
            yield [report.outcome.name, report.outcome.unit, report.outcome.levels]
            yield [counts.covariates for counts in report.strata]
            yield [counts.site for counts in report.sites]
            yield [visit.label for visit in report.visits]
            yield [harm.outcome.levels for harm in report.harms.values()]
            yield _words_of_conduct(report.screening, report.deviations)
        case ClosedReport():
            yield report.design
            yield from _users_words(report.open)


def _words_of_amendments(amendments: Sequence[Amendment]) -> list[object]:
    words: list[object] = []
    for amendment in amendments:
        words += [amendment.id, amendment.reason, amendment.add_levels]
        words += [amendment.add_arm, amendment.arm_label]
        for name, outcome in amendment.add_secondary.items():
            words += [name, outcome.name, outcome.unit, outcome.levels]
    return words


def _words_of_conduct(screening: Screened | None, deviations: Deviations | None) -> list[str]:
    words = list(screening.criteria) if screening else []
    if deviations:
        words += [counts.reason for counts in deviations.reasons]
    return words


def _final_sections(report: FinalReport) -> Iterator[Block]:
    first_design = _first_design(report)
    design = design_in_force(first_design, report.amendments)
    is_measured = design.outcome.kind.is_measured
    has_imports = methods.imported_count(report) > 0
    arm_totals = [report.flow[name].participants for name in design.arms]
    delay_cdf = {name: arm.delay_cdf for name, arm in report.arms.items()}
    yield Paragraph(f"{opening.outcome_and_arms(design)} {opening.how_it_ended(report.completion)}")
    yield from opening.early_final_test_warning(design, report)
    # A practice trial is marked as one on every page.
    yield from opening.note_warnings([note for note in report.notes if note.code != PRACTICE.code])
    yield from opening.deaths_without_outcome_warning(design, report)
    yield from secondary.only_events_blocks(design, report.secondary)
    if is_measured:
        yield from effects.result_section(design, report, report.arm_periods)
        yield from readouts_section(design, report)
    yield from secondary.secondary_section(design, report.secondary, safety=False)
    yield from secondary.secondary_section(design, report.secondary, safety=True)
    yield from arm_periods.periods_section(design, report.arm_periods)
    yield from people.flow_section(design, report)
    yield from people.baseline_section(design, report, arm_totals)
    yield from subgroups_section(design, report)
    if report.stopping:
        yield from looks.stopping_section(design, report.stopping, report.interims)
    yield from methods.methods_section(first_design, report)
    yield from conduct.amendments_section(report.amendments, report.trial)
    if report.recruitment:
        completed_on = report.completion.completed_at.date()
        yield Heading("Recruitment and interims" if is_measured else "Recruitment and stages")
        yield recruitment_plot(report.recruitment, planned_size=design.size, until=completed_on)
        yield from conduct.interims_table(design, report.interims)
    yield from allocation.allocation_section(design, report.allocation, has_imports=has_imports)
    if is_measured or report.adaptations:
        yield from allocation.adaptations_section(design, report.adaptations)
    yield from conduct.delays_section(design, report, delay_cdf)
    yield from checks_section(design, report)
    yield from conduct.design_section(
        design, report.trial, report.method_version, for_publication=True
    )
    yield from proof_section(report.proof, has_imports=has_imports)
    closing = "This report never changes."
    if is_measured:
        closing += (
            " Outcomes that came too late for it, and the re-randomization test, are in its "
            "supplement."
        )
    yield Paragraph(closing)


def _first_design(report: FinalReport) -> Design:
    """Give the design before any amendment.

    The order of the factors numbers the strata, and a bundle saved by another tool may have lost
    that order. So it is taken from the report's baseline, which is a list.
    """
    stored_factors = report.design["factors"]
    names_in_order = [counts.factor for counts in report.baseline]
    factors = {name: stored_factors[name] for name in names_in_order if name in stored_factors}
    return read_stored_design(report.design | {"factors": factors})


def _supplement_sections(report: Supplement) -> Iterator[Block]:
    design = design_in_force(read_stored_design(report.design), report.amendments)
    if not design.outcome.kind.is_measured:
        yield from supplement.late_secondary_sections(design, report)
        return
    yield Paragraph(
        f"{opening.outcome_and_arms(design)} The trial's result is the locked one; nothing here "
        "alters it."
    )
    yield from opening.note_warnings(report.notes)
    yield from opening.amendment_warning(report.amendments)
    yield from supplement.late_section(design, report)
    yield from supplement.late_secondary_sections(design, report)
    yield from supplement.rerandomization_section(design, report.rerandomization)
    yield from supplement.unseen_delays_section(design)


def _open_sections(report: OpenReport) -> Iterator[Block]:
    kind = report.outcome.kind
    yield Paragraph(opening.outcome_sentence(report.outcome, has_others=bool(report.visits)))
    yield from secondary.pooled_only_events_blocks(report.harms)
    yield from opening.amendment_warning(report.amendments)
    if not kind.is_measured:
        yield Heading("Recruitment")
    elif kind.is_followed:
        yield Heading("Recruitment and follow-up")
    else:
        yield Heading("Recruitment and outcomes")
    yield from progress_sections(report)
    yield from secondary.pooled_harms_section(report.harms)
    yield from pooled_deviations_section(report.deviations)


def _closed_sections(report: ClosedReport) -> Iterator[Block]:
    stored = report.interim
    today = report.open
    first_design = read_stored_design(report.design)
    design = design_in_force(first_design, today.amendments, stored.stage)
    # An outcome or an arm may have been added since the interim.
    design_today = design_in_force(first_design, today.amendments)
    is_measured = design.outcome.kind.is_measured
    yield Paragraph(f"{opening.outcome_and_arms(design)} {_basis_of_closed(design, report)}")
    yield from arm_periods.arms_to_drop_warning(design, report.arms_to_drop)
    yield from looks.harm_warnings(design, report.looks)
    yield from opening.amendment_warning(today.amendments)
    # The note on the projection is shown in the projection's own section.
    notes = [note for note in stored.notes if note.code != "projection-incomplete"]
    yield from opening.note_warnings(notes)
    yield from secondary.only_events_blocks(design_today, report.secondary)

    basis = ""
    if not report.now:
        basis = (
            f"These are as of {moment(today.as_of)}, and not as of stage {stored.stage}'s close."
        )
    if is_measured:
        yield from interim.estimates_section(
            design, stored, report.per_protocol, report.arm_periods
        )
    yield from secondary.secondary_section(design_today, report.secondary, safety=True, basis=basis)
    yield from secondary.deaths_blocks(design_today, report)
    if is_measured:
        yield from _closed_stopping_sections(design, report)
        yield from readouts_section(design, stored)
    yield from secondary.secondary_section(
        design_today, report.secondary, safety=False, basis=basis
    )
    if is_measured and isinstance(stored, StoredInterim):
        yield from allocation.plan_section(design, stored)
        yield from interim.projection_section(design, stored)
    yield from arm_periods.periods_section(design, report.arm_periods)
    yield from _closed_baseline_section(design, report)
    yield from allocation.allocation_section(design, report.allocation)
    # Delays are counted in whole stages, so one that is still open would make them look longer.
    if not report.now:
        yield from conduct.delays_section(design, stored, report.delay_cdf)
    yield from checks_section(design, stored)
    yield from _today_sections(design_today, report)
    yield from conduct.design_section(
        design, report.trial, stored.method_version, for_publication=False
    )


def _basis_of_closed(design: Design, report: ClosedReport) -> str:
    """Say which day's data a closed report has, and how much of them."""
    counts = interim.counts_phrase(design, report.interim)
    if report.now:
        return (
            f"The trial has {counts}. This report is of the data as they stand. It makes no test "
            "and spends no alpha, so its p-values are only nominal."
        )
    of_today = []
    if any(result.safety for result in report.secondary.values()):
        of_today.append("the harms")
    if not all(result.safety for result in report.secondary.values()):
        of_today.append("the secondary outcomes")
    if report.per_protocol:
        of_today.append("the deviations")
    if arm_periods.have_own_controls(report.arm_periods):
        of_today.append("corrections to the outcomes of each arm's own controls")
    if any(arm.statuses.died for arm in report.withdrawals.values()):
        of_today.append("the deaths")
    of_today.append(f"the section “{_TODAY_HEADING}”")
    return (
        f"When stage {report.interim.stage} closed, the trial had {counts}. This report shows "
        f"the data as they stood then, except for {listed(of_today)}."
    )


def _closed_stopping_sections(design: Design, report: ClosedReport) -> Iterator[Block]:
    if report.now:
        yield from interim.no_test_section(design, has_looks=bool(report.looks))
    else:
        yield from interim.advice_section(design, report.interim)
    yield from looks.looks_section(design, report.looks, report.interims)


def _today_sections(design: Design, report: ClosedReport) -> Iterator[Block]:
    today = report.open
    yield Heading(_TODAY_HEADING)
    yield Paragraph(f"This is as of {moment(today.as_of)}. {today.finding}")
    yield from progress_sections(today)
    yield from people.withdrawals_section(design, report)
    participants = {
        name: sum(dict(arm.statuses).values()) for name, arm in report.withdrawals.items()
    }
    yield from deviations_section(design, report.deviations, participants)


def _closed_baseline_section(design: Design, report: ClosedReport) -> Iterator[Block]:
    """Show the baseline table, and say why if its totals are not the interim's."""
    totals_then = [report.interim.arms[name].enrolled for name in design.arms]
    totals_now = [sum(stage.enrolled[name] for stage in report.allocation) for name in design.arms]
    yield from people.baseline_section(design, report, totals_now)
    if totals_now != totals_then:
        yield Paragraph(
            "The tables of baseline and allocation leave out the second ids that are known today, "
            f"of people who were randomized twice. So they count {sum(totals_now):,}, where the "
            f"interim had {sum(totals_then):,}."
        )
