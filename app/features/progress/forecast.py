"""When the next interim, the last enrolment and the planned events will come, or why none can say.

Everything is pooled over the arms and the sites, so a forecast is no reading of results.
"""

from datetime import date, timedelta
from math import floor, inf, isinf

from app.common.blinding import Visibility
from app.common.wording import counted, figure, percent
from app.features.progress.forecast_inputs import daily_enrolments, event_delay, follow_up_cohorts
from app.features.progress.forecast_schemas import Forecast, ForecastDate, RecruitmentPace
from app.features.progress.stages import open_stage_filling
from app.stats.forecasts.events import FEWEST_EVENTS, Newcomers, experience_of, forecast_events
from app.stats.forecasts.recruitment import (
    FEWEST_DAYS,
    FEWEST_PEOPLE,
    Pace,
    has_stalled,
    recent_pace,
)
from app.stats.forecasts.wait import Wait
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.storage.ledger.view import TrialView
from app.trial.state import TrialState

_RESTORED = ForecastDate(
    code="restored",
    detail="The trial was restored from a backup, and its counts may be short until it is resumed.",
)
_PAUSED = ForecastDate(code="paused", detail="Enrolment is paused.")
_ENDED = ForecastDate(code="reached", detail="Enrolment has ended.")
_STALLED = ForecastDate(
    code="stalled", detail="Nobody has been enrolled for weeks, so the earlier pace is no guide."
)
_NO_PACE = ForecastDate(
    code="too-little-data",
    detail=f"The pace of enrolment is not yet known. That takes {FEWEST_PEOPLE} dated enrolments, "
    f"spread over {FEWEST_DAYS} days or more.",
)
_TOO_FAR_OFF = ForecastDate(
    code="too-far-off", detail="At this pace it is more than 30 years away."
)
_TREND_WARNINGS = {
    "steady": "",
    "rising": " The pace has risen. If it goes on rising, the dates will be earlier.",
    "falling": " The pace has fallen. If it goes on falling, the dates will be later.",
}


def forecast(view: TrialView, today: date) -> Forecast | None:
    """Forecast a trial's dates, unless it is complete. The hour of the day makes no difference."""
    state = view.state
    if state.completed_at:
        return None
    pace = _pace_or_reason(view, today)
    events = None
    if state.design.outcome.planned_events and Visibility.OUTCOMES in view.visibility:
        events = _planned_events(view, pace, today)

    basis = []
    shown_pace = None
    if isinstance(pace, Pace):
        shown_pace = RecruitmentPace(
            per_month=float(f"{pace.per_day * DAYS_A_MONTH:.3g}"),
            days=pace.days,
            uses_plan=pace.uses_plan,
            trend=pace.trend,
        )
        basis.append(_pace_sentence(state, shown_pace))
        if state.paused_sites:
            basis.append(
                f"That does not allow for the pause of {counted(len(state.paused_sites), 'site')}, "
                "so the dates may be too early."
            )
    if events and events.code in ("forecast", "may-never-come"):
        basis.append("The rates of events and of loss to follow-up are taken to stay as they are.")
    return Forecast(
        next_interim=_next_interim(state, pace, today),
        last_enrolment=_last_enrolment(state, pace, today),
        planned_events=events,
        pace=shown_pace,
        basis=" ".join(basis),
    )


def _pace_or_reason(view: TrialView, today: date) -> Pace | ForecastDate:
    """Give the pace of enrolment, or else the answer for any date that would need it."""
    state = view.state
    if state.recovering:
        return _RESTORED
    if state.status == "follow_up":
        return _ENDED
    if state.status == "paused":
        return _PAUSED
    if state.paused_sites and len(state.paused_sites) == len(state.sites):
        return _PAUSED
    daily = daily_enrolments(view, today)
    if has_stalled(daily):
        return _STALLED
    planned_per_day = (state.protocol.recruitment_per_month or 0) / DAYS_A_MONTH
    return recent_pace(daily, planned_per_day) or _NO_PACE


def _pace_sentence(state: TrialState, pace: RecruitmentPace) -> str:
    if not pace.uses_plan:
        return (
            f"Enrolment is taken to go on at {figure(pace.per_month)} a month, its pace over "
            f"{pace.days} recent days.{_TREND_WARNINGS[pace.trend]}"
        )
    sentence = (
        "There is too little enrolment to go by, so the dates rest on the plan of "
        f"{state.protocol.recruitment_per_month:g} a month"
    )
    if pace.days:
        return f"{sentence}, which the enrolment so far moves to {figure(pace.per_month)}."
    return f"{sentence}, from today."


def _next_interim(state: TrialState, pace: Pace | ForecastDate, today: date) -> ForecastDate:
    stage = state.stage
    ends = state.protocol.stage_ends
    if state.recovering:
        return _RESTORED
    if stage > state.design.horizon:
        return ForecastDate(code="none-left", detail="Every stage has closed.")
    if stage == state.design.horizon:
        detail = "This is the last stage, so the next analysis is the final one."
        if ends:
            detail += f" The stage ends on {ends[stage - 1].date()}."
        return ForecastDate(code="none-left", detail=detail)
    if ends:
        detail = f"Stage {stage} closes by the calendar."
        return ForecastDate(code="by-calendar", expected=ends[stage - 1].date(), detail=detail)
    return _stage_filled(state, pace, today)


