import socket
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from itertools import repeat

import pytest

from lagwise_client import LagwiseError, ResultUnknown
from tests.support.flaky import CUT_REPLY, LOSE_REPLY, flaky_proxy, problem

GATEWAY_PAGE = (502, [], b"<h1>Bad gateway</h1>")
SIGN_IN_PAGE = (200, [("Content-Type", "text/html")], b"<h1>Sign in to the network</h1>")
FEMALE = {"sex": "F"}


@pytest.fixture
def trial(sqlite_api):
    return sqlite_api.trial()


def test_someone_is_enrolled_once_whatever_goes_wrong_on_the_way(connect, trial, waits):
    faults = [LOSE_REPLY, CUT_REPLY, GATEWAY_PAGE, SIGN_IN_PAGE, problem(408, "request-timeout")]
    with flaky_proxy(trial.api.url, faults) as flaky:
        person = connect(flaky.url).trial(trial.id).enrol("A", covariates=FEMALE)
    assert (person.arm, trial.state()["enrolled"]) == (trial.person("A")["arm"], 1)
    for wait, longest in zip(waits, [0.5, 1, 2, 4, 8], strict=True):
        assert longest / 2 <= wait <= longest
    assert len({wait / 2**number for number, wait in enumerate(waits)}) > 1


@pytest.mark.parametrize(
    "then",
    [
        LOSE_REPLY,
        problem(503, "database-unavailable"),
        problem(401, "unauthorized"),
        problem(429, "queue-full"),
        (404, [], b"The proxy has no such site."),
    ],
    ids=["lost", "503", "401", "429", "404"],
)
def test_a_lost_reply_never_looks_like_a_refusal(connect, trial, waits, then):
    with flaky_proxy(trial.api.url, [LOSE_REPLY, then]) as flaky:
        client = connect(flaky.url, retries=1).trial(trial.id)
        with pytest.raises(ResultUnknown, match=r"unknown\. Send the same request again") as raised:
            client.enrol("A", covariates=FEMALE)
        assert not isinstance(raised.value, LagwiseError)
        assert trial.api.key not in repr(raised.value)
        assert trial.state()["enrolled"] == 1
        assert client.enrol("A", covariates=FEMALE).sequence == 1


def test_a_refusal_of_the_content_stands_after_a_lost_reply(connect, trial, waits):
    trial.enrol("A", sex="M")
    with flaky_proxy(trial.api.url, [LOSE_REPLY]) as flaky, pytest.raises(LagwiseError) as raised:
        connect(flaky.url).trial(trial.id).enrol("A", covariates=FEMALE)
    assert (raised.value.code, len(flaky.paths)) == ("participant-exists", 2)


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        (problem(429, "too-many-bad-keys"), "too-many-bad-keys"),
        (problem(500, "database-rejected"), "database-rejected"),
        (problem(429, "queue-full", Retry_After="3600"), "queue-full"),
        ((307, [("Location", "/elsewhere")], b""), "unexpected-reply"),
    ],
)
def test_what_would_not_pass_soon_is_not_tried_again(connect, trial, waits, reply, code):
    with flaky_proxy(trial.api.url, repeat(reply)) as flaky, pytest.raises(LagwiseError) as raised:
        connect(flaky.url).trial(trial.id).pause()
    assert (raised.value.code, len(flaky.paths), waits) == (code, 1, [])


def test_retry_after_is_honoured_as_seconds_and_as_a_date(connect, trial, waits):
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=50), usegmt=True)
    faults = [problem(503, "database-unavailable", Retry_After=when) for when in ("7", soon, "?")]
    with flaky_proxy(trial.api.url, faults) as flaky:
        assert connect(flaky.url).trial(trial.id).state().id == trial.id
    seconds, until_date, unreadable = waits
    assert 7 < seconds <= 7.5
    assert 30 < until_date <= 51
    assert unreadable <= 2


def test_another_route_s_change_is_repeated_only_if_that_is_said_to_be_safe(connect, trial, waits):
    path = f"{trial.path}/pause"
    faults = [problem(408, "request-timeout"), LOSE_REPLY, LOSE_REPLY]
    with flaky_proxy(trial.api.url, faults) as flaky:
        with pytest.raises(ResultUnknown, match="Look whether it was stored"):
            connect(flaky.url).request("POST", path, {})
        assert len(flaky.paths) == 2
        assert connect(flaky.url).request("POST", path, {}, repeatable=True)["status"] == "paused"


def test_a_service_that_is_down_has_changed_nothing(connect, waits):
    # The port is ours and nothing listens on it, so every connection is refused.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        lagwise = connect(f"http://127.0.0.1:{closed.getsockname()[1]}", retries=2)
        with pytest.raises(ResultUnknown, match="Nothing was changed"):
            lagwise.request("POST", "/v1/keys", {})
    assert len(waits) == 2
