import json
import re
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from standardwebhooks import Webhook, WebhookVerificationError

from app.common import clock
from app.common.addresses import why_not_callable
from app.features.events.timed_events import TimedEventWorker
from app.storage.db.polling_worker import backoff
from tests.support.api import Api, Trial, from_now, invalid, ok, refused
from tests.support.database import run_sql
from tests.support.eventful import STOPPING, fill_with_a_large_effect
from tests.support.kits import kit_list, kit_trial, kits_of
from tests.support.postgres import free_port
from tests.support.process import Server, eventually
from tests.support.receivers import EVENTS, Inbox, inbox, subscribe_unserved, trusted_tls

pytestmark = pytest.mark.slow

ENROLLED = ["participant.enrolled"]


@pytest.fixture
def api(calling_api, kind):
    return calling_api(kind)


@pytest.fixture
def box(api):
    with inbox() as opened:
        yield opened
    run_sql(api.database_url, "UPDATE subscriptions SET removed_at = created_at")


def test_each_event_arrives_signed_in_order_and_with_nothing_of_arms_or_outcomes(api, box):
    trial = api.trial(STOPPING | {"allocation": {"assignment": "balanced"}}, blinded=True)
    made = box.subscribe(trial)
    fill_with_a_large_effect(trial, 30)
    ok(trial.enrol("P0"))
    ok(trial.post("participants?dry_run=true", id="never", covariates={"sex": "F"}))
    invalid(trial.enrol("refused", sex="X"))
    ok(trial.post("amendments?dry_run=true", id="0", reason="A try.", follow_up_stages=2))
    ok(trial.close(1), 201)
    ok(trial.post("unblindings", participant="P3", reason="A reaction to zinc."))
    ok(trial.post("amendments", id="zinc-wins", reason="Slow.", follow_up_stages=1), 201)
    trial.complete()
    of = {"trial": trial.id}
    assert box.once_all_are_in(trial) == [
        *(("participant.enrolled", of | {"participant": f"P{number}"}) for number in range(30)),
        ("stage.closed", of | {"stage": 1}),
        ("stopping.recommended", of | {"stage": 1}),
        ("participant.unblinded", of | {"participant": "P3"}),
        ("trial.amended", of),
        ("trial.completed", of),
    ]
    assert box.taken[0] == {
        "type": "participant.enrolled",
        "timestamp": trial.person("P0")["enrolled_at"],
        "data": of | {"participant": "P0"},
    }
    headers, body, _ = box.requests[0]
    with pytest.raises(WebhookVerificationError):
        Webhook(box.secret).verify(body.replace(b"P0", b"P1"), headers)
    assert len({headers["webhook-id"] for headers, _, _ in box.requests}) == 35
    for route in ("webhooks", "deliveries", "audit", "audit.csv", "bundle"):
        assert made["secret"].removeprefix("whsec_") not in trial.get(route).text
    assert "/hook" not in trial.get("bundle").text
    trial.verifies()


def test_being_told_what_the_rule_says_is_a_read_of_results_whatever_it_says(api, box):
    told = []
    for fill in fill_with_a_large_effect, lambda trial, count: trial.fill(count):
        trial = api.trial(STOPPING)
        box.subscribe(trial, ["stopping.recommended"])
        fill(trial, 30)
        ok(trial.enrol("closes the stage"), 201)
        amended = ok(trial.post("amendments", id="1", reason="Slow.", follow_up_stages=1), 201)
        assert amended["results_read"]
        seen = [x["action"] for x in trial.seen_by("monitor").every("audit")]
        told.append((len(ok(trial.get("deliveries"))["items"]), seen[-4:]))
        trial.verifies()
    assert [count for count, _ in told] == [1, 0] and told[0][1] == told[1][1]


