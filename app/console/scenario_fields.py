"""The questions of the planning form, whose answers make one scenario in months."""

from app.common.errors import Mistake, refuse_mistakes
from app.console.fields import Field, Values, filled_in_under
from app.console.wording import format_value
from app.features.trials.schemas import Trial
from app.stats.design.design import Design
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.outcomes.followed import FollowedOutcome
from app.trial.protocol import Protocol

SCENARIO = "expected"
"""The name of the one scenario that the form describes."""
_PREFIX = f"scenarios.{SCENARIO}."
_HINTS = {
    "odds_ratio": "Above 1 favours this arm. Or leave this blank, and give its own shares.",
    "rate_ratio": "This arm's rate over the control's. Or leave this blank, and give its own.",
    "hazard_ratio": "This arm's hazard over the control's. Or leave this blank, and give its own "
    "median or risk.",
    "dispersion": "A count with the mean m has the variance m + dispersion "
    "\N{MULTIPLICATION SIGN} m².",
    "median_months": "Or leave this blank, and give a chance of the event with its month.",
    "weibull_shape": "If this is blank, the hazard is steady.",
}
_READOUT_QUESTIONS = {
    "correlation": (
        "correlation with the outcome",
        "Given the arm and the baseline, such as 0.6. If this is blank, the trial is simulated "
        "without this readout.",
    ),
    "effect_share": (
        "share of the effect that it shows",
        "Such as 0.5 for half. If this is blank, it shows all of it.",
    ),
}


def arm_fields(design: Design) -> list[Field]:
    """Ask for the figures that a scenario assumes of each arm, such as its mean."""
    fields = []
    for arm_number in range(len(design.arms)):
        for name in _figures_asked(design, arm_number):
            fields.append(_figure_field(design, arm_number, name))
    return fields


def timing_fields(trial: Trial | Protocol) -> list[Field]:
    """Ask about recruitment, delays and dropout, starting from what the trial plans."""
    design = trial.design
    is_followed = design.outcome.kind.is_followed
    days = design.outcome.due_after_days
    months = None if days is None else round(days / DAYS_A_MONTH, 1)
    rate = trial.recruitment_per_month
    fields = [_scenario_field("recruitment_per_month", "Participants a month", default=rate)]

    if is_followed:
        may_be_open = _ends_with_event(design) and days is None
        followed_for = _scenario_field(
            "outcome_after_months",
            "Months for which each participant is followed",
            default=months,
            if_blank="each is followed until the trial ends" if may_be_open else "",
        )
        lag_label = "Months until follow-up is entered, on average"
        dropout = _scenario_field(
            "dropout_per_year", "Share who drop out in a year, from 0 to 1", default=0
        )
    else:
        followed_for = _scenario_field(
            "outcome_after_months", "Months until the outcome", default=months
        )
        lag_label = "Further months until it is entered, on average"
        dropout = _scenario_field("dropout", "Share who give no outcome, from 0 to 1", default=0)
    fields += [followed_for, _scenario_field("reporting_lag_months", lag_label, default=0), dropout]

    if design.follow_up_stages:
        if_blank = "each follow-up stage lasts as long as the last enrolling one"
    else:
        if_blank = "the trial ends with its enrolment"
    if not _ends_with_event(design):
        if_blank += ", but a proposed design waits for the last outcome"
    label = "Months from the last enrolment to the end"
    fields.append(_scenario_field("follow_up_months", label, default=None, if_blank=if_blank))
    return fields


def readout_fields(design: Design) -> list[Field]:
    """Ask how well each readout foretells the outcome, and how much of the effect it shows."""
    fields = []
    for number, name in enumerate(design.readouts):
        for figure, (question, hint) in _READOUT_QUESTIONS.items():
            field = Field(
                _readout_prefix(number) + figure,
                f"{design.outcome_label(name)}: {question}",
                "number",
                hint,
                optional=True,
                stands_for=("scenarios", SCENARIO, "readouts", name, figure),
            )
            fields.append(field)
    return fields


def scenario_from(values: Values, design: Design) -> Values:
    """Make the scenario, as the API takes it, from the answers to these questions."""
    arms = {}
    mistakes = []
    for arm_number, arm in enumerate(design.arms):
        arms[arm] = filled_in_under(values, _arm_prefix(arm_number))
        if not arms[arm]:
            asked_first = _figures_asked(design, arm_number)[0]
            place = ("scenarios", SCENARIO, "arms", arm, asked_first)
            mistakes.append(Mistake(place, "Fill this in, or give this arm's other figures."))
    refuse_mistakes(mistakes)

    readouts = {}
    for number, name in enumerate(design.readouts):
        if figures := filled_in_under(values, _readout_prefix(number)):
            readouts[name] = figures
    return filled_in_under(values, _PREFIX) | {"arms": arms, "readouts": readouts}


def _figures_asked(design: Design, arm_number: int) -> list[str]:
    """List an arm's own figures. A treatment may give just a ratio, so that comes first."""
    ratio = _ratio_figure(design)
    own = [name for name in design.outcome.kind.assumed_figures if name != ratio]
    if ratio and arm_number > 0:
        return [ratio, *own]
    return own


def _figure_field(design: Design, arm_number: int, name: str) -> Field:
    ratio = _ratio_figure(design)
    question = design.outcome.kind.assumed_figures[name].question
    is_control = arm_number == 0
    # A time to an event is stated by its median, or else by a risk.
    has_two_forms = _ends_with_event(design) if is_control else ratio is not None

    hint = _HINTS.get(name, "")
    if name == "dispersion" and not is_control:
        hint = "If this is blank, it is the control's."
    is_by_level = name == "shares"
    if is_by_level:
        levels = ", ".join(design.outcome.levels or ())
        hint = f"Shares from 0 to 1 that add up to 1, for the levels: {levels}."
    return Field(
        _arm_prefix(arm_number) + name,
        f"{design.labels[arm_number]}: {question}",
        "numbers" if is_by_level else "number",
        hint=hint,
        optional=has_two_forms,
        stands_for=("scenarios", SCENARIO, "arms", design.arms[arm_number], name),
        has_alternative=has_two_forms,
    )


def _ratio_figure(design: Design) -> str | None:
    """Name the figure that compares an arm with the control. It has the name of a measure."""
    kind = design.outcome.kind
    return next((name for name in kind.assumed_figures if kind.measure_named(name)), None)


def _ends_with_event(design: Design) -> bool:
    kind = design.outcome.kind
    return isinstance(kind, FollowedOutcome) and kind.ends_with_event


def _arm_prefix(arm_number: int) -> str:
    return f"arm{arm_number}."


def _readout_prefix(number: int) -> str:
    return f"readout{number}."


def _scenario_field(name: str, label: str, *, default: float | None, if_blank: str = "") -> Field:
    """Ask for a number. It is optional if `if_blank` says what a blank means."""
    return Field(
        _PREFIX + name,
        label,
        "number",
        hint=f"If this is blank, {if_blank}." if if_blank else "",
        optional=bool(if_blank),
        default="" if default is None else format_value(default),
    )
