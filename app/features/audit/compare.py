"""Whether a stored entry says what the replay gives, in all that its format must have."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json

from app.common.errors import Mistake, Place
from app.stats.core.schemas import IS_SENTENCE, Note
from app.trial.trail.chain import Computed, Event, Fields
from app.trial.trail.formats import EntryFormat
from app.trial.trail.verification import VerificationError, is_close, is_same, require

_ABOUT = ("participant", "site")


def require_same_entry(entry: Fields, event: Event | None, form: EntryFormat) -> None:
    if event is None:
        raise VerificationError("it changes nothing")
    stated = entry["old"], entry["new"], entry["participant"], entry["site"]
    if stated == (event.old, event.new, event.participant, event.site):
        return
    for name in _ABOUT:
        require(entry[name] == getattr(event, name), f"its {name} is not the one on record")
    for side, given in ("old", event.old), ("new", event.new):
        if entry[side] == given:
            continue
        stored, given = dict(entry[side] or {}), given or {}
        stored.pop("format", None)
        for name in _lacking_or_stray(stored, given, form.required(event.action)):
            raise VerificationError(
                f"its {side} {name!s:.40} is {'stray' if name in stored else 'missing'}"
            )
        for name, value in stored.items():
            if isinstance(given[name], Computed):
                require_close(value, given[name], f"the {name.replace('_', ' ')}", form)
            else:
                require(
                    is_same(value, given[name]), f"its {side} {name} is not what the trail gives"
                )


def require_close(stored: object, computed: Computed, what: str, form: EntryFormat) -> None:
    """Numbers may differ by rounding, and sentences in any way. All else must be the same."""
    plain = computed.plain()
    # The usual case is quick. Python finds true equal to 1, but their texts differ in length.
    if stored != plain or len(to_json(stored)) != len(computed.text.encode()):
        for place in _differences(stored, plain, computed.value, form, ()):
            where = f" at {Mistake(place, '').field}" if place else ""
            raise VerificationError(f"{what} differs from the recomputed one{where}")


def _differences(
    stored: Any, plain: Any, source: Any, form: EntryFormat, place: Place
) -> Iterator[Place]:
    """`plain` is `source` as JSON. The source's models tell what each field is."""
    if type(stored) is not type(plain):
        yield place
    elif isinstance(plain, dict):
        is_model = isinstance(source, BaseModel)
        required = form.required(type(source).__name__) if is_model else plain.keys()
        yield from ((*place, name) for name in _lacking_or_stray(stored, plain, required))
        for name in (name for name in plain if name in stored):
            if is_model and IS_SENTENCE in type(source).model_fields[name].metadata:
                if not isinstance(stored[name], str):
                    yield (*place, name)
            else:
                part = getattr(source, name) if is_model else source[name]
                yield from _differences(stored[name], plain[name], part, form, (*place, name))
    elif isinstance(plain, list):
        pairs = [pair for pair in zip(plain, source, strict=True) if _is_due(pair[1], stored, form)]
        if len(stored) != len(pairs):
            yield place
        for at, (item, pair) in enumerate(zip(stored, pairs, strict=False)):
            yield from _differences(item, *pair, form, (*place, at))
    elif not (is_close(stored, plain) if isinstance(plain, float) else stored == plain):
        yield place


def _lacking_or_stray(stored: Fields, given: Fields, required: Any) -> list[str]:
    return sorted((stored.keys() - given.keys()) | ((given.keys() & required) - stored.keys()))


def _is_due(item: object, stored: list[Any], form: EntryFormat) -> bool:
    """A note that is newer than the format need not be there."""
    if not isinstance(item, Note) or item.code in form.note_codes:
        return True
    return any(note["code"] == item.code for note in stored)
