"""When events go out: rests, leases, a clock that steps back, and slow receivers."""

import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
from sqlalchemy import select, update

from app.common import clock
from app.common.settings import Settings
from app.features.events import schedule, smtp
from app.features.events.courier import Courier
from app.features.events.mail import mail_sender
from app.features.events.sending import Unreachable
from app.features.events.webhook import parse_retry_after
from app.storage.db.engine import Database
from app.storage.db.tables import deliveries, subscriptions
from tests.support.api import ok
from tests.support.process import eventually
from tests.support.receivers import Mailbox, dripping, inbox

ENROLLED = ["participant.enrolled"]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(Courier, "poll_seconds", 0.03)


@pytest.fixture
def trial(calling_api, kind):
    return calling_api(kind).trial()


@pytest.fixture
def database(trial):
    with closing(Database(trial.api.database_url)) as opened:
        yield opened
        with opened.write() as connection:
            connection.execute(update(subscriptions).values(removed_at=clock.now()))


def latest_delivery(trial):
    return ok(trial.get("deliveries"))["items"][0]


def move_clock(monkeypatch, **step):
    monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(**step))


def test_a_receiver_that_has_gone_gets_nothing_until_someone_asks(trial, database):
    with inbox() as box:
        box.status = lambda event: 410
        box.subscribe(trial, ENROLLED)
        ok(trial.enrol("1"), 201)
        eventually(lambda: latest_delivery(trial)["attempts"], 30)
        ok(trial.enrol("2"), 201)
        schedule.end_every_wait(database)
        assert schedule.ready_subscribers(database) == []
        [listed] = trial.every("webhooks")
        assert (listed["waiting"], listed["problems"]) == (2, [schedule.WHY_GONE])
        box.status = lambda event: 204
        ok(trial.post("deliveries/tests", to=box.id), 202)
        assert len(box.once_all_are_in(trial)) == 3 and len(box.requests) == 4


def test_a_receiver_rests_for_as_long_as_it_asks(trial, database):
    with inbox() as box:
        box.status = lambda event: 429
        box.headers = [("Retry-After", "1800")]
        box.subscribe(trial, ENROLLED)
        before = clock.now()
        ok(trial.enrol("1"), 201)
        assert "asked Lagwise to wait" in eventually(lambda: latest_delivery(trial)["error"], 30)
    schedule.end_impossible_waits(database)
    with database.single_query() as connection:
        own = select(subscriptions.c.resting_until).where(subscriptions.c.id == box.id)
        assert before <= connection.scalar(own) - timedelta(seconds=1800) <= clock.now()


def test_retry_after_is_seconds_or_a_date_and_an_hour_at_most(monkeypatch):
    now = datetime(2030, 1, 1, tzinfo=UTC)
    monkeypatch.setattr(clock, "now", lambda: now)
    soon = format_datetime(now + timedelta(seconds=90), usegmt=True)
    expected = {"120": 120, soon: 90, "9" * 5000: 3600, "Sun Nov  6 08:49:37 1994": 0}
    expected |= {"": 0, "-5": 0, "soon": 0, "nan": 0}
    assert {given: parse_retry_after(given).total_seconds() for given in expected} == expected


def test_events_go_on_after_the_clock_steps_back(trial, database, monkeypatch):
    with inbox() as box:
        box.status = lambda event: 503
        box.subscribe(trial, ENROLLED)
        ok(trial.enrol("1"), 201)
        eventually(lambda: latest_delivery(trial)["attempts"], 30)
        box.status = lambda event: 204
        move_clock(monkeypatch, minutes=-4)
        ok(trial.enrol("2"), 201)
        assert len(box.once_all_are_in(trial)) == 2


