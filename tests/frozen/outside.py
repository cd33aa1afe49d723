"""The other systems, as a frozen release meets them.

Nothing is called and nothing runs by itself, so that every replay finds the same. The tests with
real servers are in tests/features.
"""

import re

import httpx

from tests.frozen.inside import TIMED_WORK, redcap_client, redcap_link
from tests.support.redcap import GROUP, READY, TOKEN, StandIn, field
from tests.support.redcap_visits import BASELINE, MONTH_3, MONTH_6, WEEK_6, VisitsProject

REDCAP = "https://redcap.example/api/"
VISITS_REDCAP = "https://redcap.example/visits/api/"
SOON, LATER, BANNED = "a-week-later", "a-month-later", "banned"
SETTINGS = {
    "outbound_hosts": "tms.example,redcap.example",
    "smtp_host": "mail.example",
    "smtp_from": "lagwise@unit.example",
}


def cut_off(monkeypatch):
    for kind in TIMED_WORK:
        monkeypatch.setattr(kind, "_serve", lambda _: None)
    monkeypatch.setattr(redcap_client, "SECONDS_A_REQUEST", 0)
    transport = httpx.MockTransport(_answer)
    monkeypatch.setattr(
        redcap_link, "outbound_client", lambda *_, **__: httpx.Client(transport=transport)
    )


def _answer(request):
    """The token says at which moment the project stands. It forgets what is written."""
    body = request.content.decode()
    if f"token={BANNED}" in body:
        return httpx.Response(429, text="Your IP address has been banned.")
    project = _with_visits(body) if request.url == VISITS_REDCAP else _classic(body)
    status, _, content = project.answer(request, re.sub(f"{SOON}|{LATER}", TOKEN, body).encode())
    return httpx.Response(status, content=content)


def _classic(body):
    project = StandIn()
    is_later = f"token={LATER}" in body
    for number in range(1, 13 if is_later else 9):
        site = "south" if number % 3 == 0 else "north"
        values = {"sex": "12"[number % 2], "pain": f"{40 + number},5", GROUP: site}
        project.save(f"{number:03}", READY | values)
    project.save("unanswered", READY, consent="")
    scores = {} if TOKEN in body else {1: "4", 2: "999", 3: "6.5" if is_later else ""}
    for number, score in scores.items():
        project.save(f"{number:03}", score=score, seen_on="2025-01-06", follow_up_complete="2")
    if is_later:
        project.save("001", score="5", pain="12")
    return project


def _with_visits(body):
    project = VisitsProject()
    project.groups = {"north": "North", "south": "South"}
    project.dictionary.insert(6, field("pregnant", "screening", "yesno", shown_if="[sex] = '2'"))
    project.dictionary += [
        field("days_followed", "follow_up", validation="integer"),
        field("died_on", "follow_up", validation="date_ymd"),
    ]
    for number in range(1, 7):
        record = f"{number:03}"
        answers = {"sex": "2", "pregnant": "0"} if number % 2 else {"sex": "1"}
        answers[GROUP] = "south" if number % 3 == 0 else "north"
        project.save(record, READY | answers, redcap_event_name=BASELINE)
        if TOKEN in body:
            continue
        project.visit(record, WEEK_6, score=str(number), seen_on="2025-02-17")
        month_3 = {"falls": str(number % 2), "days_followed": "91", "alive": "2"}
        project.visit(record, MONTH_3, score=str(9 - number), seen_on="2025-04-07", **month_3)
        if f"token={LATER}" not in body:
            continue
        # The fifth person's count falls, which contradicts the earlier report.
        month_6 = {"falls": str(number % 5), "days_followed": "182", "alive": "2"}
        if number == 2:
            month_6 |= {"alive": "1", "died_on": "2025-06-01"}
        month_6["injured"] = str(number % 2)
        project.visit(record, MONTH_6, score=str(number % 4), seen_on="2025-07-07", **month_6)
    return project