def _stage_filled(state: TrialState, pace: Pace | ForecastDate, today: date) -> ForecastDate:
    """Forecast the interim of a stage that has no date of its own."""
    stage = state.stage
    filling = open_stage_filling(state)
    if filling is None or state.status == "follow_up":
        detail = f"Enrolment has ended, so it is when a statistician closes stage {stage}."
        return ForecastDate(code="by-statistician", detail=detail)

    people = max(filling.places - filling.enrolled, 0)
    has_someone_after = people < _places_left(state) and stage < len(state.design.stages)
    if state.protocol.stage_close == "when_full" and has_someone_after:
        people += 1
        detail = f"The enrolment that finds stage {stage} full closes it."
    elif people:
        detail = f"This is when stage {stage} will be full. A statistician then closes it."
    else:
        detail = f"Stage {stage} is full, and waits for a statistician to close it."
        return ForecastDate(code="by-statistician", detail=detail)

    if not isinstance(pace, Pace):
        return pace
    return _dated(pace.wait_for(people), today, detail)


def _last_enrolment(state: TrialState, pace: Pace | ForecastDate, today: date) -> ForecastDate:
    if not isinstance(pace, Pace):
        return pace
    places = _places_left(state)
    wait = pace.wait_for(places)
    detail = f"{counted(places, 'place')} of {state.design.size:,} to fill."
    days_open = _days_of_enrolment_left(state, today)
    if wait.longest <= days_open or isinf(days_open):
        return _dated(wait, today, detail)
    if wait.median > days_open:
        reached = state.enrolled + min(round(pace.per_day * days_open), places - 1)
        detail = (
            f"The calendar will probably end enrolment first, at about {reached:,} of "
            f"{state.design.size:,}."
        )
    else:
        detail += " The calendar may end enrolment first."
    answer = _dated(Wait(*(min(days, days_open) for days in wait)), today, detail)
    answer.code = "calendar-may-end-first"
    return answer


def _planned_events(view: TrialView, pace: Pace | ForecastDate, today: date) -> ForecastDate:
    state = view.state
    outcome = state.design.outcome
    planned = outcome.planned_events or 0
    if state.recovering:
        return _RESTORED
    experience = experience_of(
        follow_up_cohorts(view, today),
        follow_up_days=outcome.due_after_days,
        event_delay=event_delay(view),
    )
    if experience.events >= planned:
        return ForecastDate(code="reached", detail="They have been reported.")
    if state.takes_late_outcomes:
        detail = "Every stage has closed, so more events count only if a follow-up stage is added."
        return ForecastDate(code="none-left", detail=detail)

    newcomers = None
    if isinstance(pace, Pace):
        newcomers = Newcomers(_places_left(state), pace, _days_of_enrolment_left(state, today))
    elif state.status != "follow_up":
        return pace
    if experience.events < FEWEST_EVENTS or not experience.person_days:
        detail = f"The rate of events is not yet known. That takes {FEWEST_EVENTS} of them."
        return ForecastDate(code="too-little-data", detail=detail)
    if not experience.knows_who_is_event_free:
        detail = "The rate of events is not known, since nobody is reported to be free of one."
        return ForecastDate(code="too-little-data", detail=detail)

    wait, chance = forecast_events(experience, planned, newcomers)
    detail = f"{counted(planned - round(experience.events), 'event')} of {planned:,} to come."
    if isinf(wait.longest):
        detail += f" They may never all come: the chance that they do is {_chance_words(chance)}."
    answer = _dated(wait, today, detail, can_be_never=True)
    ends = state.protocol.stage_ends
    if ends and answer.earliest and (answer.latest or date.max) > ends[-1].date():
        answer.detail += f" The last stage ends on {ends[-1].date()}, which may be too soon."
    return answer


def _chance_words(chance: float) -> str:
    return "under 1%" if chance < 0.01 else f"about {percent(chance, 0)}"


def _places_left(state: TrialState) -> int:
    return state.design.size - state.enrolled


def _days_of_enrolment_left(state: TrialState, today: date) -> float:
    ends = state.protocol.stage_ends
    if not ends:
        return inf
    return max((ends[len(state.design.stages) - 1].date() - today).days, 0)


def _dated(wait: Wait, today: date, detail: str, *, can_be_never: bool = False) -> ForecastDate:
    """Turn a wait into dates, counting from noon."""
    if isinf(wait.median) and not can_be_never:
        return _TOO_FAR_OFF
    earliest, expected, latest = (
        None if isinf(days) else today + timedelta(days=floor(days + 0.5)) for days in wait
    )
    return ForecastDate(
        code="may-never-come" if can_be_never and latest is None else "forecast",
        expected=expected,
        earliest=earliest,
        latest=latest,
        detail=detail,
    )
