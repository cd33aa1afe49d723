"""The notes on an amendment that drops or adds an arm."""

from collections.abc import Iterator

from app.common.wording import counted
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.trial.amendment import Amendment

_NOT_BY_PLAN = Note(
    code="drop-not-by-plan",
    detail="This is not a drop by plan, so no places are saved. A drop is by plan if the last test "
    "of each arm named it, and the amendment adds no arm and gives no sizes, dates or follow-up.",
)


def arm_notes(
    amendment: Amendment, before: Design, after: Design, *, has_kits: bool
) -> Iterator[Note]:
    if not amendment.closes_the_stage:
        return
    yield _stage_closed(amendment, before, after)

    if amendment.by_plan:
        yield Note(
            code="places-saved",
            detail=f"This saves {counted(before.size - after.size, 'place')}. The other arms keep "
            "theirs, and the error rate holds.",
        )
    elif amendment.dropped and before.drops_futile_arms:
        yield _NOT_BY_PLAN

    if amendment.add_arm:
        yield _arm_added(amendment, before, after)
        if has_kits:
            yield Note(
                code="kits-needed",
                detail=f"No site can enrol until it has a usable kit of {after.labels[-1]}. Ask "
                "the pharmacist to load them now, mixed with new kits of the other arms, so that "
                "the new codes and dates give nobody's arm away.",
            )


def _stage_closed(amendment: Amendment, before: Design, after: Design) -> Note:
    stage = amendment.stage
    if len(after.stages) > len(before.stages) and (amendment.by_plan or amendment.add_arm):
        detail = f"Stage {stage} closes with this amendment, and stage {stage + 1} opens."
    else:
        detail = (
            f"Stage {stage} closes with this amendment, and any places left in it go to the last "
            "enrolling stage."
        )
    if amendment.dropped:
        arms = "arms" if len(amendment.dropped) > 1 else "arm"
        still = "followed and reported" if after.outcome.kind.is_measured else "reported"
        detail += f" People on the dropped {arms} are still {still}."
    return Note(code="stage-closed", detail=detail)


def _arm_added(amendment: Amendment, before: Design, after: Design) -> Note:
    """Say how many people the new arm can expect, and what that takes from the others."""
    open_arms = after.open_arms(amendment.stage + 1)
    share = after.parts[-1] / sum(after.parts[arm] for arm in open_arms)
    places_left = after.size - amendment.enrolled
    detail = (
        f"{after.labels[-1]} gets about {round(share * places_left):,} of the {places_left:,} "
        "places that are left."
    )
    if after.outcome.kind.is_measured:
        detail += " It is compared only with the controls who are randomized from now on."

    size_to_keep_places = amendment.enrolled + round(
        (before.size - amendment.enrolled) / (1 - share)
    )
    if after.size < size_to_keep_places and not amendment.dropped:
        detail += (
            " The other arms get fewer people than were planned for them. To keep theirs, the "
            f"trial needs {size_to_keep_places:,} places in all."
        )
    return Note(code="arm-added", detail=detail)
