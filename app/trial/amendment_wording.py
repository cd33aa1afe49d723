"""A trial's amendments in words."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from pydantic import Field

from app.common.requests.text import fold
from app.common.wording import counted, listed
from app.stats.core.schemas import Sentence
from app.stats.design.design import Design
from app.trial.amendment import Amendment, amended_design
from app.trial.state import TrialState


class DescribedAmendment(Amendment):
    summary: Sentence = Field(description="What it changed, in plain words.")


def described_amendments(state: TrialState) -> list[DescribedAmendment]:
    """Give each amendment, with a summary of how it changed the protocol that it found."""
    design = state.first_protocol.design
    stage_ends = state.first_protocol.stage_ends or []
    questions = state.first_protocol.eligibility
    described = []
    for amendment in state.amendments:
        amended = amended_design(design, amendment)
        sentences = list(_summary_sentences(amendment, design, amended, stage_ends))
        if amendment.eligibility is not None:
            sentences += _eligibility_sentences(questions, amendment.eligibility)
            questions = amendment.eligibility
        summary = " ".join(sentences)
        described.append(DescribedAmendment(**dict(amendment), summary=summary))
        design = amended
        stage_ends = amendment.stage_ends or stage_ends
    return described


def error_rate_warning(amendments: Sequence[Amendment]) -> str:
    """Warn of amendments that came after results had been read. Give "" if none did."""
    names = [f"“{amendment.id}”" for amendment in amendments if amendment.risks_the_error_rate]
    if not names:
        return ""
    noun = "amendments" if len(names) > 1 else "amendment"
    which = f"the {noun} {listed(names)}"
    return (
        f"Results by arm had been read before {which}, so the type I error rate is no longer "
        "assured: if those results swayed the change, p-values may be too small and intervals too "
        "narrow."
    )


def _summary_sentences(
    amendment: Amendment, before: Design, after: Design, old_ends: Sequence[datetime]
) -> Iterator[str]:
    yield from _size_sentences(before, after)
    if after.follow_up_stages != before.follow_up_stages:
        follow_up = counted(after.follow_up_stages, "stage")
        yield f"Follow-up went from {before.follow_up_stages} to {follow_up}."
    if amendment.stage_ends and amendment.stage_ends != old_ends:
        yield _calendar_sentence(old_ends[-1], amendment.stage_ends[-1])
    for name, levels in amendment.add_levels.items():
        noun = "levels" if len(levels) > 1 else "level"
        yield f"The variable {name} gained the {noun} {listed(levels)}."
    for name in sorted(amendment.add_secondary, key=fold):
        kind = "safety" if amendment.add_secondary[name].safety else "secondary"
        yield f"The {kind} outcome “{after.outcome_label(name)}” was added."
    if after.outcome.planned_events != before.outcome.planned_events:
        yield f"The trial is now sized for {counted(after.outcome.planned_events or 0, 'event')}."
    for arm in amendment.dropped:
        how = "dropped by plan" if amendment.by_plan else "dropped"
        yield f"The arm {after.label(arm)} was {how} after stage {amendment.stage}."
    if amendment.add_arm:
        yield f"The arm {after.label(amendment.add_arm)} was added after stage {amendment.stage}."


def _eligibility_sentences(before: dict[str, str], after: dict[str, str]) -> Iterator[str]:
    for name in sorted(before | after):
        if name not in after:
            yield f"The eligibility question “{before[name]}” was removed."
        elif name not in before:
            yield f"The eligibility question “{after[name]}” was added."
        elif before[name] != after[name]:
            yield f"The eligibility question “{before[name]}” became “{after[name]}”."


def _size_sentences(before: Design, after: Design) -> Iterator[str]:
    old_count = _count_enrolling_stages(before)
    new_count = _count_enrolling_stages(after)
    in_stages = ""
    if new_count != old_count:
        in_stages = f", in {counted(new_count, 'stage')} instead of {old_count}"
    if after.size != before.size:
        verb = "rose" if after.size > before.size else "fell"
        yield f"The planned size {verb} from {before.size:,} to {after.size:,}{in_stages}."
    elif after.stages != before.stages:
        yield f"The {after.size:,} places were shared out anew{in_stages}."


def _count_enrolling_stages(design: Design) -> int:
    """Count all but the stages of size 0, which closed with nobody in them."""
    return sum(size != 0 for size in design.stages)


def _calendar_sentence(old_last_end: datetime, new_last_end: datetime) -> str:
    if new_last_end == old_last_end:
        return "The stages got new dates, and the last one's stayed."
    return f"The last stage's end moved from {old_last_end:%Y-%m-%d} to {new_last_end:%Y-%m-%d}."
