"""A trial's things in the words of the people who work on it."""

from collections.abc import Iterable, Mapping, Sequence

from app.common.requests.text import fold
from app.common.wording import listed
from app.features.kits.schemas import CODES_SHOWN
from app.features.trials.schemas import Trial
from app.stats.design.baseline import names_a_site
from app.stats.design.design import Design

STATUSES = {
    "active": "Taking part",
    "withdrawn": "Withdrew",
    "lost_to_follow_up": "Lost to follow-up",
    "randomized_in_error": "Randomized in error",
    "duplicate": "A second id of someone already randomized",
}
EVENTS = {
    "participant.enrolled": "A participant is randomized",
    "participant.unblinded": "A participant is unblinded",
    "stage.closed": "A stage closes",
    "trial.amended": "The trial is amended",
    "trial.completed": "The trial is completed",
    "stock.low": "Kits run low",
    "redcap.failed": "The link to REDCap fails",
    "stopping.recommended": "Stopping is recommended",
}


def events_named(names: Iterable[str]) -> str:
    return listed((EVENTS[name].lower() for name in names), "or")


def standing(trial: Trial) -> str:
    horizon = trial.design.horizon
    stage = f"stage {trial.stage} of {horizon}" if trial.stage <= horizon else "all stages closed"
    words = {"enrolling": "Enrolling", "paused": "Paused", "follow_up": "Enrolment has ended"}
    return f"{words[trial.status]}, {stage}" if trial.status in words else "Complete"


def label_of(name: str) -> str:
    """A variable's name as a form shows it."""
    if name.islower():
        name = name[0].upper() + name[1:]
    return name.replace("_", " ")


def value_of(value: str | float | None) -> str:
    if isinstance(value, float | int):
        return f"{value:.15g}"
    return "Not known" if value is None else value


def details(covariates: Mapping[str, str | float | None]) -> list[tuple[str, str]]:
    return [(label_of(name), value_of(value)) for name, value in covariates.items()]


def details_at(
    site: str | None, covariates: Mapping[str, str | float | None]
) -> list[tuple[str, str]]:
    """A factor that is the site is shown only where it differs, as after a move."""
    rows = [("Site", site)] if site else []
    for name, value in covariates.items():
        if not (site and names_a_site(name)):
            rows += details({name: value})
        elif fold(str(value)) != fold(site):
            rows.append((f"{label_of(name)}, as a stratum", value_of(value)))
    return rows


def outcome_name(design: Design) -> str:
    return design.outcome.name or "Outcome"


def outcome_value(design: Design, value: float) -> str:
    return design.outcome.kind.value_in_words(value)


def codes_in_brief(codes: Sequence[str], count: int) -> str:
    """List the first codes of `count` kits, and say how many more there are."""
    shown = codes[:CODES_SHOWN]
    if count > len(shown):
        return f"{', '.join(shown)} and {count - len(shown):,} more"
    return ", ".join(shown)
