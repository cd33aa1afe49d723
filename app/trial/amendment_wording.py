"""A trial's amendments in words."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from pydantic import Field

from app.common.wording import counted, listed
from app.stats.core.schemas import Sentence
from app.stats.design.design import Design
from app.trial.amendment import Amendment, amended_design
from app.trial.state import TrialState


class DescribedAmendment(Amendment):
    summary: Sentence = Field(description="What it changed, in plain words.")


def described_amendments(state: TrialState) -> list[DescribedAmendment]:
    design, ends, found = state.first_protocol.design, state.first_protocol.stage_ends, []
    for amendment in state.amendments:
        after = amended_design(design, amendment)
        summary = " ".join(_changes(amendment, design, after, ends or []))
        found.append(DescribedAmendment(**dict(amendment), summary=summary))
        design, ends = after, amendment.stage_ends or ends
    return found


def error_rate_warning(amendments: Sequence[Amendment]) -> str:
    """Empty if none came after a read of results."""
    if not (names := [f"“{x.id}”" for x in amendments if x.results_read]):
        return ""
    which = f"the amendment{'s' * (len(names) > 1)} {listed(names)}"
    return (
        f"Results by arm had been read before {which}, so the type I error rate is no longer "
        "assured: if those results swayed the change, p-values may be too small and intervals too "
        "narrow."
    )


def _changes(
    amendment: Amendment, before: Design, after: Design, ends: Sequence[datetime]
) -> Iterator[str]:
    stages = [sum(map(bool, design.stages)) for design in (before, after)]
    in_stages = f", in {counted(stages[1], 'stage')} instead of {stages[0]}" * (len({*stages}) > 1)
    if after.size != before.size:
        verb = "rose" if after.size > before.size else "fell"
        yield f"The planned size {verb} from {before.size:,} to {after.size:,}{in_stages}."
    elif after.stages != before.stages:
        yield f"The {after.size:,} places were shared out anew{in_stages}."
    if (follow_up := after.follow_up_stages) != before.follow_up_stages:
        yield f"Follow-up went from {before.follow_up_stages} to {counted(follow_up, 'stage')}."
    if (new := amendment.stage_ends) and new != ends:
        if new[-1] == ends[-1]:
            yield "The stages got new dates, and the last one's stayed."
        else:
            yield f"The last stage's end moved from {ends[-1]:%Y-%m-%d} to {new[-1]:%Y-%m-%d}."
    for name, levels in amendment.add_levels.items():
        yield f"The variable {name} gained the level{'s' * (len(levels) > 1)} {listed(levels)}."
    if arm := amendment.drop_arm:
        yield f"The arm {after.label(arm)} was dropped after stage {amendment.stage}."
