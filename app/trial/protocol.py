"""What is settled when a trial is created. Only an amendment changes any of it."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from typing import Literal

from pydantic import Field, TypeAdapter, ValidationError

from app.common.errors import Mistake
from app.common.limits import MAX_QUESTIONS, MAX_SITES, MAX_STAGES
from app.common.requests.id_format import FORMAT_LEGEND, has_placeholder
from app.common.requests.model import Input, is_absent, is_empty, peek, peek_list
from app.common.requests.text import Name, Prose, Slug, repeat_mistakes
from app.common.requests.values import Time
from app.stats.design.design import Design
from app.stats.design.timing import RecruitmentRate

_TIMES = TypeAdapter(list[Time])


class Protocol(Input):
    id: Slug = Field(description="Your name for the trial: letters, digits, '.', '_' and '-'.")
    title: Prose | None = None
    design: Design
    stage_close: Literal["when_full", "manual", "calendar"] = Field(
        "when_full",
        description="`when_full`: the enrolment that finds a stage full closes it. `manual`: a "
        "statistician does. `calendar`: each closes at its time in `stage_ends`.",
    )
    stage_ends: list[Time] | None = Field(
        None, max_length=MAX_STAGES, description="One time a stage, follow-up stages included."
    )
    sites: list[Name] = Field(
        default_factory=list,
        max_length=MAX_SITES,
        description="If there are several, each enrolment names its own. More can be added later.",
    )
    blinded: bool = Field(
        False, strict=True, description="Hides participants' arms from coordinators and monitors."
    )
    practice: bool = Field(False, strict=True, description="A trial for training and testing.")
    recruitment_per_month: RecruitmentRate | None = Field(
        None, exclude_if=is_absent, description="The plan that reports hold recruitment against."
    )
    eligibility: dict[Name, Prose] = Field(
        default_factory=dict,
        max_length=MAX_QUESTIONS,
        exclude_if=is_empty,
        description="What must be true of each participant, by a short name. Every enrolment "
        "confirms them all.",
    )
    id_format: Name | None = Field(
        None,
        exclude_if=is_absent,
        description=f"The shape of a new participant's id, such as `A-999`: {FORMAT_LEGEND}.",
    )
    kits: bool = Field(
        False,
        strict=True,
        exclude_if=is_empty,
        description="Each participant gets a coded kit of their arm, from a pharmacist's list.",
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        for repeat in repeat_mistakes(peek_list(raw, "sites")):
            yield repeat.under("sites")
        questions = raw.get("eligibility")
        if isinstance(questions, dict):
            for repeat in repeat_mistakes(questions):
                yield Mistake(("eligibility",), repeat.detail)
        id_format = raw.get("id_format")
        if isinstance(id_format, str) and not has_placeholder(id_format):
            yield Mistake(
                ("id_format",), f"Only one id would fit this. In a format, {FORMAT_LEGEND}."
            )
        if raw.get("stage_close") == "calendar":
            yield from _calendar_conflicts(raw)
        elif raw.get("stage_ends") is not None:
            yield Mistake(("stage_ends",), "Set stage_close to 'calendar', or remove these times.")

    def mistakes_once_valid(self) -> Iterator[Mistake]:
        if detail := self.design.baseline_size_mistake(len(self.sites)):
            yield Mistake(("design", "baseline"), detail)


def _calendar_conflicts(raw: dict[str, object]) -> Iterator[Mistake]:
    """Check that a protocol, not yet validated, has one end for each stage, in rising order."""
    ends = peek_list(raw, "stage_ends")
    stages = len(peek_list(raw, "design", "stages"))
    follow_up = peek(raw, "design", "follow_up_stages", default=0)
    if stages and isinstance(follow_up, int | float) and len(ends) != stages + follow_up:
        yield Mistake(
            ("stage_ends",),
            f"Give one time for each stage, follow-up included: {stages + follow_up} times, "
            f"not {len(ends)}.",
        )
    try:
        times = _TIMES.validate_python(ends[:MAX_STAGES])
    except ValidationError:
        return  # The field's own check reports these.
    yield from order_mistakes(times)


def order_mistakes(stage_ends: list[datetime]) -> Iterator[Mistake]:
    for position, (earlier, later) in enumerate(pairwise(stage_ends), 1):
        if later <= earlier:
            yield Mistake(("stage_ends", position), "Give a time after the one before it.")
