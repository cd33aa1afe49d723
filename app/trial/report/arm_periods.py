"""When each arm was open, and the controls who were randomized beside it."""

from collections.abc import Sequence

from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.methods.own_controls import controls_of_stages
from app.trial.person import Person
from app.trial.report.schemas import ArmPeriod


def arm_periods(
    design: Design, people: Sequence[Person], records: Records, known_at: int
) -> dict[str, ArmPeriod]:
    """Give each arm's period, or nothing if no arm was dropped or added.

    The controls' outcomes are those that were known at the close of the stage `known_at`.
    """
    if not design.stages_ended_by_arms:
        return {}
    counted = [person for person in people if person.analysed]
    enrolling_stages = tuple(sorted({person.stage for person in counted}))

    periods = {}
    for arm, name in enumerate(design.arms):
        stages = tuple(stage for stage in enrolling_stages if arm in design.open_arms(stage))
        while_open = [person for person in counted if person.stage in stages]
        days = [person.enrolled_at.date() for person in while_open]
        periods[name] = ArmPeriod(
            stages=list(stages),
            first_day=min(days, default=None),
            last_day=max(days, default=None),
            participants=sum(person.arm == arm for person in while_open),
            controls=sum(person.arm == 0 for person in while_open),
        )
        if design.is_scored and stages and stages != enrolling_stages:
            periods[name].control_outcomes = controls_of_stages(
                design, records, stages, known_at=known_at
            )
    return periods
