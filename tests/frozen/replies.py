"""Whether a reply still says what a recorded one did."""

import math
import re

VARIES = "<varies>"
"""Recorded in place of what is made anew by each replay, such as a time or a hash."""

_SENTENCES = {
    "basis",
    "detail",
    "difference",
    "family",
    "finding",
    "meanings",
    "notices",
    "null_hypothesis",
    "problems",
    "summary",
    "supplement",
}
_ERROR_OF = {"value": "se", "p_value": "monte_carlo_se"}
_WITH_NO_STATED_ERROR = {"se", "monte_carlo_se", "sd", "p05", "median", "p95", "as_extreme"}
# Other random numbers lead a search to other designs.
_SEARCHED = {"proposals", "proposal_search", "results"}
_STANDARD_ERRORS = 5
# An event that one run never saw has a standard error of 0.
_RARE = 0.01
_DECIMAL = re.compile(r"-?\d+(\.\d+(e[-+]?\d+)?|e[-+]\d+)")


def differences(recorded, found, *, other_random_numbers=False):
    """A line for each. Simulated figures from other random numbers need only agree roughly."""
    return list(_in_fields(recorded, found, "", other_random_numbers))


def _in_fields(recorded, found, place, roughly):
    for name, old in recorded.items():
        here = f"{place}.{name}".removeprefix(".")
        if name not in found:
            yield f"{here} is gone"
        elif here == "columns":
            yield from _in_columns(old, found[name])
        elif _is_sentence(name, recorded):
            yield from _in_sentences(old, found[name], here)
        elif name == "withheld" and isinstance(found[name], list):
            # A new field may be withheld too. An old one that is shows up as a null.
            yield from (f"{here} lacks {field!r}" for field in old if field not in found[name])
        elif roughly and "proposals" in recorded and name in _SEARCHED and found[name]:
            continue
        elif roughly and _is_simulated(name, recorded) and _are_numbers(old, found[name]):
            if not _within_error(name, recorded, found):
                yield f"{here} was {old!r} and is {found[name]!r}, beyond Monte Carlo error"
        else:
            yield from _in_values(old, found[name], here, roughly)


def _in_values(old, new, place, roughly):
    if isinstance(old, dict) and isinstance(new, dict):
        yield from _in_fields(old, new, place, roughly)
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{place} had {len(old)} items and has {len(new)}"
        else:
            for at, pair in enumerate(zip(old, new, strict=True)):
                yield from _in_values(*pair, f"{place}[{at}]", roughly)
    elif not _alike(old, new):
        yield f"{place} was {old!r:.80} and is {new!r:.80}"


def _alike(old, new):
    if old == VARIES:
        return new not in (None, "")
    if isinstance(old, float) and _are_numbers(new):
        return math.isclose(old, new, rel_tol=1e-8, abs_tol=1e-6)
    return type(old) is type(new) and old == new


def _are_numbers(*values):
    return all(type(value) in (int, float) for value in values)


def _is_sentence(name, fields):
    if name == "reason":
        # A trail entry's and a completion's are a person's own words.
        return fields.keys().isdisjoint({"action", "completed_at"})
    if name in ("name", "description"):
        # Only a proposal's are the service's own words.
        return "conventional" in fields
    # A problem's title is the status's phrase, which Python's versions word differently.
    return name in _SENTENCES or (name == "title" and "code" in fields)


def _in_sentences(old, new, place):
    def blank(text):
        if isinstance(text, list):
            return [blank(part) for part in text]
        if isinstance(text, dict):
            return {name: blank(part) for name, part in text.items()}
        return "some text" if isinstance(text, str) and text.strip() else text

    return _in_values(blank(old), blank(new), place, False)


def _is_simulated(name, fields):
    return name in _WITH_NO_STATED_ERROR or _ERROR_OF.get(name) in fields


def _within_error(name, recorded, found):
    if name in _WITH_NO_STATED_ERROR:
        return True
    error = math.hypot(*(fields.get(_ERROR_OF[name]) or 0 for fields in (recorded, found)))
    return abs(recorded[name] - found[name]) <= max(_STANDARD_ERRORS * error, _RARE)


def _in_columns(old, new):
    def numbers(cells):
        return [float(cell) if _DECIMAL.fullmatch(cell) else cell for cell in cells]

    if (kept := [name for name in new if name in old]) != list(old):
        yield f"the columns were {list(old)} and are {list(new)}"
    for name in kept:
        yield from _in_values(numbers(old[name]), numbers(new[name]), f"column {name}", False)