def test_a_recommendation_is_withheld_once_its_statistician_has_gone(api, box):
    trial = api.trial(STOPPING | {"allocation": {"assignment": "balanced"}})
    box.subscribe(trial.seen_by("statistician", id=f"s-{trial.id}"), EVENTS[2:4])
    ok(api.delete(f"/v1/keys/s-{trial.id}"))
    fill_with_a_large_effect(trial, 30)
    ok(trial.close(1), 201)
    assert [kind for kind, _ in box.once_all_are_in(trial)] == ["stage.closed"]
    [withheld] = ok(trial.get("deliveries", status="cancelled"))["items"]
    assert "only for a statistician" in withheld["error"]
    assert "no longer in force" in ok(trial.get("webhooks"))["items"][0]["problems"][0]


def test_a_refused_event_is_tried_again_within_seconds_and_holds_up_no_other(api, box):
    trial, first_tries = api.trial(), []

    def status(event):
        if event["data"].get("participant") != "poison":
            return 200
        first_tries.append(time.monotonic())
        return 500 if len(first_tries) < 2 else 200

    box.status = status
    box.subscribe(trial, ENROLLED)
    for name in ("poison", "next"):
        ok(trial.enrol(name), 201)
    assert [data["participant"] for _, data in box.once_all_are_in(trial)] == ["next", "poison"]
    assert backoff(1).seconds <= first_tries[1] - first_tries[0]
    assert [backoff(n).seconds for n in (1, 2, 3, 9, 10, 10**6)] == [2, 4, 8, 512, 600, 600]
    assert box.requests[0][0]["webhook-id"] == box.requests[-1][0]["webhook-id"]
    _, poison = trial.every("deliveries", limit=1)
    assert (poison["status"], poison["attempts"], poison["error"]) == ("delivered", 2, None)

    ok(trial.post("deliveries/resends", to=box.id, number=poison["number"]), 202)
    ok(trial.post("deliveries/tests", to=box.id), 202)
    assert [kind for kind, _ in box.once_all_are_in(trial)][2:] == [*ENROLLED, "connection.tested"]
    refused(trial.post("deliveries/resends", to=box.id, number=9), 404, "delivery-not-found")
    refused(trial.post("deliveries/tests", to="nobody"), 404, "subscription-not-found")


def test_many_refused_events_do_not_put_off_a_later_one(api, box):
    trial = api.trial()
    box.status = lambda event: 400 if event["type"] in ENROLLED else 204
    box.subscribe(trial)
    [first, *_] = trial.fill(12, outcomes=0)
    ok(trial.post("unblindings", participant=first["id"], reason="A reaction."))
    eventually(lambda: box.taken, 30)
    sent = [json.loads(body)["type"] for _, body, _ in box.requests]
    assert sent[:13] == [*ENROLLED * 12, "participant.unblinded"]
    refused(trial.get("deliveries", to="nobody"), 404, "subscription-not-found")


def test_the_log_does_not_tell_that_stopping_is_recommended(new_database):
    with (
        Server(new_database("sqlite"), LAGWISE_OUTBOUND_HOSTS="127.0.0.1") as server,
        inbox() as box,
    ):
        trial = Api(server.url).trial(STOPPING | {"allocation": {"assignment": "balanced"}})
        box.status = lambda event: 503
        box.subscribe(trial, ["stopping.recommended"], id="hint")
        fill_with_a_large_effect(trial, 30)
        ok(trial.close(1), 201)
        eventually(lambda: ok(trial.get("deliveries"))["items"][0]["attempts"], 30)
        box.subscribe(trial, ["trial.completed"], id="plain")
        trial.complete()
        eventually(lambda: '"plain"' in server.output, 30)
        assert '"hint"' not in server.output


def test_a_receiver_that_hangs_holds_up_no_enrolment_and_no_other_receiver(api, box):
    trial, reached, let_go = api.trial(), threading.Event(), threading.Event()
    with inbox() as hanging:
        hanging.status = lambda event: (reached.set(), let_go.wait(60), 204)[-1]
        for each in hanging, box:
            each.subscribe(trial, ENROLLED)
        ok(trial.enrol("first"), 201)
        assert reached.wait(30)
        trial.fill(5, outcomes=0)
        assert len(box.once_all_are_in(trial)) == 6 and not hanging.requests
        let_go.set()
        assert len(hanging.once_all_are_in(trial)) == 6


