"""How recruitment and outcomes are going. Nothing here is by arm."""

from datetime import UTC, datetime, time, timedelta

from app.common import clock
from app.common.permissions import Permission
from app.common.wording import percent
from app.console.blocks import Actions, Block, Chart, Meters, warnings
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.pages.participants import Overdue
from app.console.pages.reports import Reports
from app.console.pages.results import Results
from app.features.progress.dashboard import Progress, progress
from app.features.trials.schemas import Trial
from app.formats.documents.document import Heading, Table
from app.trial.report.recruitment import LEAST_DAYS_SHOWN, MOST_DAYS_AWAY

_SHORTEST, _LONGEST = timedelta(LEAST_DAYS_SHOWN), timedelta(MOST_DAYS_AWAY)


def totals(trial: Trial) -> list[tuple[str, str, float]]:
    return [
        _meter("Enrolled", trial.enrolled, trial.design.size),
        _meter("Outcomes recorded", trial.outcomes, trial.enrolled),
    ]


class Dashboard(ConsolePage):
    path, title, permission = OF_A_TRIAL + "dashboard", "Dashboard", Permission.READ_OVERDUE
    hint = "Recruitment and outcomes."

    def show(self) -> Reply:
        visit, trial = self.visit, self.visit.trial
        found, meters = progress(visit.at_trial), totals(trial)
        if trial.status in ("enrolling", "paused") and found.stage_filling:
            meters.append(_meter(f"In stage {trial.stage}", *found.stage_filling))
        links = [x for page in (Overdue, Results, Reports) for x in page.link(visit)]
        blocks: list[Block] = [
            *warnings([note.detail for note in found.warnings]),
            Meters(meters),
            Actions(links),
            Heading("Recruitment"),
            self._chart(found),
        ]
        return self.screen(*blocks, *self._by_site(found))

    def _chart(self, found: Progress) -> Chart:
        trial = self.visit.trial
        now = trial.completed_at or clock.now()
        plan = [(datetime.combine(x.day, time(), UTC), x.enrolled) for x in found.plan]
        actual = [*found.reached, (now, trial.enrolled)]
        actual.insert(0, (min(actual)[0], 0))
        moments = [moment for moment, _ in (*actual, *plan)]
        start = max(min(moments), now - _LONGEST)
        end = min(max(*moments, start + _SHORTEST), now + _LONGEST)
        top = max(trial.design.size, trial.enrolled)

        def line(points: list[tuple[datetime, int]]) -> str:
            places = ((100 * ((x - start) / (end - start)), 100 - 100 * n / top) for x, n in points)
            return " ".join(f"{x:.2f},{y:.2f}" for x, y in places)

        first, last = map(self.visit.day, (start, end))
        described = "Participants enrolled so far."
        if plan:
            described += " The dashed line is the plan."
        return Chart(described, line(actual), line(plan), f"{top:,}", (first, last))

    def _by_site(self, found: Progress) -> list[Block]:
        counts = found.enrolled_by_site
        sites: list[str | None] = [*self.visit.trial.sites]
        if len(sites) < 2 or not counts:
            return []
        if counts[None]:
            sites.append(None)
        rows = [
            [
                site or "Before sites were added",
                f"{counts[site]:,}",
                percent(counts[site] / counts.total(), 0),
                f"{found.withdrawn_by_site[site]:,}",
            ]
            for site in sites
        ]
        return [Heading("By site"), Table(["Site", "Enrolled", "Share", "Withdrew"], rows)]


def _meter(label: str, count: int, total: int) -> tuple[str, str, float]:
    return label, f"{count:,} of {total:,}", min(count / total, 1) if total else 0
