"""What was frozen covers what its release could do."""

import re
from functools import cache
from urllib.parse import parse_qs

import pytest

from tests.frozen import freeze
from tests.frozen.api_surface import error_codes, operations
from tests.frozen.release import HERE, RELEASES, Release

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=str)

# These need a failing database, one from a later release, half a million participants, or a wait
# of half a minute.
OUT_OF_REACH = {
    *("database-unavailable", "database-rejected", "unknown-method-version"),
    *("too-large-to-replay", "request-timeout", "redcap-busy"),
}
CHOICES = {
    "AllocationSpec": ("objective", "method", "look_ahead", "extrapolation", "assignment"),
    "AnalysisSpec": ("estimator",),
    "Entry": ("action",),
    "Look": ("recommendation",),
    "OutcomeSpec": ("type", "better", "measure", "follow_up"),
    "Participant": ("origin",),
    "Protocol": ("stage_close",),
    "StatusChange": ("status",),
    "StoppingSpec": ("spending",),
    "StoredInterim": ("trigger",),
    "Trial": ("status",),
}
# What later releases add to this one's API must be frozen field by field.
SECOND_RELEASE = Release(HERE / "0.2.0")


@cache
def exchanges(release):
    names = [
        f"{part}/{n}" for part in ("trials", "service") for n in release.names(f"requests/{part}")
    ]
    return [
        each for name in (*names, "analyses") for each in release.read(f"requests/{name}.json.gz")
    ]


def first_reply(release, path):
    """The one from before anything was carried on."""
    asked = (each for each in exchanges(release) if each["request"]["path"] == path)
    return next(asked)["reply"]["body"]


def stored(release, route):
    return [
        first_reply(release, f"/v1/trials/{n}{route}") for n in release.names("requests/trials")
    ]


def texts(value):
    """Each (field, text) at any depth."""
    for name, part in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(part, dict | list):
            yield from texts(part)
        elif isinstance(part, str):
            yield name, part


def choices(field):
    return [value for option in field.get("anyOf", [field]) for value in option.get("enum", ())]


def filled(value):
    """Give the name of each field that holds something, at any depth."""
    for name, part in value.items() if isinstance(value, dict) else enumerate(value):
        if part not in (None, [], {}):
            yield name
        if isinstance(part, dict | list):
            yield from filled(part)


def fields(release):
    schemas = release.read("openapi.json")["components"]["schemas"]
    return {(name, field) for name in schemas for field in schemas[name].get("properties", ())}


def query_parameters(release):
    return {
        (route, parameter["name"])
        for route, spec in operations(release.read("openapi.json")).items()
        for parameter in spec.get("parameters", ())
        if parameter["in"] == "query"
    }


def as_pattern(route):
    return re.sub(r"{\w+}", "[^/\n]+", route)


def test_every_choice_occurs_in_a_stored_trial(release):
    schemas = release.read("openapi.json")["components"]["schemas"]
    offered = {
        (field, value)
        for schema, fields in CHOICES.items()
        for field in fields
        for value in choices(schemas[schema]["properties"].get(field, {}))
    }
    trials = [stored(release, route) for route in ("", "/audit?limit=1000", "/interims")]
    people, keys = (
        stored(release, "/participants?limit=1000"),
        first_reply(release, "/v1/audit/keys"),
    )
    assert offered - set(texts([trials, people, keys])) == set()


def test_every_way_to_close_a_stage_is_both_running_and_complete(release):
    states = {(t["stage_close"], t["status"] == "complete") for t in stored(release, "")}
    assert states == {(way, complete) for way, _ in states for complete in (False, True)}


def test_both_methods_meet_arms_with_one_two_and_three_outcomes(release):
    thinnest = {
        (
            trial["design"]["allocation"]["method"],
            min(a["observed"] for a in stratum["arms"].values()),
        )
        for trial, interims in zip(stored(release, ""), stored(release, "/interims"), strict=True)
        for interim in interims["items"]
        for stratum in interim["strata"]
    }
    assert {(method, n) for method in ("guarded", "published") for n in (1, 2, 3)} <= thinnest


def test_every_objective_adapts_and_every_spending_function_takes_a_look(release):
    adapted, looked = set(), set()
    for trial, interims in zip(stored(release, ""), stored(release, "/interims"), strict=True):
        for interim in interims["items"]:
            chances = [s["probabilities"] for s in interim["strata"] if s["probabilities"]]
            if any(abs(chance["zinc"] - 0.5) > 0.01 for chance in chances):
                adapted.add(trial["design"]["allocation"]["objective"])
            if interim["stopping"] and interim["stopping"]["boundary"]:
                looked.add(trial["design"]["analysis"]["stopping"]["spending"])
    assert adapted >= {"power", "failures", "neyman", "ethical"}
    stopping = release.read("openapi.json")["components"]["schemas"]["StoppingSpec"]
    assert looked == set(choices(stopping["properties"]["spending"]))


def test_every_route_was_answered(release):
    answered = "\n".join(
        f"{each['request']['method']} {each['request']['path'].partition('?')[0]}"
        for each in exchanges(release)
        if each["reply"]["status"] < 300
    )
    patterns = map(as_pattern, operations(release.read("openapi.json")))
    assert [pattern for pattern in patterns if not re.search(f"(?m)^{pattern}$", answered)] == []


def test_every_newer_field_held_something(release):
    given = set(filled([exchanges(release), release.read("requests/commands.json.gz")]))
    newer = fields(release) - fields(SECOND_RELEASE)
    assert {(schema, field) for schema, field in newer if field not in given} == set()


def test_every_newer_query_parameter_was_sent(release):
    sent = []
    for each in exchanges(release):
        path, _, query = each["request"]["path"].partition("?")
        if each["reply"]["status"] < 300:
            sent += [f"{each['request']['method']} {path}?{name}" for name in parse_qs(query)]
    newer = query_parameters(release) - query_parameters(SECOND_RELEASE)
    patterns = (rf"{as_pattern(route)}\?{name}" for route, name in newer)
    assert [x for x in patterns if not re.search(f"(?m)^{x}$", "\n".join(sent))] == []


def test_every_error_code_was_given(release):
    specs = operations(release.read("openapi.json")).values()
    listed = set().union(*(error_codes(r) for spec in specs for r in spec["responses"].values()))
    replies = (each["reply"] for each in exchanges(release))
    given = {r["body"]["code"] for r in replies if r["status"] >= 400}
    assert listed - given == listed & OUT_OF_REACH


def test_a_release_is_never_frozen_again(release):
    with pytest.raises(SystemExit, match="exists"):
        freeze.main([str(release)])
