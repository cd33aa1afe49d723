"""The sections on how the trial ran: its amendments, interims, delays and design."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from app.common.wording import STAGE_CLOSINGS, counted, fixed
from app.features.reports.pages import cells
from app.features.reports.pages.labels import arm_labels, stratum_labels
from app.features.reports.pages.largest import enrolled_in, positions_of_largest, strata_left_out
from app.features.reports.pages.stage_plots import Panel, delay_plot
from app.formats.documents.design_settings import design_settings, unseen_delay_phrase
from app.formats.documents.document import Block, Facts, Heading, Plot, Table
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report
from app.trial.amendment_wording import DescribedAmendment
from app.trial.interim import Trigger
from app.trial.report.schemas import InterimCounts, TrialFacts

_MOST_STRATUM_PANELS = 8
_LEAST_PEOPLE_FOR_A_PANEL = 30
_CLOSED_BY: dict[Trigger, str] = {
    "when_full": "It was full",
    "manual": "By a statistician",
    "calendar": "By the calendar",
    "import": "In another system",
    "recovery": "Again, after a restore",
    "amendment": "By a change of arms",
}


def amendments_section(
    amendments: Sequence[DescribedAmendment], trial: TrialFacts, level: Literal[2, 3] = 2
) -> Iterator[Block]:
    if not amendments:
        return
    rows = []
    for amendment in amendments:
        when = (
            f"{cells.day(amendment.made_at)}, in stage {amendment.stage}, "
            f"with {amendment.enrolled:,} enrolled"
        )
        results_read = "Yes" if amendment.results_read else "No"
        if amendment.results_read and not amendment.risks_the_error_rate:
            why = "the drop was by plan" if amendment.by_plan else "it only adds outcomes"
            results_read = f"Yes, but {why}, so the error rate holds"
        rows.append([amendment.id, when, amendment.summary, amendment.reason, results_read])
    caption = (
        "The last column goes by the audit trail, which shows only what the service gave out. "
        "Reading one participant's record at a time is on the trail, but does not count here."
    )
    if not trial.blinded:
        caption += " In an open trial, staff can see arms and outcomes without leaving an entry."
    yield Heading("Amendments", level)
    headings = ["Id", "When", "What changed", "Reason given", "Results by arm read before?"]
    yield Table(headings, rows, caption, words=list(range(len(headings))))


def interims_table(design: Design, interims: Sequence[InterimCounts]) -> Iterator[Block]:
    kind = design.outcome.kind
    headings = ["Stage", "Closed on", "How"]
    if kind.is_measured:
        headings.append("People followed by then" if kind.is_followed else "Outcomes known then")
    rows = []
    for interim in interims:
        row = [str(interim.stage), cells.day(interim.closed_at), _CLOSED_BY[interim.trigger]]
        if kind.is_measured:
            row.append(fixed(sum(interim.observed.values())))
        rows.append(row)
    if rows:
        yield Table(headings, rows, words=(0, 1, 2))


def delays_section(
    design: Design, result: Report | Interim, delay_cdf: Mapping[str, Sequence[float]]
) -> Iterator[Block]:
    """Plot how long outcomes take. `delay_cdf` has each arm's curve over all strata.

    The final report shows only the delays that the trial could see. An interim also shows what is
    assumed of longer ones, and gets a panel for each of its largest strata.
    """
    if design.outcome.kind.is_followed or not any(arm.observed for arm in result.arms.values()):
        return
    first_unseen = result.arms[design.arms[0]].extrapolated_from or design.horizon
    delays_shown = design.horizon if isinstance(result, Interim) else first_unseen
    if delays_shown == 1:
        return
    caption = (
        "The chance that an outcome has arrived within this many stages of enrolment. 0 is the "
        "stage of enrolment itself."
    )
    if first_unseen < delays_shown:
        caption += (
            " The dashed part of each curve is assumed, since the trial has not run long enough to "
            f"see a delay of {counted(first_unseen, 'stage')} or more. Outcomes that take so long "
            f"are expected {unseen_delay_phrase(design)}."
        )
    stratum_panels = []
    if isinstance(result, Interim) and len(result.strata) > 1:
        stratum_panels = _stratum_delay_panels(design, result)
    if stratum_panels:
        caption += " The strata's curves are those that the plan assumed."
        caption += strata_left_out(shown=len(stratum_panels), total=len(design.strata))
    overall_panel = Panel(
        title="Everyone" if stratum_panels else "",
        curves=[delay_cdf[name][:delays_shown] for name in design.arms],
    )
    plot = delay_plot([overall_panel, *stratum_panels], arm_labels(design), first_unseen)
    yield Heading("How long outcomes take")
    yield Plot(plot, caption)


def _stratum_delay_panels(design: Design, interim: Interim) -> list[Panel]:
    labels = stratum_labels(design)
    sizes = [enrolled_in(stratum) for stratum in interim.strata]
    panels = []
    for stratum in positions_of_largest(sizes, _MOST_STRATUM_PANELS):
        if sizes[stratum] >= _LEAST_PEOPLE_FOR_A_PANEL:
            arms = interim.strata[stratum].arms
            panels.append(Panel(labels[stratum], [arms[name].delay_cdf for name in design.arms]))
    return panels


def design_section(
    design: Design, trial: TrialFacts, method_version: int, *, for_publication: bool
) -> Iterator[Block]:
    factors = [f"{name} ({', '.join(levels)})" for name, levels in design.factors.items()]
    settings = design_settings(design, for_publication=for_publication)
    settings["Factors"] = "; ".join(factors) or "none"
    if design.outcome.min is not None:
        settings["Least outcome allowed"] = f"{design.outcome.min:.15g}"
    if design.outcome.max is not None:
        settings["Most outcome allowed"] = f"{design.outcome.max:.15g}"
    settings["A stage closes"] = STAGE_CLOSINGS[trial.stage_close].lower()
    settings["Blinded"] = "yes" if trial.blinded else "no"
    settings["Created"] = cells.moment(trial.created_at)
    settings["Method version"] = str(method_version)
    yield Heading("Design")
    yield Facts(list(settings.items()))
