"""Every page, with every role. A new page fails here until it is given a place in WHO."""

import re

import pytest

from app.console.site import PAGES
from tests.support.api import ok
from tests.support.console import Reader
from tests.support.eventful import eventful_trial

ROLES = {"a": "admin", "s": "statistician", "c": "coordinator", "p": "pharmacist", "m": "monitor"}
OPEN = {"SignIn", "GoToProvider", "BackFromProvider"}
WHO = {
    name: who
    for who, names in {
        "ascpm": "Start SignOut NotFoundPage",
        "a": "People AddPerson Revoke KeyTrail",
        "s": """CreateTrial CreateTrialFromFile SimulateFile SimulateTrial Simulations Simulation
            SimulateNewTrial SimulateNewTrialFromFile ProposeNewTrial ProposeNewTrialFromFile
            CreateTrialFromProposal
            Results ClosedReportNow CloseStage Amend AddSites Pause Resume Stop Complete
            Subscribers AddRecipient AddWebhook Deliveries SendTest SendAgain RemoveSubscriber
            LinkRedcap UnlinkRedcap PauseSite ResumeSite""",
        "c": """Randomize RecordOutcome CorrectOutcome RetractOutcome UploadOutcomes
            CorrectBaseline ChangeSite ChangeStatus DecideFinding
            RecordDeviation CorrectDeviation CountScreened""",
        "p": """Dispense StockPage KitsPage LoadKits MoveKits DamageKits QuarantineKits
            ReleaseKits DateKits""",
        "cp": "ReplaceKit",
        "scp": "Unblind",
        "sm": "Trail Verify",
        "sc": "ReadRedcap",
        "scm": "Overdue Dashboard RedcapPage Deviations ReviewSize",
        "scpm": "TrialPage Participants ParticipantPage Reports DesignPage Screening",
    }.items()
    for name in names.split()
}
SIGNED_IN = [page for page in PAGES if page.__name__ not in OPEN]
# These name the arms, and give nobody's away.
OF_THE_DESIGN = {"DesignPage", "SimulateTrial", "LoadKits"}
FOR_THE_PHARMACIST = {"Dispense", "StockPage", "KitsPage"}
MARKUP = "<script>\"'&{{7*7}}</textarea><img src=x>"


def address(page, trial):
    return page.path.replace("{trial}", trial).replace("{rest:path}", "no/such")


def test_every_page_is_known_here():
    assert sorted(page.__name__ for page in PAGES) == sorted([*WHO, *OPEN])


def test_no_page_is_open_without_a_session_and_the_api_takes_no_cookie(sqlite_api):
    trial, stranger = sqlite_api.trial(), Reader(sqlite_api, signed_in=False)
    stranger.http.headers["Authorization"] = f"Bearer {sqlite_api.key}"
    for page in SIGNED_IN:
        for method in "GET", "POST":
            reply = stranger.http.request(method, f"/console/{address(page, trial.id)}".rstrip("/"))
            assert reply.url.path == "/console/sign-in", page
    reader = Reader(sqlite_api)
    cookie = {"Cookie": f"lagwise_session={reader.http.cookies['lagwise_session']}"}
    assert reader.http.get(trial.path, headers=cookie).status_code == 401


@pytest.mark.slow
def test_a_role_gets_just_its_pages_and_nothing_leaks_or_changes(api):
    trial = eventful_trial(api, blinded=True, kits=True)
    outcome = f"{trial.person('P003')['outcome']['value']:.8f}"[:-1]
    for letter, role in ROLES.items():
        reader, before = Reader(api.with_roles(role)), trial.state()["audit"]["entries"]
        for page in SIGNED_IN:
            name, path = page.__name__, address(page, trial.id)
            shown = reader.get(path, id="P003", participant="P003")
            forged = reader.http.post(shown.url, data={"file": "data", "reviewed": "", "csrf": "0"})
            assert forged.status_code in (403, 404), name
            assert (shown.status == 403) == (letter not in WHO[name]), (role, name)
            assert shown.status in (200, 403, 404), (role, name, shown.text)
            headers = shown.reply.headers
            assert headers["cache-control"] == "no-store"
            assert "default-src 'none'" in headers["content-security-policy"]
            assert "unsafe" not in headers["content-security-policy"]
            if name not in OF_THE_DESIGN | FOR_THE_PHARMACIST or shown.status == 403:
                assert not re.search("zinc|placebo", shown.reply.text), (role, name)
            assert letter != "p" or outcome not in shown.text, name
        # Looking at pages puts nothing on the trail but the pharmacist's reads of arms.
        assert trial.state()["audit"]["entries"] - before == len(FOR_THE_PHARMACIST) * (
            letter == "p"
        )
        for menu in reader.get(), reader.get(f"trials/{trial.id}"):
            own = [link for link in menu.links if "/trials/" not in link or trial.id in link]
            assert [link for link in own if reader.get(link).status != 200] == []