def test_no_redirect_is_followed_and_removing_a_webhook_cancels_what_waits(api, box):
    trial, box.status = api.trial(), lambda event: 307
    box.url += "?token=in-the-query"
    assert "in-the-query" not in str(box.subscribe(trial, ENROLLED, id="tms"))
    refused(
        trial.post("webhooks", id="TMS", url=box.url, events=ENROLLED), 409, "subscription-exists"
    )
    ok(trial.enrol("1"), 201)
    [problem] = eventually(lambda: ok(trial.get("webhooks"))["items"][0]["problems"])
    assert "never followed" in problem
    assert len(box.requests) == ok(trial.get("deliveries"))["items"][0]["attempts"]
    refused(api.delete(f"{trial.path}/recipients/tms"), 404, "subscription-not-found")
    assert ok(api.delete(f"{trial.path}/webhooks/tms"))["waiting"] == 1
    ok(trial.enrol("2"), 201)
    assert [each["status"] for each in trial.every("deliveries")] == ["cancelled"]
    changes = [x["new"]["change"] for x in trial.every("audit") if "connection" in x["action"]]
    assert changes == ["added", "removed"]


def test_an_event_and_its_change_are_stored_together_or_not_at_all(own_api, new_database):
    trial = own_api(new_database("sqlite")).trial()
    subscribe_unserved(trial, ENROLLED)
    for table in "deliveries", "trail":
        fail = f"CREATE TRIGGER t BEFORE INSERT ON {table} BEGIN SELECT RAISE(ABORT, 'no'); END"
        run_sql(trial.api.database_url, fail)
        refused(trial.enrol("1"), 500, "database-rejected")
        run_sql(trial.api.database_url, "DROP TRIGGER t")
        assert (trial.state()["enrolled"], trial.every("deliveries")) == (0, [])
    assert "LAGWISE_OUTBOUND_HOSTS" in ok(trial.get("webhooks"))["items"][0]["problems"][0]


def test_low_stock_is_told_once_then_when_it_runs_out_and_only_for_its_sites(api, box):
    design = {"stages": [8, 8], "allocation": {"objective": "equal", "assignment": "balanced"}}
    trial = kit_trial(api, 8, design, blinded=True)
    box.subscribe(trial, ["stock.low", *ENROLLED], sites=["North"])
    ok(trial.enrol("0", site="north"), 201)
    codes = [
        code
        for code, kit in kits_of(trial).items()
        if (kit["arm"], kit["status"]) == ("zinc", "in_stock")
    ]
    for part in codes[2:], codes[1:2], codes[:1]:
        ok(trial.post("kits/damage", codes=part, reason="Wet."))
    ok(trial.post("kits", kits=kit_list(9, first=100) + kit_list(9, "south", first=200)), 201)
    ok(trial.enrol("elsewhere", site="south"), 201)
    ok(
        trial.post(
            "kits/moves", codes=[kit["code"] for kit in kit_list(9, first=100)], site="south"
        )
    )
    low = [data for kind, data in box.once_all_are_in(trial)[1:]]
    assert low == [
        {"trial": trial.id, "sites": ["north"], "halted": x} for x in (False, True, True)
    ]


def test_time_alone_closes_a_calendar_stage_and_expires_kits(own_api, new_database, monkeypatch):
    monkeypatch.setattr(TimedEventWorker, "poll_seconds", 0.1)
    api = own_api(new_database("sqlite"), outbound_hosts="127.0.0.1")
    ends = [from_now(days=days) for days in (1, 2, 30)]
    trial = api.trial(STOPPING, stage_close="calendar", stage_ends=ends, kits=True)
    ok(trial.post("kits", kits=kit_list(40, None, expires_on=ends[1][:10])), 201)
    with inbox() as box:
        box.subscribe(trial)
        monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(days=4))
        eventually(lambda: len(box.requests) == 3, 30)
    sent = [json.loads(body)["type"] for _, body, _ in box.requests]
    assert sent == ["stage.closed", "stage.closed", "stock.low"]
    trial.verifies()


