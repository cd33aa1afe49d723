"""Events and REDCap, set up and looked after in Chromium."""

import re

import yaml

from tests.support.api import ok
from tests.support.console import Reader, Staff
from tests.support.process import eventually
from tests.support.receivers import Mailbox, inbox
from tests.support.redcap import READY, TOKEN, StandIn, read
from tests.support.redcap_visits import VISITS_DESIGN, VISITS_MAPPING, WEEK_6, VisitsProject


def set_up_events(staff, box):
    staff.click("E-mail and webhooks")
    ticks = {"A participant is randomized": True}
    shown = staff.do("Add a webhook", {"URL": box.url} | ticks, "Add")
    box.secret = re.search(r"whsec_\S+", shown)[0]
    staff.page.reload()
    assert "whsec_" not in staff.look()
    staff.click("Back to e-mail and webhooks")
    staff.do("Send e-mail to someone", {"E-mail address": "safety@unit.example"} | ticks, "Add")
    staff.click("Back to e-mail and webhooks", "Send a test", "Send a test")


def set_up_redcap(staff, project):
    staff.click("REDCap", "Set up the link")
    outline = staff.page.get_by_label("Mapping").input_value()
    staff.fill({"The API's URL": project.url, "API token": TOKEN})
    assert TOKEN not in staff.page.evaluate("JSON.stringify(sessionStorage)")
    assert "The project has no field 'outcome'" in staff.click("Continue")
    staff.fill({"Mapping": outline.replace("field: outcome", "field: score")})
    review = staff.click("Continue")
    assert "1 is M; 2 is F" in review and "randomized at once, for good: '001'" in review
    assert TOKEN not in staff.page.content()
    assert f"{staff.url}/redcap-trigger/" in staff.click("Link the project")


def test_a_statistician_connects_a_trial_and_a_coordinator_confirms_a_change(
    own_api, new_database, browser
):
    with StandIn().served() as project, Mailbox().served() as mail, inbox() as box:
        more = {"outbound_hosts": "127.0.0.1", "smtp_security": "none", **mail.settings}
        api = own_api(new_database("sqlite"), **more)
        trial, staff = api.trial(id="tablets"), Staff(browser, api.url)
        project.save("001", READY)
        project.save("002", READY, sex="")
        staff.become(api.with_roles("statistician").key)
        set_up_events(staff, box)
        staff.home()
        set_up_redcap(staff, project)
        eventually(lambda: box.requests and len(mail.letters) == 2)
        staff.home()
        assert "001" in staff.click("E-mail and webhooks", "What was sent")
        staff.click(
            "Send again", "Send it again", "Back to e-mail and webhooks", "Remove", "Stop sending"
        )
        assert box.taken[0]["data"]["participant"] == "001"

        for score in "45":
            project.save("001", score=score, follow_up_complete="2")
            read(trial)
        assert "To look at: 2" in staff.become(api.with_roles("coordinator").key)
        assert "The outcome is 5 in REDCap, and 4 here." in staff.click("REDCap", "Decide")
        staff.fill({"Which is right": "REDCap is right", "Reason": "Checked against the notes."})
        staff.click("Confirm", "Back to REDCap's link")
        assert trial.person("001")["outcome"]["value"] == 5

        project.fault = lambda form: (429, "Your IP address has been banned.")
        staff.click("Read REDCap now", "Read REDCap now")
        assert "has banned" in staff.click("Cancel")
        project.fault = lambda form: None
        staff.click("Read REDCap now")
        staff.fill({"lifted the ban": True})
        assert "Records read: 2" in staff.click("Read REDCap now")
        staff.become(api.with_roles("monitor").key)
        assert "the link to project 41 of REDCap at 127.0.0.1 was added" in staff.click(
            "Audit trail"
        )
    assert staff.faults == []


def test_readouts_and_harms_are_linked_and_decided_in_the_console(calling_api, monkeypatch):
    monkeypatch.setattr("app.features.redcap.client.SECONDS_A_REQUEST", 0)
    api = calling_api("sqlite")
    trial = api.trial(VISITS_DESIGN)
    reader = Reader(api)
    pages = f"trials/{trial.id}/redcap"
    outline = yaml.safe_load(reader.get(f"{pages}/link").values["mapping"])
    assert list(outline["readouts"]) == ["week_6", "month_3"]
    assert outline["secondary"] == {"injury": {"field": "injury"}}

    with VisitsProject().served() as project:
        project.screen("001")
        mapping = yaml.safe_dump(VISITS_MAPPING | {"secondary": {}})
        review = reader.review(f"{pages}/link", url=project.url, token=TOKEN, mapping=mapping)
        assert "Pain at six weeks score in week_6_arm_1" in review.text
        assert "Injury Not fetched" in review.text
        assert "The project is linked." in reader.send(review).text
        assert "add “injury” under “secondary:”" in reader.get(f"{pages}/link").text
        read(trial)
        for score in "45":
            project.visit("001", WEEK_6, score=score)
            read(trial)

        page = reader.get(pages)
        assert "The link does not fetch the safety outcome 'Injury'." in page.text
        assert "The readout 'Pain at six weeks' is 5 in REDCap, and 4 here." in page.text
        [decision] = [address for address in page.links if "redcap/decide" in address]
        reader.send(reader.get(decision), take="take", reason="Checked.")
        assert trial.person("001")["readouts"]["week_6"]["value"] == 5
        ok(trial.post("redcap/removal"))
