"""The amendment form's questions about dropping arms and adding one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.common.wording import counted
from app.console.fields import Field, Values, heading_field
from app.stats.design.added_arm import stated_ratio
from app.stats.design.design import Design

_DROP_PREFIX = "drop."
_NEW_ARM_FIELDS = ("add_arm", "arm_label", "arm_share")
_REVIEW_IS_A_READING = (
    "The review says whether a drop is by plan, so it goes on the trail as a reading of results."
)


def arm_change_fields(design: Design, answers: Mapping[str, str]) -> list[Field]:
    """Give the questions that the design allows.

    What these very answers have dropped or added is still asked, so that a second click is a retry.
    """
    return _drop_fields(design, answers) + _new_arm_fields(design, answers)


def arm_changes_in(values: Values) -> Values:
    """Give the answers to those questions as an amendment has them. A blank gives None."""
    changes = {name: values.get(name) for name in _NEW_ARM_FIELDS}
    dropped = ticked_arms(values)
    if len(dropped) == 1:
        changes["drop_arm"] = dropped[0]
    elif dropped:
        changes["drop_arms"] = dropped
    return changes


def ticked_arms(values: Values) -> list[str]:
    ticked = [name for name, value in values.items() if name.startswith(_DROP_PREFIX) and value]
    return [name.removeprefix(_DROP_PREFIX) for name in ticked]


def answers_that_drop(arms: Sequence[str]) -> dict[str, str]:
    return {_DROP_PREFIX + arm: "on" for arm in arms}


def _drop_fields(design: Design, answers: Mapping[str, str]) -> list[Field]:
    ticked = ticked_arms(dict(answers))
    arms = [arm for arm in design.arms[1:] if arm not in design.dropped_after or arm in ticked]
    if len(arms) < 2:
        return []
    fields = [heading_field("Drop arms")]
    for arm in arms:
        field = Field(_DROP_PREFIX + arm, f"Drop {design.label(arm)}", "tick")
        # A refusal names an arm by its place in the request.
        if ticked == [arm]:
            field = replace(field, stands_for=("drop_arm",))
        elif arm in ticked:
            field = replace(field, stands_for=("drop_arms", ticked.index(arm)))
        fields.append(field)
    if design.drops_futile_arms:
        fields[-1] = replace(fields[-1], hint=_REVIEW_IS_A_READING)
    return fields


def _new_arm_fields(design: Design, answers: Mapping[str, str]) -> list[Field]:
    room = (design.analysis.planned_arms or 0) - len(design.arms)
    is_retry = answers.get("add_arm", "").strip() in design.added_after
    if room <= 0 and not is_retry:
        return []
    name_hint = f"As files will give it. The design has room for {counted(room, 'more arm')}."
    label_hint = "What pages and reports call it, if not its name."
    fields = [
        heading_field("Add an arm"),
        Field("add_arm", "New arm's name", hint=name_hint, optional=True),
        Field("arm_label", "New arm's label", hint=label_hint, optional=True),
    ]
    if not design.allocation.adapts:
        ratio = ":".join(str(part) for part in stated_ratio(design).values())
        hint = f"Its part beside {ratio}. If this is blank, it is that of the other treatments."
        fields.append(Field("arm_share", "New arm's share", "number", hint, optional=True))
    return fields