def test_events_outlast_a_crash_and_go_out_at_the_next_start(database_url):
    port, settings = free_port(), {"LAGWISE_OUTBOUND_HOSTS": "127.0.0.1"}
    with Server(database_url, **settings) as server:
        trial, down = Api(server.url).trial(), Inbox(f"http://127.0.0.1:{port}/hook?key=hush")
        down.subscribe(trial, ENROLLED)
        people = trial.fill(10, outcomes=0)
        eventually(lambda: "event not delivered" in server.output)
        server.kill()
        assert not re.search(f"hush|P00|{re.escape(down.secret)}", server.output)
    later = "'2999-01-01 00:00:00'"
    waits = (
        f"UPDATE subscriptions SET resting_until = {later}",
        f"UPDATE deliveries SET due_at = {later}",
    )
    run_sql(database_url, *waits)
    with inbox(port) as box, Server(database_url, **settings) as server:
        box.secret, box.id = down.secret, down.id
        got = box.once_all_are_in(Trial(Api(server.url), trial.id))
    assert [data["participant"] for _, data in got] == [person["id"] for person in people]


def test_two_servers_send_each_event_once(own_api, new_database):
    url = new_database("postgresql")
    one, other = (own_api(url, outbound_hosts="127.0.0.1") for _ in range(2))
    trial = one.trial({"stages": [100]})
    with inbox() as box:
        box.subscribe(trial, ENROLLED)
        with ThreadPoolExecutor(4) as pool:
            views = [trial, Trial(other, trial.id)] * 30
            list(pool.map(lambda at: ok(views[at].enrol(str(at)), 201), range(60)))
        got = [data["participant"] for _, data in box.once_all_are_in(trial)]
    assert got == [person["id"] for person in trial.every("participants")]


def test_https_needs_a_trusted_certificate(own_api, new_database, tmp_path, monkeypatch):
    stranger = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(stranger)
    with (
        trusted_tls(tmp_path, monkeypatch) as tls,
        inbox(tls=tls) as good,
        inbox(tls=stranger) as bad,
    ):
        trial = own_api(new_database("sqlite"), outbound_hosts="127.0.0.1").trial()
        good.subscribe(trial, ENROLLED, id="a")
        bad.subscribe(trial, ENROLLED, id="b")
        ok(trial.enrol("1"), 201)
        assert len(good.once_all_are_in(trial)) == 1
        [why] = eventually(lambda: ok(trial.get("webhooks"))["items"][1]["problems"])
    assert "certificate is not trusted" in why and not bad.requests


def test_with_no_settings_nobody_can_be_called(sqlite_api):
    trial = sqlite_api.trial(sites=["north"])
    request = {"events": ENROLLED, "sites": ["east"]}
    problem = invalid(
        trial.post("webhooks", url="http://127.0.0.1:1/", **request), "url", "sites[0]"
    )
    assert "LAGWISE_OUTBOUND_HOSTS" in problem["detail"]
    invalid(trial.post("recipients", address="a@unit.example", events=ENROLLED), "address")
    invalid(trial.post("webhooks", url="x", events=["outcome.guessed"]), "events[0]")
    invalid(trial.post("redcap", url="http://127.0.0.1:1/api/", mapping={}), "url", "token")


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://tms.example/a?b=c", True),
        ("https://TMS.example:8443", True),
        ("https://edc.example:8443/api/", True),
        ("http://[::1]:9/", True),
        ("https://edc.example/api/", False),
        ("http://tms.example/", False),
        ("https://tms.example.other.example/", False),
        ("https://tms.example@other.example/", False),
        ("https://user:password@tms.example/", False),
        ("https://tms.example\\.other.example/", False),
        ("https://tms.example/a\nb", False),
        ("https://tms.example:99999/", False),
        ("ftp://tms.example/", False),
    ],
)
def test_only_a_listed_host_is_callable(url, allowed):
    assert (why_not_callable(url, "Tms.example, edc.example:8443,::1") is None) == allowed
