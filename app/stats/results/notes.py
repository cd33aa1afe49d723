"""The notes that an interim or a report carries when its method falls back or leaves data out."""

from app.common.wording import counted
from app.stats.core.schemas import Note

_MOST_STRATA_NAMED = 3

NO_SPREAD_IN_STRATUM = Note(
    code="no-spread",
    detail="The known outcomes do not vary within either arm, so this stratum stays at 1:1.",
)
NOTHING_ARRIVED = Note(
    code="nothing-arrived",
    detail="No outcome has arrived yet, so there is nothing to adapt to.",
)
POWER_OUT_OF_REACH = Note(
    code="power-out-of-reach",
    detail="No allocation can keep the power that the design asks for, so the plan aims at "
    "the most power, not at the fewest failures.",
)
PLAN_NOT_PROVED = Note(
    code="plan-not-proved",
    detail="The plan with the fewest failures could not be found to full accuracy, so the plan "
    "aims at the most power.",
)
NOTHING_TO_PLAN = Note(
    code="enrolment-over", detail="Nobody is left to enrol, so there is nothing to plan."
)


def thin_stratum(observed: dict[str, int], needed: int) -> Note:
    """Say that a stratum has too few outcomes to adapt. `observed` counts them by arm."""
    known = " and ".join(f"{count} on {arm}" for arm, count in observed.items())
    return Note(
        code="thin-stratum",
        detail=f"This stratum stays at 1:1 until each arm has {needed} known outcomes. "
        f"So far it has {known}.",
    )


def partial_projection(missing: int, strata: int) -> Note:
    """Say that the projected variance leaves out `missing` of the design's `strata`."""
    if missing == strata:
        detail = "Too little is known yet to project the final variance."
    else:
        detail = (
            f"The projected variance leaves out {missing} of {strata} strata, where too little "
            "is known yet."
        )
    return Note(code="projection-incomplete", detail=detail)


def stratum_left_out(label: str, people: int, *, within_stages: bool) -> Note:
    """Say why a stratum is left out. `within_stages` says that arms are compared stage by stage."""
    if within_stages:
        reason = "no stage has known outcomes on both arms"
    else:
        reason = "an arm has no known outcome"
    return Note(
        code="stratum-left-out",
        detail=f"The stratum {label}, with {counted(people, 'person', 'people')}, is left out of "
        f"the effect: {reason}.",
    )


def strata_not_yet_compared(strata: int) -> Note:
    return Note(
        code="effect-incomplete",
        detail=f"The effect so far leaves out {counted(strata, 'stratum', 'strata')} where the "
        "arms cannot be compared yet.",
    )


def outcomes_after_end(outcomes: int, horizon: int) -> Note:
    return Note(
        code="outcomes-after-last-stage",
        detail=f"Left out: {counted(outcomes, 'outcome')} that came after stage {horizon}, the "
        "last stage, had closed.",
    )


def outcomes_missing(missing: int, enrolled: int) -> Note:
    return Note(
        code="outcomes-missing",
        detail=f"No outcome came in time for {missing:,} of {counted(enrolled, 'participant')}. "
        "The estimate assumes that, within a stratum and arm, they fared like the others.",
    )


def follow_up_missing(missing: int, enrolled: int) -> Note:
    return Note(
        code="outcomes-missing",
        detail=f"No follow-up came in time for {missing:,} of {counted(enrolled, 'participant')}. "
        "The estimate assumes that they fared like the others on their arm.",
    )


def strata_without_width(labels: list[str]) -> Note:
    """Warn of the strata whose intervals have no width."""
    named = "; ".join(labels[:_MOST_STRATA_NAMED])
    if len(labels) > _MOST_STRATA_NAMED:
        named += f"; and {len(labels) - _MOST_STRATA_NAMED} more"
    return Note(
        code="stratum-no-spread",
        detail=f"The interval has no width in {counted(len(labels), 'stratum', 'strata')} "
        f"({named}), as the known outcomes there do not vary within either arm. That is not "
        "certainty: the trial's method cannot judge the error there.",
    )


def no_estimate(arms: list[str]) -> Note:
    return Note(
        code="no-estimate",
        detail=f"The effect of {', '.join(arms)} cannot be estimated: no known outcomes compare it "
        "with the control.",
    )


def no_interval(arms: list[str]) -> Note:
    return Note(
        code="no-spread",
        detail="The known outcomes are too few or too alike to show how much they vary, so the "
        f"uncertainty of the effect of {', '.join(arms)} cannot be judged.",
    )
