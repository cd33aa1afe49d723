"""The sections on how the trial ran: its amendments, its delays and its design."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from app.common.wording import STAGE_CLOSINGS, fixed
from app.features.reports.pages import cells
from app.features.reports.pages.stage_plots import Panel, delay_plot
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Block, Facts, Heading, Plot, Table
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report
from app.trial.amendment_wording import DescribedAmendment
from app.trial.interim import Trigger
from app.trial.report.schemas import InterimCounts, TrialFacts

_MOST_DELAY_PANELS, _PEOPLE_FOR_A_PANEL = 8, 30
_CLOSED_BY: dict[Trigger, str] = {
    "when_full": "It was full",
    "manual": "By a statistician",
    "calendar": "By the calendar",
    "import": "In another system",
    "recovery": "Again, after a restore",
    "amendment": "By dropping an arm",
}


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


def delays_section(
    design: Design, result: Report | Interim, delay_cdf: Mapping[str, Sequence[float]]
) -> Iterator[Block]:
    """`delay_cdf` has each arm's curve over all strata."""
    if design.horizon == 1 or not any(arm.observed for arm in result.arms.values()):
        return
    seen = result.arms[design.arms[0]].extrapolated_from or design.horizon
    caption = "The chance that an outcome has come within so many stages; 0 is the same stage."
    if seen < design.horizon:
        caption += f" Delays of {seen} and more could not yet be seen, and are extrapolated."
    strata: list[Panel] = []
    if isinstance(result, Interim) and len(result.strata) > 1:
        names = cells.stratum_labels(list(design.strata))
        sizes = list(map(cells.size_of, result.strata))
        shown = cells.largest(sizes, _MOST_DELAY_PANELS)
        shown = [at for at in shown if sizes[at] >= _PEOPLE_FOR_A_PANEL]
        for at in shown:
            strata.append((names[at], [result.strata[at].arms[x].delay_cdf for x in design.arms]))
        if shown:
            caption += " The strata's curves are those that the plan assumed."
            caption += cells.some_of(shown, names)
    everyone = "Everyone" if strata else "", [delay_cdf[name] for name in design.arms]
    yield Heading("How long outcomes take")
    yield Plot(delay_plot([everyone, *strata], cells.arm_labels(design), seen), caption)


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
