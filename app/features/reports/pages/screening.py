"""The section on the people who were screened, and why they were not randomized."""

from collections.abc import Iterator
from typing import Literal

from app.common.wording import ABSENT, fixed, listed
from app.features.reports.pages.labels import site_label
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.trial.report.schemas import Screened
from app.trial.screening import ScreeningCounts

_MOST_SITES_NAMED = 8


def screening_section(screening: Screened | None, level: Literal[2, 3] = 3) -> Iterator[Block]:
    if screening is None:
        return
    yield Heading("Screening", level)
    yield from missing_counts_warning(screening)
    yield _sites_table(screening)
    if criteria := commonest_criteria(screening):
        rows = [[criterion, fixed(count)] for criterion, count in criteria]
        caption = "One person may fail several criteria, and a site need not say which."
        yield Table(["Eligibility criterion", "People who failed it"], rows, caption)


def commonest_criteria(screening: Screened) -> list[tuple[str, int]]:
    """List the criteria that anyone failed, each with its count, from the commonest down."""
    failed = [(criterion, count) for criterion, count in screening.criteria.items() if count]
    return sorted(failed, key=lambda pair: -pair[1])


def missing_counts_warning(screening: Screened) -> Iterator[Block]:
    sites = screening.sites_without_counts
    if not sites:
        return
    names = [site or "those with no site recorded" for site in sites[:_MOST_SITES_NAMED]]
    if len(sites) > len(names):
        names.append(f"{len(sites) - len(names):,} more")
    yield Paragraph(
        f"No counts of screening have come for {listed(names)}. Only the people randomized there "
        "are counted, so the numbers screened and not randomized are too low.",
        "warning",
    )


def _sites_table(screening: Screened) -> Table:
    rows = [_row(site_label(site.site), site, site.randomized) for site in screening.sites]
    randomized = screening.screened - screening.not_randomized
    if screening.sites_without_counts:
        elsewhere = randomized - sum(site.randomized for site in screening.sites)
        rows.append(["Sites with no counts", fixed(elsewhere), *[ABSENT] * 3, fixed(elsewhere)])
    if len(rows) == 1 and screening.sites[0].site is None:
        rows = []  # The trial has no sites.
    rows.append(_row("All", screening, randomized))
    headings = ["Site", "Screened", "Not eligible", "Declined", "Other reasons", "Randomized"]
    caption = "The numbers not randomized are each site's latest counts."
    return Table(headings, rows, caption, strong=[len(rows) - 1])


def _row(label: str, counts: ScreeningCounts, randomized: int) -> list[str]:
    screened = counts.not_randomized + randomized
    figures = [screened, counts.not_eligible, counts.declined, counts.other, randomized]
    return [label, *map(fixed, figures)]
