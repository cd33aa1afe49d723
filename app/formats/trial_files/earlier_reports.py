"""The reports of a count or a time to an event that came before a person's last.

An interim goes by what was known when its stage closed, so an export keeps the last report of each
earlier stage. They share one cell, which leaves the export with one row a person.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from app.common.limits import MAX_DAYS, MAX_STAGE_NUMBER
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import BadCell
from app.stats.design.outcome import OutcomeSpec
from app.stats.outcomes.followed import FollowUp

_REPORT = re.compile(r"value=([0-9]{1,9}) days=([0-9]+\.?[0-9]*(?:e-[0-9]+)?) delay=([0-9]{1,9})")


class StagedOutcome(NamedTuple):
    """An outcome, or one report of it, with the stages from the enrolment until it came."""

    value: float
    days: float | None
    delay: int
    observed: Moment | None = None

    @property
    def follow_up(self) -> FollowUp:
        return FollowUp(events=self.value, days=self.days or 0)


def last_of_each_stage(reports: Sequence[StagedOutcome]) -> list[StagedOutcome]:
    """Of one person's reports, which agree, keep those that some interim or the report goes by.

    They are given in the order in which they came. A repeat counts from when it first came.
    """
    kept: list[StagedOutcome] = []
    for report in sorted(reports, key=lambda report: (-(report.days or 0), report.delay)):
        if not kept or report.delay < kept[-1].delay:
            kept.append(report)
    return kept[::-1]


def write_earlier_reports(reports: Sequence[StagedOutcome]) -> str | None:
    parts = []
    for report in reports:
        days = repr(float(report.days or 0)).removesuffix(".0")
        parts.append(f"value={report.value:.0f} days={days} delay={report.delay}")
    return "; ".join(parts) or None


def read_earlier_reports(cell: str, outcome: OutcomeSpec) -> list[StagedOutcome]:
    reports = []
    for part in cell.split(";"):
        match = _REPORT.fullmatch(" ".join(part.lower().split()))
        if match is None or float(match[2]) > MAX_DAYS or int(match[3]) > MAX_STAGE_NUMBER:
            raise BadCell(
                "Write earlier reports as an export does: "
                "value=0 days=90 delay=0; value=0 days=180 delay=1."
            )
        report = StagedOutcome(value=float(match[1]), days=float(match[2]), delay=int(match[3]))
        for mistake in outcome.mistakes(report.value, report.days):
            raise BadCell(mistake.detail)
        reports.append(report)
    return reports
