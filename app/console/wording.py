"""The words for statuses, events, variables and values that several pages share."""

import re
from collections.abc import Iterable, Mapping, Sequence

from app.common.requests.text import fold
from app.common.wording import listed
from app.features.kits.schemas import CODES_SHOWN
from app.features.trials.schemas import Trial
from app.stats.design.baseline import names_a_site
from app.stats.design.design import Design
from app.stats.outcomes.interface import GivenValue

PARTICIPANT_STATUSES = {
    "active": "Taking part",
    "withdrawn": "Withdrew",
    "lost_to_follow_up": "Lost to follow-up",
    "died": "Died",
    "randomized_in_error": "Randomized in error",
    "duplicate": "A second id of someone already randomized",
}
EVENTS = {
    "participant.enrolled": "A participant is randomized",
    "participant.unblinded": "A participant is unblinded",
    "participant.withdrawn": "A participant leaves the trial",
    "participant.corrected": "A participant's details or status are corrected",
    "outcome.recorded": "An outcome is recorded",
    "outcome.corrected": "An outcome is corrected or retracted",
    "stage.closed": "A stage closes",
    "trial.amended": "The trial is amended",
    "trial.completed": "The trial is completed",
    "stock.low": "Kits run low",
    "planned_events.reached": "The planned number of events is reached",
    "redcap.failed": "The link to REDCap fails",
    "stopping.recommended": "Stopping is recommended",
}
_RUNNING_STATUSES = {
    "enrolling": "Enrolling",
    "paused": "Paused",
    "follow_up": "Enrolment has ended",
}


def list_events(event_types: Iterable[str]) -> str:
    """Give words such as "a stage closes or kits run low"."""
    return listed([mid_sentence(EVENTS[event_type]) for event_type in event_types], "or")


def mid_sentence(text: str) -> str:
    """Lower only the first letter, so that a name such as REDCap keeps its capitals."""
    return text[:1].lower() + text[1:]


def trial_status(trial: Trial) -> str:
    """Give words such as "Enrolling, stage 2 of 4"."""
    if trial.status not in _RUNNING_STATUSES:
        return "Complete"
    status = _RUNNING_STATUSES[trial.status]
    if trial.stage > trial.design.horizon:
        return f"{status}, all stages closed"
    return f"{status}, stage {trial.stage} of {trial.design.horizon}"


def variable_label(name: str) -> str:
    """Give a variable's name as a form shows it. One with capitals of its own keeps them."""
    if name.islower():
        name = name[0].upper() + name[1:]
    return name.replace("_", " ")


def format_value(value: str | float | None) -> str:
    if value is None:
        return "Not known"
    if isinstance(value, float | int):
        return f"{value:.15g}"
    return value


def covariate_rows(covariates: Mapping[str, str | float | None]) -> list[tuple[str, str]]:
    return [(variable_label(name), format_value(value)) for name, value in covariates.items()]


def site_and_covariate_rows(
    site: str | None, covariates: Mapping[str, str | float | None]
) -> list[tuple[str, str]]:
    """Give a row for the site and one for each covariate.

    A stratification factor that is the site is shown only where it differs, as after a move.
    """
    if not site:
        return covariate_rows(covariates)
    rows = [("Site", site)]
    for name, value in covariates.items():
        if not names_a_site(name):
            rows.append((variable_label(name), format_value(value)))
        elif fold(str(value)) != fold(site):
            rows.append((f"{variable_label(name)}, as a stratum", format_value(value)))
    return rows


def on_one_line(rows: Iterable[tuple[str, str]]) -> str:
    """Give labels and values as text such as "Sex F; Age 54"."""
    return "; ".join(f"{label} {value}" for label, value in rows)


def outcome_name(design: Design) -> str:
    return design.outcome.name or "Outcome"


def outcome_value(design: Design, value: GivenValue, days: float | None = None) -> str:
    kind = design.outcome.kind
    return kind.value_in_words(kind.as_stored(value), days)


def dated(design: Design) -> str:
    """Give the words that come between an outcome and its date."""
    return "dated" if design.outcome.kind.is_followed else "measured on"


def outcomes_label(design: Design) -> str:
    """Name the count of the participants who have an outcome."""
    if design.outcome.kind.is_followed:
        return "With follow-up reported"
    return "Outcomes recorded"


def codes_in_brief(codes: Sequence[str], count: int) -> str:
    """List the first codes of `count` kits, and say how many more there are."""
    shown = codes[:CODES_SHOWN]
    if count > len(shown):
        return f"{', '.join(shown)} and {count - len(shown):,} more"
    return ", ".join(shown)


def arms_named_in(text: str, design: Design) -> list[str]:
    """List the names and labels of arms that stand in the text as words."""
    text = " ".join(text.split())
    names_by_folded = {fold(name): name for name in [*design.arms, *design.labels]}
    named = []
    for folded, name in names_by_folded.items():
        # An arm that is called A must not be found in every "a".
        sought, searched = (name, text) if len(name) == 1 else (folded, fold(text))
        if re.search(rf"(?<!\w){re.escape(sought)}(?!\w)", searched):
            named.append(name)
    return named


def doubts_about_sites(sites: Sequence[str]) -> list[str]:
    """Warn of each site whose name has a comma, since it may have been meant as several."""
    return [
        f"“{site}” is one site. If you mean several, give each a line."
        for site in sites
        if "," in site
    ]
