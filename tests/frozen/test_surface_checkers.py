"""The checkers catch each kind of break, and pass each kind of addition."""

from functools import reduce
from operator import getitem

import pytest

from tests.frozen.api_surface import api_breaks
from tests.frozen.command_surface import command_breaks, setting_breaks
from tests.frozen.release import HERE, Release

RELEASE = Release(HERE / "641e866")
CHECKERS = {"openapi": api_breaks, "commands": command_breaks, "settings": setting_breaks}
GONE = object()
TEXT = {"type": "string"}

TRIALS = ("openapi", "paths", "/v1/trials")
LIST, CREATE = (*TRIALS, "get"), (*TRIALS, "post")
SCHEMAS = ("openapi", "components", "schemas")
REPORT = ("commands", "lagwise report")
SETTINGS = ("settings", "properties")


def field(schema, *steps):
    return (*SCHEMAS, schema, "properties", *steps)


def flag(*steps):
    return (*REPORT, "properties", *steps)


def plus(item):
    return lambda items: [*items, item]


def all_but_the_first(items):
    return items[1:]


def parameter(required):
    return {"name": "new", "in": "query", "required": required, "schema": TEXT}


# The place, what is put there or done to it, and words of the complaint.
BREAKS = [
    (LIST, GONE, "route GET /v1/trials is gone"),
    ((*LIST, "operationId"), "other", "operationId changed"),
    ((*LIST, "security"), GONE, "security changed"),
    ((*LIST, "x-roles"), all_but_the_first, "role"),
    ((*LIST, "parameters"), all_but_the_first, "query.limit is gone"),
    ((*LIST, "parameters"), plus(parameter(required=True)), "query.new became required"),
    ((*LIST, "parameters", 0, "required"), True, "query.limit became required"),
    ((*LIST, "parameters", 0, "schema", "default"), 7, "limit: default was"),
    ((*LIST, "parameters", 0, "schema", "maximum"), 999, "greatest value got tighter"),
    ((*LIST, "requestBody"), {"required": True}, "body became required"),
    ((*CREATE, "requestBody", "content"), {}, "application/json is gone"),
    ((*CREATE, "responses", "201"), GONE, "status 201 is gone"),
    ((*CREATE, "responses", "201", "content", "application/json", "schema"), TEXT, "Trial is gone"),
    ((*CREATE, "responses", "409", "description"), "`taken`: No.", "code trial-exists is gone"),
    ((*SCHEMAS, "Look"), GONE, "schema Look is gone"),
    ((*SCHEMAS, "Look", "required"), all_but_the_first, "Look.stage may now be left out"),
    ((*SCHEMAS, "Protocol", "required"), plus("sites"), "Protocol.sites became required"),
    (field("Trial", "stage"), GONE, "Trial.stage is gone"),
    (field("Trial", "stage", "type"), "string", "type integer is gone"),
    (field("Trial", "stage"), lambda was: {"anyOf": [was, {"type": "null"}]}, "type null is new"),
    (field("Trial", "sites", "items", "type"), "integer", "sites.items: type string is gone"),
    (field("Trial", "created_at", "format"), "date", "format changed"),
    (field("Trial", "status", "enum"), all_but_the_first, "value 'enrolling' is gone"),
    (field("Protocol", "title", "anyOf"), lambda was: was[:1], "type null is gone"),
    (field("Protocol", "id", "enum"), ["a"], "only some values"),
    (field("Protocol", "id", "pattern"), "^a", "pattern got tighter"),
    (field("AllocationSpec", "method", "default"), "published", "method: default was"),
    (field("Design", "allocation", "default", "method"), "published", "default.method was"),
    (field("Design", "stages", "maxItems"), 59, "greatest size got tighter"),
    (field("Design", "stages", "items", "minimum"), 2, "least value got tighter"),
    (field("KeepPower", "power", "exclusiveMinimum"), 0.5, "least value got tighter"),
    (REPORT, GONE, "lagwise report is gone"),
    ((*REPORT, "required"), plus("--out"), "--out became required"),
    (flag("--out"), GONE, "--out is gone"),
    (flag("argument 1"), GONE, "argument 1 is gone"),
    (flag("--kind", "enum"), all_but_the_first, "value 'final' is gone"),
    (flag("--kind", "default"), "open", "--kind: default was"),
    (flag("--stage", "type"), "string", "type integer is gone"),
    (flag("--stage", "maximum"), 10, "greatest value got tighter"),
    (("commands", "lagwise verify", "properties", "--hash", "repeatable"), False, "repeated"),
    ((*SETTINGS, "LAGWISE_LOG_LEVEL"), GONE, "LAGWISE_LOG_LEVEL is gone"),
    ((*SETTINGS, "LAGWISE_SIMULATION_NICE", "default"), 0, "default was 19"),
    (("settings", "required"), plus("LAGWISE_ADMIN_KEY"), "became required"),
]
ADDITIONS = [
    ((*TRIALS, "put"), {"operationId": "new", "responses": {}}),
    ((*LIST, "description"), "Other words."),
    ((*LIST, "x-roles"), plus("auditor")),
    ((*LIST, "parameters"), plus(parameter(required=False))),
    ((*LIST, "parameters", 0, "schema", "maximum"), 2000),
    ((*CREATE, "responses", "410"), {"description": "`gone`: It is."}),
    ((*CREATE, "responses", "409", "description"), "`new`: No.\n\n`trial-exists`: Other words."),
    ((*SCHEMAS, "New"), TEXT),
    ((*SCHEMAS, "Trial", "required"), plus("new")),
    ((*SCHEMAS, "Protocol", "required"), all_but_the_first),
    (field("Trial", "new"), TEXT),
    (field("Trial", "status", "enum"), plus("archived")),
    (field("Trial", "stage", "minimum"), 1),
    (field("Protocol", "new"), TEXT),
    (field("OutcomeRequest", "value"), lambda was: {"anyOf": [was, TEXT]}),
    (field("Design", "allocation", "default", "new"), 1),
    (field("Design", "stages", "maxItems"), GONE),
    (("commands", "lagwise new"), {"properties": {}, "required": []}),
    (flag("--new"), TEXT | {"repeatable": False}),
    (flag("--kind", "enum"), plus("new")),
    (flag("--trial", "repeatable"), True),
    ((*SETTINGS, "LAGWISE_NEW"), TEXT),
]


def breaks_after(place, change):
    name, *steps, last = place
    old, new = (RELEASE.read(f"{name}.json") for _ in range(2))
    parent = reduce(getitem, steps, new)
    if change is GONE:
        del parent[last]
    else:
        parent[last] = change(parent[last]) if callable(change) else change
    assert new != old
    return CHECKERS[name](old, new)


@pytest.mark.parametrize(("place", "change", "words"), BREAKS, ids=[case[2] for case in BREAKS])
def test_a_break_is_caught(place, change, words):
    assert words in "\n".join(breaks_after(place, change))


@pytest.mark.parametrize(("place", "change"), ADDITIONS, ids=[str(a[0][-2:]) for a in ADDITIONS])
def test_an_addition_passes(place, change):
    assert breaks_after(place, change) == []
