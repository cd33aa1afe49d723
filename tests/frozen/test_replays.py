"""Each release's trials open, verify and carry on, and its requests get the answers they got."""

from contextlib import ExitStack
from datetime import datetime
from functools import cache

import pytest

from app import __version__
from tests.frozen import dumps, outside
from tests.frozen.exchanges import run, send
from tests.frozen.inside import clock, latest_revision, verify_bundle
from tests.frozen.mended import expected_reply
from tests.frozen.release import RELEASES, each, libraries
from tests.frozen.replies import differences
from tests.support.api import Api, Trial, ok

each_release = pytest.mark.parametrize("release", RELEASES, ids=str)
NEWEST = max(RELEASES, key=lambda release: release.facts["schema"])


def databases_to_replay_on(release, name):
    """Once it is migrated, an older release's database is queried just as the newest one's is.

    Pages are drawn from replies that are compared on both databases.
    """
    return ["sqlite", "postgresql"] if release == NEWEST and name != "pages" else ["sqlite"]


def replays(folder):
    return [
        (release, name, kind)
        for release, name in each(folder)
        for kind in databases_to_replay_on(release, name)
    ]


COMMANDS = [
    pytest.param(release, exchange, id=f"{release}-{' '.join(exchange['request']['arguments'])}")
    for release in RELEASES
    for exchange in release.read("requests/commands.json.gz")
]


@pytest.fixture(scope="module")
def load(serve, new_database):
    def api_on_a_copy(release, kind, stack):
        url = dumps.load(release.text(f"{kind}.sql.gz"), new_database(kind))
        return Api(serve(url, stack, **outside.SETTINGS).url, release.facts["admin_key"], url)

    with pytest.MonkeyPatch.context() as patch:
        outside.cut_off(patch)
        yield api_on_a_copy


@pytest.fixture(scope="module")
def shared_copy(load):
    """One for each purpose, whose tests cannot change one another's answers."""
    with ExitStack() as stack:
        yield cache(lambda release, kind, _purpose: load(release, kind, stack))


def require_the_same(release, exchange, reply):
    request = exchange["request"]
    roughly = request.get("random", False) and release.facts["libraries"] != libraries()
    found = differences(expected_reply(release, exchange), reply, other_random_numbers=roughly)
    asked = request.get("arguments") or f"{request['method']} {request['path']}"
    assert not found, "\n".join([str(asked), *found[:20], str(reply.get("body"))[:300]])


def replay(release, name, api, monkeypatch):
    for exchange in release.read(f"requests/{name}.json.gz"):
        if at := exchange["request"].get("at"):
            monkeypatch.setattr(clock, "now", lambda at=at: datetime.fromisoformat(at))
        require_the_same(release, exchange, send(api.http, exchange["request"]))


def test_the_schema_moves_on_only_in_a_version_that_is_not_yet_frozen():
    is_frozen = __version__ in map(str, RELEASES)
    assert not is_frozen or latest_revision() == NEWEST.facts["schema"]


@each_release
def test_a_database_is_brought_up_to_the_newest_schema(release, kind, shared_copy):
    assert dumps.revision(shared_copy(release, kind, "trials").database_url) == latest_revision()


@pytest.mark.parametrize("release", [old for old in RELEASES if old != NEWEST], ids=str)
@pytest.mark.parametrize("kind", ["postgresql"])
def test_an_older_release_s_trials_all_verify_and_carry_on_once_migrated(
    release, kind, shared_copy
):
    """Verification holds every table against the trail, so it sees whatever a migration lost."""
    api = shared_copy(release, kind, "trials")
    for name in release.names("requests/trials"):
        trial = Trial(api, name)
        trial.verifies()
        if trial.state()["status"] != "complete":
            trial.complete()
            trial.verifies()


@pytest.mark.slow
@each_release
def test_every_running_trial_takes_a_safety_outcome_and_keeps_its_result(release, load):
    def result(api, name, *, with_harm):
        trial = Trial(api, name)
        if trial.state()["status"] == "complete":
            return None
        if with_harm:
            harm = {"bleed": {"type": "binary", "safety": True}}
            ok(trial.post("amendments", id="harm", reason="Asked.", add_secondary=harm), 201)
            people = [one for one in trial.every("participants") if one["status"] == "active"]
            for person in people[:2]:
                ok(trial.outcome(person["id"], 1, outcome="bleed"), 201)
        trial.complete()
        report = ok(trial.get("report"))
        if with_harm:
            assert sum(report["secondary"]["bleed"]["with_event"].values()) == len(people[:2])
            trial.verifies()
        return report["effects"]

    with ExitStack() as stack:
        amended = load(release, "sqlite", stack)
        untouched = load(release, "sqlite", stack)
        results = []
        for name in release.names("requests/trials"):
            results.append(result(amended, name, with_harm=True))
            assert results[-1] == result(untouched, name, with_harm=False)
    assert any(results)


@pytest.mark.parametrize(("release", "name"), each("bundles"), ids=str)
def test_a_bundle_verifies_in_full(release, name):
    bundle = release.read(f"bundles/{name}.json.gz")
    actions, found = [entry["action"] for entry in bundle["trail"]], verify_bundle(bundle)
    assert found.difference is None
    assert (found.holds, found.report, found.entries) == (True, True, len(actions))
    assert found.interims == actions.count("stage-closed")
    assert found.assignments + found.on_trust == actions.count("participant-enrolled")


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name", "kind"), replays("requests/trials"), ids=str)
def test_a_trial_opens_and_carries_on_as_it_did(release, name, kind, shared_copy, monkeypatch):
    api = shared_copy(release, kind, "trials")
    replay(release, f"trials/{name}", api, monkeypatch)
    assert verify_bundle(ok(Trial(api, name).get("bundle"))).difference is None


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name", "kind"), replays("requests/service"), ids=str)
def test_the_service_answers_as_it_did(release, name, kind, load, monkeypatch):
    with ExitStack() as stack:
        replay(release, f"service/{name}", load(release, kind, stack), monkeypatch)


@each_release
def test_analyses_give_what_they_gave(release, shared_copy, monkeypatch):
    replay(release, "analyses", shared_copy(release, "sqlite", "trials"), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "exchange"), COMMANDS)
def test_a_command_gives_what_it_gave(release, exchange, shared_copy):
    database_url = shared_copy(release, "sqlite", "commands").database_url
    require_the_same(release, exchange, run(release, exchange["request"], database_url))