@pytest.mark.parametrize(
    ("role", "files"),
    [
        ("coordinator", "open participants"),
        ("monitor", "open participants trail"),
        ("pharmacist", "open participants kits"),
    ],
)
def test_a_role_gets_just_its_files(sqlite_api, role, files):
    trial = sqlite_api.trial(blinded=True, kits=True)
    reader = Reader(sqlite_api.with_roles(role))
    page = reader.get(f"trials/{trial.id}/reports")
    assert [values["file"] for _, values in page.forms[1:]] == files.split()
    for file in {"closed", "data", "bundle", "supplement", "kits", "trail"} - {*files.split()}:
        assert reader.send(page, {"file": file}).status == 403


@pytest.mark.slow
def test_a_key_for_one_trial_or_site_reaches_no_other(api):
    own, other = eventful_trial(api), api.trial()
    reader = Reader(
        api.with_roles("coordinator", "pharmacist", "monitor", trials=[own.id], sites=["south"])
    )
    assert other.id not in reader.get().text
    for page in (page for page in PAGES if "{trial}" in page.path):
        assert reader.get(address(page, other.id)).status == 403
        shown = reader.get(address(page, own.id), id="P001")
        assert "P002" not in shown.text and "P010" not in shown.text, page
    assert reader.get(f"trials/{own.id}/participant", id="P001").status == 404
    assert "S1" in reader.get(f"trials/{own.id}/trail").text


def test_a_history_is_found_for_any_id_and_holds_nobody_else_s(api):
    trial, reader = api.trial({"factors": {"participant": ["x"], "previous": ["x"]}}), Reader(api)
    ids = ["x", "\u03a9-\u4e2d \U0001f600", 'a\\","participant":"x', "x%"]
    for name in ids:
        ok(
            trial.post("participants", id=name, covariates={"participant": "x", "previous": "x"}),
            201,
        )
    for number, name in enumerate(ids, 1):
        history = reader.get(f"trials/{trial.id}/participant", id=name).text
        assert re.findall(r"Randomized: number (\d)", history) == [str(number)]


@pytest.mark.slow
def test_users_text_stays_text(sqlite_api):
    design = {
        "arms": ["a", MARKUP],
        "factors": {MARKUP: [MARKUP, "b"]},
        "outcome": {"type": "continuous", "better": "lower", "name": MARKUP},
        "secondary": {f"2{MARKUP}": {"type": "binary", "better": "lower"}},
    }
    trial = sqlite_api.trial(
        design, title=MARKUP, sites=[MARKUP, "b"], eligibility={MARKUP: MARKUP}
    )
    reader, top = Reader(sqlite_api), f"trials/{trial.id}"
    answers = {
        "id": MARKUP,
        "site": MARKUP,
        f"covariates.{MARKUP}": MARKUP,
        f"eligibility.{MARKUP}": "yes",
    }
    assert MARKUP in reader.do(f"{top}/randomize", answers).text
    ok(trial.correct("status", MARKUP, status="withdrawn", reason=MARKUP))
    ok(trial.outcome(MARKUP, 1, outcome=f"2{MARKUP}"), 201)
    ok(trial.post("deviations", id=MARKUP, participant=MARKUP, reason=MARKUP), 201)
    ok(trial.post("screening", site=MARKUP, not_eligible=1, declined=0, other=0))
    query = dict.fromkeys(["id", "participant", "q", "site"], MARKUP) | {"outcome": f"2{MARKUP}"}
    for page in SIGNED_IN:
        shown = reader.get(address(page, trial.id), **query)
        assert shown.reply.text.count("<script") == 1 and "img" not in shown.tags, page
        assert shown.status < 500
