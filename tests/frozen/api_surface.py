"""What an OpenAPI document has taken back from an earlier one."""

import math
import re
from typing import NamedTuple

from tests.frozen.replies import differences

_CODE = re.compile(r"(?m)^`([a-z-]+)`:")
# Each keyword, and whether it leaves the bound itself out.
_FROM_BELOW = {"minimum": False, "ge": False, "exclusiveMinimum": True, "gt": True}
_FROM_ABOVE = {"maximum": False, "le": False, "exclusiveMaximum": True, "lt": True}
_BOUNDS = {
    "least value": (1, _FROM_BELOW),
    "greatest value": (-1, _FROM_ABOVE),
    "least size": (1, dict.fromkeys(("minLength", "minItems", "minProperties"), False)),
    "greatest size": (-1, dict.fromkeys(("maxLength", "maxItems", "maxProperties"), False)),
}


class Use(NamedTuple):
    """Whether clients send a schema, and whether they read it."""

    sent: bool
    read: bool


SENT, READ = Use(sent=True, read=False), Use(sent=False, read=True)


def operations(document):
    paths = document["paths"]
    return {f"{m.upper()} {path}": spec for path in paths for m, spec in paths[path].items()}


def error_codes(response):
    return set(_CODE.findall(response["description"]))


def api_breaks(old, new):
    found = []
    for place, *specs in _kept(operations(old), operations(new), "route", found):
        found += _operation_breaks(*specs, place)
    schemas = old["components"]["schemas"]
    specs = operations(old).values()
    sent = _reached([[s.get("parameters"), s.get("requestBody")] for s in specs], schemas)
    read = _reached([s["responses"] for s in specs], schemas)
    for name, schema in schemas.items():
        if (now := new["components"]["schemas"].get(name)) is None:
            found.append(f"schema {name} is gone")
        else:
            found += schema_breaks(schema, now, name, Use(name in sent, name in read))
    return found


def _kept(old, new, what, found):
    """What both have, as (place, old, new). What only `old` has is added to `found`."""
    found += [f"{what} {name} is gone" for name in old if name not in new]
    return [(f"{what} {name}", old[name], new[name]) for name in old if name in new]


def _reached(start, schemas):
    names, waiting = set(), [start]
    while waiting:
        for name in set(re.findall(r"#/components/schemas/([\w-]+)", str(waiting.pop()))) - names:
            names.add(name)
            waiting.append(schemas[name])
    return names


def _operation_breaks(old, new, place):
    found = [
        f"{place}: {name} changed"
        for name in ("operationId", "security")
        if old.get(name) != new.get(name)
    ]
    roles = set(old.get("x-roles", ())) - set(new.get("x-roles", ()))
    found += [f"{place}: role {role} is gone" for role in sorted(roles)]
    found += schema_breaks(_parameters(old), _parameters(new), f"{place}: parameter", SENT)
    bodies = [spec.get("requestBody", {}) for spec in (old, new)]
    if bodies[1].get("required") and not bodies[0].get("required"):
        found.append(f"{place}: the body became required")
    found += _content_breaks(*bodies, f"{place}: body", SENT)
    for here, was, now in _kept(old["responses"], new["responses"], f"{place}: status", found):
        codes = error_codes(was) - error_codes(now)
        found += [f"{here}: code {code} is gone" for code in sorted(codes)]
        found += _content_breaks(was, now, here, READ)
    return found


def _parameters(spec):
    """As one object's schema, since the same promises hold of both."""
    given = {f"{each['in']}.{each['name']}": each for each in spec.get("parameters", ())}
    return {
        "properties": {name: each["schema"] for name, each in given.items()},
        "required": [name for name, each in given.items() if each.get("required")],
    }


def _content_breaks(old, new, place, use):
    found = []
    for here, was, now in _kept(old.get("content", {}), new.get("content", {}), place, found):
        found += schema_breaks(was.get("schema", {}), now.get("schema", {}), here, use)
    return found


def schema_breaks(old, new, place, use):
    found, before, after = [], _types(old), _types(new)
    if use.read and "any" not in before:
        found += [f"{place}: type {name} is new" for name in after if name not in before]
    for _, was, now in _kept(before, after, f"{place}: type", found):
        found += _value_breaks(was, now, place, use)
        found += _field_breaks(was, now, place, use)
        if use.sent:
            found += _tightenings(was, now, place)
        for part in ("items", "additionalProperties", "propertyNames"):
            inner = [side[part] if isinstance(side.get(part), dict) else {} for side in (was, now)]
            if inner[0] or (inner[1] and use.sent):
                found += schema_breaks(*inner, f"{place}.{part}", use)
    return found


def _types(schema):
    shared = {name: value for name, value in schema.items() if name != "anyOf"}
    choices = (shared | choice for choice in schema.get("anyOf", [{}]))
    return {each.get("$ref", each.get("type", "any")).split("/")[-1]: each for each in choices}


def _value_breaks(old, new, place, use):
    before, after = (s.get("enum", [s["const"]] if "const" in s else None) for s in (old, new))
    if before and after:
        yield from (f"{place}: value {value!r} is gone" for value in before if value not in after)
    elif after and use.sent:
        yield f"{place}: only some values are now allowed"
    if old.get("format") != new.get("format"):
        yield f"{place}: format changed"


def _field_breaks(old, new, place, use):
    fields, required = new.get("properties", {}), set(new.get("required", ()))
    was_required = set(old.get("required", ()))
    for name, was in old.get("properties", {}).items():
        if name not in fields:
            yield f"{place}.{name} is gone"
            continue
        yield from schema_breaks(was, fields[name], f"{place}.{name}", use)
        if name not in was_required:
            defaults = ({"default": side.get("default")} for side in (was, fields[name]))
            yield from (f"{place}.{name}: {line}" for line in differences(*defaults))
        elif name not in required and not use.sent:
            yield f"{place}.{name} may now be left out"
    if use.sent:
        yield from (f"{place}.{name} became required" for name in sorted(required - was_required))


def _tightenings(old, new, place):
    for name, (sign, keywords) in _BOUNDS.items():
        if _tightness(new, sign, keywords) > _tightness(old, sign, keywords):
            yield f"{place}: the {name} got tighter"
    for name in ("pattern", "multipleOf", "uniqueItems"):
        if new.get(name) and new[name] != old.get(name):
            yield f"{place}: {name} got tighter"
    if new.get("additionalProperties") is False and old.get("additionalProperties") is not False:
        yield f"{place}: other fields are now refused"


def _tightness(schema, sign, keywords):
    given = [(sign * schema[name], strict) for name, strict in keywords.items() if name in schema]
    return max(given, default=(-math.inf, False))
