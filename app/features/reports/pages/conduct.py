"""The sections on how the trial ran: its methods, its amendments, its delays and its design."""

from collections.abc import Iterator, Sequence
from typing import Literal

from app.common.wording import STAGE_CLOSINGS, counted, fixed
from app.features.reports.amendments import DescribedAmendment
from app.features.reports.pages import cells
from app.features.reports.pages.stage_plots import delay_plot
from app.features.reports.schemas import FinalReport, InterimCounts, TrialFacts
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Block, Facts, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report
from app.storage.ledger.interim import Trigger

_MOST_DELAY_PANELS, _PEOPLE_FOR_A_PANEL = 8, 30
_CLOSED_BY: dict[Trigger, str] = {
    "when_full": "It was full",
    "manual": "By a statistician",
    "calendar": "By the calendar",
    "import": "In another system",
    "recovery": "Again, after a restore",
    "amendment": "By dropping an arm",
}


def methods_section(first: Design, report: FinalReport) -> Iterator[Block]:
    """`first` is the design before any amendment."""
    prose, conduct = DesignProse(first, past=True), []
    if report.trial.blinded:
        conduct.append("The service hid each participant's arm from coordinators and monitors.")
    if report.amendments:
        made = counted(len(report.amendments), "amendment")
        conduct.append(f"That is the design as first planned; the protocol had {made}.")
        conduct += [x.summary for x in report.amendments]
    if any(x.drop_arm for x in report.amendments):
        conduct.append(
            "After a drop, the other arms shared its places"
            + ", and each block lost those of that arm" * (first.allocation.assignment == "blocks")
            + ". A dropped arm's participants were still followed, and their comparison also uses "
            "the controls who were enrolled later, adjusted for the stage of enrolment."
        )
    if any(x.results_read for x in report.amendments):
        conduct.append(
            "Results by arm had been seen before it was amended, and the analysis makes no "
            "allowance for that."
        )
    if imported := sum(flow.imported for flow in report.flow.values()):
        conduct.append(
            f"The first {imported:,} participants had been randomized by another system."
        )
    if report.recruitment and (days := report.recruitment.by_day):
        sites = sum(any(x.arms.values()) for x in report.sites if x.site)
        twice = sum(flow.duplicates for flow in report.flow.values())
        conduct.append(
            f"From {cells.day(days[0].day)} to {cells.day(days[-1].day)}, "
            f"{counted(report.enrolled, 'participant was', 'participants were')} randomized"
            + f" at {counted(sites, 'site')}" * bool(sites)
            + f", {twice:,} of them twice" * bool(twice)
            + "."
        )
    analysis = prose.analysis()
    if report.stopping and report.stopping.ending == "carried_on":
        crossed = next(look.stage for look in report.stopping.looks if look.crossed)
        analysis += (
            f" A boundary was crossed at stage {crossed} and the trial went on, so the interval "
            "and p-value are repeated ones."
        )
    yield Heading("Methods, for a paper")
    yield from map(Paragraph, (" ".join([prose.randomization(), *conduct]), analysis))


def amendments_section(
    amendments: Sequence[DescribedAmendment], trial: TrialFacts, level: Literal[2, 3] = 2
) -> Iterator[Block]:
    if not amendments:
        return
    rows = [
        [
            x.id,
            f"{cells.day(x.made_at)}, in stage {x.stage}, with {x.enrolled:,} enrolled",
            x.summary,
            x.reason,
            "Yes" if x.results_read else "No",
        ]
        for x in amendments
    ]
    caption = (
        "The last column goes by the audit trail, which shows only what the service gave out. "
        "Reading one participant's record at a time is on the trail, but does not count here."
    )
    if not trial.blinded:
        caption += " In an open trial, staff can see arms and outcomes without leaving an entry."
    yield Heading("Amendments", level)
    yield Table(
        ["Id", "When", "What changed", "Reason given", "Results by arm read before?"],
        rows,
        caption,
        words=[*range(5)],
    )


def interims_table(interims: Sequence[InterimCounts]) -> Iterator[Block]:
    rows = [
        [
            str(x.stage),
            cells.day(x.closed_at),
            _CLOSED_BY[x.trigger],
            fixed(sum(x.observed.values())),
        ]
        for x in interims
    ]
    if rows:
        yield Table(["Stage", "Closed on", "How", "Outcomes known then"], rows, words=(0, 1, 2))


def delays_section(design: Design, result: Report | Interim) -> Iterator[Block]:
    if design.horizon == 1 or not any(arm.observed for arm in result.arms.values()):
        return
    arms, labels = [result.arms[name] for name in design.arms], cells.arm_labels(design)
    seen = arms[0].extrapolated_from or design.horizon
    panels = [("", [arm.delay_cdf for arm in arms])]
    caption = "The chance that an outcome has come within so many stages; 0 is the same stage."
    if seen < design.horizon:
        caption += f" Delays of {seen} and more could not yet be seen, and are extrapolated."
    if isinstance(result, Interim) and len(result.strata) > 1:
        names = cells.stratum_labels(list(design.strata))
        sizes = list(map(cells.size_of, result.strata))
        shown = cells.largest(sizes, _MOST_DELAY_PANELS)
        shown = [at for at in shown if sizes[at] >= _PEOPLE_FOR_A_PANEL]
        panels[0] = "Everyone" * bool(shown), panels[0][1]
        for at in shown:
            panels.append((names[at], [result.strata[at].arms[x].delay_cdf for x in design.arms]))
        caption += cells.some_of(shown, names) * bool(shown)
    yield Heading("How long outcomes take")
    yield Plot(delay_plot(panels, labels, seen), caption)


def design_section(design: Design, trial: TrialFacts, method_version: int) -> Iterator[Block]:
    factors = (f"{name} ({', '.join(levels)})" for name, levels in design.factors.items())
    settings = design_settings(design) | {"Factors": "; ".join(factors) or "none"}
    bounds = {
        "Least outcome allowed": design.outcome.min,
        "Most outcome allowed": design.outcome.max,
    }
    settings |= {name: f"{bound:.15g}" for name, bound in bounds.items() if bound is not None}
    settings |= {
        "A stage closes": STAGE_CLOSINGS[trial.stage_close].lower(),
        "Blinded": "yes" if trial.blinded else "no",
        "Created": cells.moment(trial.created_at),
        "Method version": str(method_version),
    }
    yield Heading("Design")
    yield Facts(list(settings.items()))
