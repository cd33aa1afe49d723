"""Whether a stored entry of the audit trail says what the replay gives.

An entry may lack a field or a note that is newer than its format. In what a method computed,
numbers may differ by rounding, and sentences in any way. All else must be the same.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json

from app.common.errors import Mistake, Place
from app.stats.core.schemas import IS_SENTENCE, Note
from app.trial.trail.chain import Computed, Event, Fields
from app.trial.trail.formats import EntryFormat
from app.trial.trail.verification import VerificationError, is_close, is_same, require


def require_same_entry(entry: Fields, event: Event | None, entry_format: EntryFormat) -> None:
    """Require that the entry is the event that its change gave when it was applied again."""
    if event is None:
        raise VerificationError("it changes nothing")
    # Most entries are exactly the same, and this is the quickest way to find that out.
    stored = (entry["old"], entry["new"], entry["participant"], entry["site"])
    if stored == (event.old, event.new, event.participant, event.site):
        return
    require(entry["participant"] == event.participant, "its participant is not the one on record")
    require(entry["site"] == event.site, "its site is not the one on record")
    if entry["old"] != event.old:
        _require_same_side("old", entry, event, entry_format)
    if entry["new"] != event.new:
        _require_same_side("new", entry, event, entry_format)


def _require_same_side(side: str, entry: Fields, event: Event, entry_format: EntryFormat) -> None:
    """Compare the fields of one side of the entry, which is "old" or "new"."""
    stored = dict(entry[side] or {})
    stored.pop("format", None)
    replayed = getattr(event, side) or {}

    if names := _missing_or_stray(stored, replayed, entry_format.required(event.action)):
        fault = "stray" if names[0] in stored else "missing"
        raise VerificationError(f"its {side} {names[0]!s:.40} is {fault}")
    for name, value in stored.items():
        if isinstance(replayed[name], Computed):
            _require_close(name, value, replayed[name], entry_format)
        elif not is_same(value, replayed[name]):
            raise VerificationError(f"its {side} {name} is not what the trail gives")


def _require_close(
    name: str, stored: object, computed: Computed, entry_format: EntryFormat
) -> None:
    """Compare a field that a method computed, such as an interim or a report."""
    computed_json = computed.plain()
    # The usual case is quick. Python finds true equal to 1, but their texts differ in length.
    if stored == computed_json and len(to_json(stored)) == len(computed.text.encode()):
        return
    recomputed = _Recomputed(as_json=computed_json, source=computed.value)
    place = next(_differences(stored, recomputed, entry_format, place=()), None)
    if place is None:
        return
    where = f" at {Mistake(place, '').field}" if place else ""
    raise VerificationError(f"the {name.replace('_', ' ')} differs from the recomputed one{where}")


@dataclass(slots=True)
class _Recomputed:
    """A recomputed value, or any part of one, in two forms."""

    as_json: Any
    """This is what the stored value is compared with."""
    source: Any
    """This is what the JSON was made from. Its models tell what each field is."""


def _differences(
    stored: Any, recomputed: _Recomputed, entry_format: EntryFormat, place: Place
) -> Iterator[Place]:
    """Give each place, at or under `place`, where the two differ by more than is allowed."""
    expected = recomputed.as_json
    if type(stored) is not type(expected):
        yield place
    elif isinstance(expected, dict):
        yield from _dict_differences(stored, recomputed, entry_format, place)
    elif isinstance(expected, list):
        yield from _list_differences(stored, recomputed, entry_format, place)
    elif isinstance(expected, float):
        if not is_close(stored, expected):
            yield place
    elif stored != expected:
        yield place


def _dict_differences(
    stored: Fields, recomputed: _Recomputed, entry_format: EntryFormat, place: Place
) -> Iterator[Place]:
    expected = recomputed.as_json
    source = recomputed.source
    is_model = isinstance(source, BaseModel)
    # A format knows each model by the name of its class.
    required = entry_format.required(type(source).__name__) if is_model else expected.keys()
    for name in _missing_or_stray(stored, expected, required):
        yield (*place, name)

    for name in expected:
        if name not in stored:
            continue
        if is_model and IS_SENTENCE in type(source).model_fields[name].metadata:
            # A sentence may have been reworded since, so any text will do.
            if not isinstance(stored[name], str):
                yield (*place, name)
            continue
        part = _Recomputed(expected[name], getattr(source, name) if is_model else source[name])
        yield from _differences(stored[name], part, entry_format, (*place, name))


def _list_differences(
    stored: list[Any], recomputed: _Recomputed, entry_format: EntryFormat, place: Place
) -> Iterator[Place]:
    expected_items = []
    for as_json, source in zip(recomputed.as_json, recomputed.source, strict=True):
        if _is_expected(source, stored, entry_format):
            expected_items.append(_Recomputed(as_json, source))
    if len(stored) != len(expected_items):
        yield place
    for position, (item, expected) in enumerate(zip(stored, expected_items, strict=False)):
        yield from _differences(item, expected, entry_format, (*place, position))


def _is_expected(item: object, stored: list[Any], entry_format: EntryFormat) -> bool:
    """Say whether the stored list should have this item.

    A note that is newer than the format need not be there, but is compared if it is.
    """
    if not isinstance(item, Note) or item.code in entry_format.note_codes:
        return True
    return any(note["code"] == item.code for note in stored)


def _missing_or_stray(stored: Fields, replayed: Fields, required: Iterable[str]) -> list[str]:
    """Give the required names that `stored` lacks, and those that only `stored` has, in order."""
    stray = stored.keys() - replayed.keys()
    missing = (replayed.keys() & required) - stored.keys()
    return sorted(stray | missing)