def test_times_that_another_server_s_fast_clock_left_hold_nothing_up(trial, database):
    with inbox() as box:
        box.subscribe(trial, ENROLLED)
        later = clock.now() + timedelta(minutes=30)
        with database.write() as connection:
            connection.execute(update(subscriptions).values(resting_until=later, failures=1))
        ok(trial.enrol("1"), 201)
        with database.write() as connection:
            connection.execute(update(subscriptions).values(failures=0))
            own = update(deliveries).where(deliveries.c.subscription == box.id)
            connection.execute(own.values(due_at=later))
        assert len(box.once_all_are_in(trial)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sqlite"])
def test_many_hanging_receivers_hold_up_no_other(trial, database):
    let_go = threading.Event()
    held = []

    def hang(event):
        held.append(event)
        let_go.wait(30)
        return 204

    with inbox() as hanging, inbox() as box:
        hanging.status = hang
        for _ in range(33):
            hanging.subscribe(trial, ENROLLED)
        ok(trial.enrol("1"), 201)
        eventually(lambda: len(held) == 33, 14)
        other = trial.api.trial()
        box.subscribe(other, ENROLLED)
        ok(other.enrol("1"), 201)
        assert len(box.once_all_are_in(other)) == 1 and not hanging.requests
        let_go.set()


def test_neither_one_trial_nor_failing_receivers_take_every_place():
    def webhooks(count, trial, is_failing):
        return [schedule.DueSubscriber(trial, str(n), "webhook", is_failing) for n in range(count)]

    has_room = Courier(None, Settings()).has_room
    [healthy] = webhooks(1, "other", False)
    [failing] = webhooks(1, "other", True)
    *crowd, one_more = webhooks(65, "crowded", False)
    assert has_room(healthy, crowd) and not has_room(one_more, crowd)
    down = webhooks(32, "down", True)
    assert has_room(healthy, down) and not has_room(failing, down)


def add_recipients(trial, count):
    for number in range(count):
        request = {"id": f"r{number}", "address": f"r{number}@unit.example", "events": ENROLLED}
        ok(trial.post("recipients", **request), 201)


def count_delivered(trial):
    return len(ok(trial.get("deliveries", status="delivered"))["items"])


@pytest.mark.slow
def test_a_slow_relay_gets_each_letter_once_on_three_connections(
    own_api, new_database, monkeypatch
):
    """Two servers share the work. The relay outlasts both a lease and the wait for a command."""
    monkeypatch.setattr(schedule, "_LEASE", timedelta(seconds=1.5))
    monkeypatch.setattr(smtp, "_SECONDS_TO_ANSWER", 1.5)
    url = new_database("postgresql")
    with Mailbox().served() as mail:
        mail.is_scanning = True
        [api, _] = [own_api(url, **mail.settings, smtp_security="none") for _ in range(2)]
        trial = api.trial()
        add_recipients(trial, 5)
        ok(trial.enrol("1"), 201)
        eventually(lambda: len(mail.letters) >= 3, 30)
        threading.Event().wait(1.7)
        assert len(mail.letters) == 3
        mail.is_scanning = False
        eventually(lambda: count_delivered(trial) == 5, 30)
    assert len(mail.letters) == 5


@pytest.mark.slow
def test_a_wrong_password_rests_all_mail_and_a_retry_keeps_its_id(own_api, new_database):
    mail = Mailbox()
    account = {"smtp_security": "none", "smtp_user": "lagwise", "smtp_password": "old"}
    trial = own_api(new_database("sqlite"), **mail.settings, **account).trial()
    add_recipients(trial, 8)
    with mail.served("new", auth_require_tls=False):
        ok(trial.enrol("1"), 201)
        eventually(lambda: all(each["problems"] for each in trial.every("recipients")), 30)
        eventually(lambda: sum(x["attempts"] for x in trial.every("deliveries")) >= mail.sign_ins)
        with closing(Database(trial.api.database_url)) as database:
            assert schedule.ready_subscribers(database) == []
    assert 1 <= mail.sign_ins <= 3
    assert all("LAGWISE_SMTP_PASSWORD" in x["problems"][-1] for x in trial.every("recipients"))

    with mail.served("old", auth_require_tls=False):
        for number in range(8):
            ok(trial.post("deliveries/resends", to=f"r{number}"), 202)
        eventually(lambda: count_delivered(trial) == 8, 30)
        mail.letters.clear()
        mail.answers_to_data = ["451 Try later"]
        ok(trial.post("deliveries/tests", to="r0"), 202)
        eventually(lambda: latest_delivery(trial)["attempts"], 30)
        ok(trial.post("deliveries/resends", to="r0"), 202)
        eventually(lambda: count_delivered(trial) == 9, 30)
        ok(trial.post("deliveries/resends", to="r0", number=9), 202)
        eventually(lambda: len(mail.letters) == 3, 30)
    first, retried, asked_for_again = (letter["Message-ID"] for letter in mail.letters)
    assert first == retried != asked_for_again


@pytest.mark.parametrize(
    ("drop", "seconds", "words"),
    [(b"220-a\r\n", 0.1, "in time"), (b"220-" + b"a" * 4000 + b"\r\n", 30, "too long")],
    ids=["slow", "long"],
)
def test_a_mail_server_that_never_finishes_is_cut_off(monkeypatch, drop, seconds, words):
    monkeypatch.setattr(smtp, "_SECONDS_TO_ANSWER", seconds)
    with dripping(b"", drop, pause=0.0005, speaks_first=True) as port:
        settings = Settings(smtp_host="127.0.0.1", smtp_port=port, smtp_from="a@unit.example")
        with pytest.raises(Unreachable, match=words), mail_sender(None, settings, practice=False):
            pass
