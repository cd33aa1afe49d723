import re

import pytest

from app.common.errors import CannotStart
from app.common.settings import Settings
from app.startup import prepare
from tests.support.api import invalid, ok, refused
from tests.support.eventful import STOPPING, fill_with_a_large_effect
from tests.support.process import eventually
from tests.support.receivers import EVENTS, Mailbox, trusted_tls

pytestmark = pytest.mark.slow

UNBLINDED = ["participant.unblinded"]


def settled(trial):
    eventually(lambda: not ok(trial.get("deliveries", status="waiting"))["items"], 30)


def test_each_person_gets_just_their_events(own_api, database_url):
    with Mailbox().served() as mail:
        more = {"smtp_security": "none", "public_url": "https://trials.example"}
        api = own_api(database_url, **mail.settings, **more)
        design = STOPPING | {"allocation": {"assignment": "balanced"}}
        trial = api.trial(design, blinded=True, practice=True)
        api.with_roles("statistician", email="Stat@unit.example")
        api.with_roles("statistician", email="gone@unit.example", id="gone")
        api.with_roles("statistician", email="other@unit.example", trials=["another"])
        api.with_roles("coordinator", "pharmacist", "monitor", "admin", identity="all@unit.example")
        for name in "nobody", "other", "all":
            request = {"address": f"{name}@unit.example", "events": ["stopping.recommended"]}
            invalid(trial.post("recipients", **request), "events")
        invalid(
            trial.post("recipients", address="nobody@unit.example", events=["stock.low"]), "events"
        )
        invalid(
            trial.post("recipients", address="a@b.example\nBcc: c@d", events=UNBLINDED), "address"
        )
        wanted = {
            "stat": EVENTS[1:],
            "gone": ["stopping.recommended"],
            "all": ["stock.low", *UNBLINDED],
        }
        for name, events in wanted.items():
            ok(trial.post("recipients", address=f"{name}@unit.example", events=events), 201)
        again = trial.post("recipients", address="ALL@unit.example", events=UNBLINDED)
        refused(again, 409, "subscription-exists")
        ok(api.delete("/v1/keys/gone"))

        fill_with_a_large_effect(trial, 30)
        ok(trial.enrol(odd := "{trial} \u03a9 <b>"), 201)
        ok(trial.post("unblindings", participant=odd, reason="A reaction to zinc."))
        trial.complete()
        settled(trial)
    assert [
        x["Subject"].removeprefix(f"PRACTICE {trial.id}: ") for x in mail.to("stat@unit.example")
    ] == [
        "a stage has closed",
        "for the statistician only",
        "a participant was unblinded",
        "the trial is complete",
    ]
    [letter] = mail.to("all@unit.example")
    assert letter.get_content_type() == "text/plain" and len(mail.letters) == 5
    assert f"{odd} was unblinded" in letter.get_content()
    assert f"https://trials.example/console/trials/{trial.id}" in letter.get_content()
    assert not any(re.search("zinc|placebo|harm|benefit", x.get_content()) for x in mail.letters)
    assert "stat@" not in trial.get("bundle").text


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_a_password_goes_over_tls(own_api, new_database, tmp_path, monkeypatch, security):
    with trusted_tls(tmp_path, monkeypatch) as tls:
        options = {"tls_context": tls} if security == "starttls" else {"ssl_context": tls}
        with Mailbox().served("hush", auth_require_tls=security == "starttls", **options) as mail:
            found = []
            for password in "wrong", "hush":
                more = {
                    "smtp_security": security,
                    "smtp_user": "lagwise",
                    "smtp_password": password,
                }
                trial = own_api(new_database("sqlite"), **mail.settings, **more).trial()
                ok(
                    trial.post("recipients", id="a", address="a@unit.example", events=UNBLINDED),
                    201,
                )
                ok(trial.post("deliveries/tests", to="a"), 202)
                eventually(lambda trial=trial: trial.every("deliveries")[0]["attempts"])
                found.append(trial.every("deliveries")[0]["error"])
    assert "535" in found[0] and found[1] is None and len(mail.letters) == 1


def test_mail_waits_for_the_server_and_a_bad_address_holds_up_no_other(own_api, new_database):
    mail = Mailbox()
    mail.refused.add("bad@unit.example")
    trial = own_api(new_database("sqlite"), **mail.settings, smtp_security="none").trial()
    for name in "bad", "good":
        request = {
            "id": name,
            "address": f"{name}@unit.example",
            "events": ["participant.enrolled"],
        }
        ok(trial.post("recipients", **request), 201)
    ok(trial.enrol("1"), 201)
    eventually(lambda: all(each["problems"] for each in trial.every("recipients")))
    with mail.served():
        assert ok(trial.post("deliveries/resends", to="bad"), 202) == {"deliveries": 1}
        eventually(lambda: "refused the address" in str(trial.every("recipients")[0]["problems"]))
        eventually(lambda: mail.letters)
    assert [letter["To"] for letter in mail.letters] == ["good@unit.example"]


def test_nothing_goes_in_the_clear_unless_the_operator_says_so(own_api, new_database):
    with Mailbox().served() as mail:
        trial = own_api(new_database("sqlite"), **mail.settings).trial()
        ok(trial.post("recipients", id="a", address="a@unit.example", events=UNBLINDED), 201)
        ok(trial.post("deliveries/tests", to="a"), 202)
        [why] = eventually(lambda: trial.every("recipients")[0]["problems"])
    assert "STARTTLS" in why and not mail.letters


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ("SMTP_HOST=mail.example", "SMTP_FROM"),
        ("SMTP_HOST=m.example SMTP_FROM=a@b SMTP_USER=a", "SMTP_PASSWORD"),
        (
            "SMTP_HOST=m.example SMTP_FROM=a@b SMTP_USER=a SMTP_PASSWORD=hush SMTP_SECURITY=none",
            "TLS",
        ),
        ("SMTP_HOST=mail.example:25 SMTP_FROM=a@b", "LAGWISE_SMTP_PORT"),
        ("OUTBOUND_HOSTS=https://tms.example/hook", "hosts alone"),
    ],
)
def test_settings_that_cannot_work_stop_the_start(monkeypatch, given, named):
    for setting in given.split():
        monkeypatch.setenv(*f"LAGWISE_{setting}".split("="))
    with pytest.raises(CannotStart, match=named) as refusal:
        Settings.load()
    assert "hush" not in str(refusal.value)


def test_a_misspelt_setting_is_pointed_out(monkeypatch, new_database):
    monkeypatch.setenv("LAGWISE_SMTP_USERNAME", "hush")
    [warning] = (x for x in prepare(Settings(database_url=new_database("sqlite"))) if "Warn" in x)
    assert "Is it LAGWISE_SMTP_USER?" in warning and "hush" not in warning
