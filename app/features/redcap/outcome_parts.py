"""Which part of a mapping is about which outcome: the primary one, a readout or a secondary one."""

from collections.abc import Iterator
from typing import NamedTuple

from app.common.errors import Mistake, Place
from app.common.requests.text import choices, fold
from app.features.redcap.mapping import RedcapMapping, RedcapOutcome
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY


class OutcomePart(NamedTuple):
    name: str
    """It is the design's own spelling, or `PRIMARY`."""
    place: Place
    """Its path in the mapping, such as ("outcome",) or ("readouts", "week_6")."""
    source: RedcapOutcome


def outcome_parts(mapping: RedcapMapping, design: Design) -> list[OutcomePart]:
    """Give the mapping's part for each of the design's outcomes that has one, in their order."""
    parts = []
    if mapping.outcome:
        parts.append(OutcomePart(PRIMARY, ("outcome",), mapping.outcome))
    for name in design.named_outcomes:
        section = section_for(design, name)
        sources = mapping.readouts if section == "readouts" else mapping.secondary
        typed_names = [typed_name for typed_name in sources if fold(typed_name) == fold(name)]
        if typed_names:
            typed_name = typed_names[0]
            parts.append(OutcomePart(name, (section, typed_name), sources[typed_name]))
    return parts


def section_for(design: Design, name: str) -> str:
    """Give the key of the mapping under which a readout or a secondary outcome goes."""
    return "secondary" if name in design.secondary else "readouts"


def unmapped_outcomes(mapping: RedcapMapping, design: Design) -> list[str]:
    """Name the design's readouts and secondary outcomes that the link does not fetch."""
    mapped = {part.name for part in outcome_parts(mapping, design)}
    return [name for name in design.named_outcomes if name not in mapped]


def outcome_name_mistakes(mapping: RedcapMapping, design: Design) -> Iterator[Mistake]:
    """Object to each name under `readouts` or `secondary` that stands for no outcome there."""
    sound_places = {part.place for part in outcome_parts(mapping, design)}
    for section, sources in (("readouts", mapping.readouts), ("secondary", mapping.secondary)):
        for typed_name in sources:
            place = (section, typed_name)
            if place not in sound_places:
                yield Mistake(place, _why_no_such_outcome(design, section, typed_name))


def _why_no_such_outcome(design: Design, section: str, typed_name: str) -> str:
    if fold(typed_name) in map(fold, design.named_outcomes):
        name = design.outcome_name(typed_name)
        right_section = section_for(design, name)
        if right_section == section:
            return f"The mapping has {name!r} twice; letter case does not count. Remove one."
        return f"This is the {outcome_words(design, name)}. Move it under `{right_section}`."
    if section == "readouts":
        names = design.readouts
        detail = "The trial has no such readout."
    else:
        names = design.secondary_names
        detail = "The trial has no such secondary outcome. An amendment can add one."
    if names:
        return f"{detail} It has: {choices(names)}."
    return f"{detail} Remove this."


def outcome_words(design: Design, name: str) -> str:
    """Give what a sentence calls an outcome after "the", such as "readout 'Pain at six weeks'"."""
    if name == PRIMARY:
        return "primary outcome" if design.named_outcomes else "outcome"
    label = design.outcome_label(name)
    if name not in design.secondary:
        return f"readout {label!r}"
    if design.secondary[name].safety:
        return f"safety outcome {label!r}"
    return f"secondary outcome {label!r}"
