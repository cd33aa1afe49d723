"""The dashboard, which shows how recruitment and outcomes are going. Nothing here is by arm."""

from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta

from app.common import clock
from app.common.permissions import Permission
from app.common.wording import percent
from app.console.blocks import Actions, Block, Chart, Meter, Meters, warnings
from app.console.page import TRIAL_PATH, ConsolePage, Reply, links_to
from app.console.pages.participants import Overdue
from app.console.pages.reports import Reports
from app.console.pages.results import Results, planned_drop_reminder
from app.console.wording import outcomes_label
from app.features.progress.dashboard import Progress
from app.features.progress.dashboard import progress as read_progress
from app.features.progress.forecast_table import forecast_table
from app.features.progress.schemas import EventCount
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Heading, Paragraph, Table
from app.trial.report.recruitment import LEAST_DAYS_SHOWN, MOST_DAYS_AWAY
from app.trial.state import BEFORE_ENROLMENT_ENDS

_SHORTEST_TIME_AXIS = timedelta(days=LEAST_DAYS_SHOWN)
_FURTHEST_FROM_NOW = timedelta(days=MOST_DAYS_AWAY)


def trial_meters(trial: Trial) -> list[Meter]:
    meters = [_meter("Enrolled", trial.enrolled, trial.design.size)]
    if trial.design.outcome.kind.is_measured:
        meters.append(_meter(outcomes_label(trial.design), trial.outcomes, trial.enrolled))
    return meters


class Dashboard(ConsolePage):
    path = TRIAL_PATH + "dashboard"
    title = "Dashboard"
    permission = Permission.READ_OVERDUE
    hint = "How far the trial has come."

    def show(self) -> Reply:
        trial = self.request.trial
        progress = read_progress(self.request.trial_context)
        meters = trial_meters(trial)
        if trial.status in BEFORE_ENROLMENT_ENDS and progress.stage_filling:
            enrolled, places = progress.stage_filling
            meters.append(_meter(f"In stage {trial.stage}", enrolled, places))
        blocks = [
            *warnings(note.detail for note in progress.warnings),
            Meters(meters),
            *_events_section(progress.events),
            Actions(links_to(self.request, [Overdue, Results, Reports])),
            *planned_drop_reminder(self.request),
            *self._visits_section(),
            Heading("Recruitment"),
            self._recruitment_chart(progress),
            *self._forecast_section(progress),
            *self._sites_section(progress),
        ]
        return self.screen(blocks)

    def _visits_section(self) -> list[Block]:
        """Link to each visit's list. To count them would take a read of every participant."""
        if not self.request.trial.design.named_outcomes:
            return []
        return [
            Heading("Who is overdue, by visit"),
            Actions(Overdue.links_by_visit(self.request)),
            Paragraph("The open report counts how many have come of each.", "muted"),
        ]

    def _forecast_section(self, progress: Progress) -> list[Block]:
        if progress.forecast is None:
            return []
        return [Heading("Forecast"), forecast_table(progress.forecast, self.request.format_day)]

    def _recruitment_chart(self, progress: Progress) -> Chart:
        trial = self.request.trial
        now = trial.completed_at or clock.now()
        # Each line is a list of moments, each with the number enrolled by then.
        planned = [
            (datetime.combine(point.day, time(), UTC), point.enrolled) for point in progress.plan
        ]
        actual = [*progress.reached, (now, trial.enrolled)]
        first_moment = min(moment for moment, _ in actual)
        actual.insert(0, (first_moment, 0))

        fan = []
        if progress.forecast and (days := progress.forecast.days_when_full):
            full = [(datetime.combine(day, time(12), UTC), trial.design.size) for day in days]
            fan = [(now, trial.enrolled), *full]

        moments = [moment for moment, _ in actual + planned + fan]
        start = max(min(moments), now - _FURTHEST_FROM_NOW)
        end = max(max(moments), start + _SHORTEST_TIME_AXIS)
        end = min(end, now + _FURTHEST_FROM_NOW)
        top = max(trial.design.size, trial.enrolled)

        description = "Participants enrolled so far."
        if planned:
            description += " The dashed line is the plan."
        if fan:
            description += " The shaded fan leads to the 80% interval of the last enrolment."
        return Chart(
            description,
            actual_points=_svg_points(actual, start=start, end=end, top=top),
            planned_points=_svg_points(planned, start=start, end=end, top=top),
            forecast_points=_svg_points(fan, start=start, end=end, top=top),
            top_label=f"{top:,}",
            start_label=self.request.format_day(start),
            end_label=self.request.format_day(end),
        )

    def _sites_section(self, progress: Progress) -> list[Block]:
        enrolled = progress.enrolled_by_site
        sites: list[str | None] = list(self.request.trial.sites)
        if len(sites) < 2 or not enrolled:
            return []
        # Those who were enrolled before the trial had sites are counted under None.
        if enrolled[None]:
            sites.append(None)
        rows = [
            [
                site or "Before sites were added",
                f"{enrolled[site]:,}",
                percent(enrolled[site] / enrolled.total(), decimals=0),
                f"{progress.withdrawn_by_site[site]:,}",
            ]
            for site in sites
        ]
        return [Heading("By site"), Table(["Site", "Enrolled", "Share", "Withdrew"], rows)]


def _events_section(count: EventCount | None) -> list[Block]:
    if count is None:
        return []
    label = "Events, on all arms together"
    if count.planned_events is None:
        return [Facts([(label, f"{count.events:,}")])]
    meter = _meter(label, count.events, count.planned_events)
    return [Meters([meter._replace(figure=f"{meter.figure} planned")])]


def _meter(label: str, count: int, total: int) -> Meter:
    share = min(count / total, 1) if total else 0
    return Meter(label, f"{count:,} of {total:,}", share)


def _svg_points(
    line: Sequence[tuple[datetime, int]], *, start: datetime, end: datetime, top: int
) -> str:
    """Scale a line to the chart's square of 100, in which heights are measured from the top."""
    points = []
    for moment, enrolled in line:
        across = 100 * ((moment - start) / (end - start))
        down = 100 - 100 * enrolled / top
        points.append(f"{across:.2f},{down:.2f}")
    return " ".join(points)
