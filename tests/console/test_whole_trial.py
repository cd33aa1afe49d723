"""A blinded three-arm trial with kits, from creation to report, through the console alone."""

import io
import json
import random
import re

from playwright.sync_api import expect
from pypdf import PdfReader

from app.features.audit.verify import recompute_bundle
from tests.support.console import Staff

ARMS = "Placebo", "Lowdose", "Highdose"


def add_people(staff):
    staff.click("People and keys")
    roles = {
        "Analyst": "Statistician",
        "Chemist": "Pharmacist",
        "Nurse": "Coordinator",
        "Auditor": "Monitor",
    }
    for name, role in roles.items():
        shown = staff.do("Add a person", {"Name": name, f"{role}:": True}, f"Add {name}")
        yield name, re.search(r"lw_\S+", shown)[0]
        staff.click("Back to the people")


def create(staff):
    staff.click(
        "Create a trial from a file", "Lagwise", "Simulate a plan", "Lagwise", "Create a trial"
    )
    staff.fill(
        {
            "Trial's id": "tablets",
            "Title": "Tablets for knee pain",
            "Kind": "A real trial",
            "Arms": "\n".join(ARMS),
            "Outcome's type": "A number",
            "Outcome's name": "Pain",
            "Which is better?": "Lower",
            "Participants in each stage": "6, 6",
            "Factors": "sex: F, M",
            "Baseline variables": "age: number",
            "Sites": "Leeds\nYork",
            "Hide the arms": "Yes",
            "Give each participant a coded kit": True,
            "Eligibility questions": "Written consent was given",
            "Format of participants' ids": "A-999",
            "Planned participants a month": "20",
        }
    )
    review = staff.click("Continue")
    assert review.index("never be changed") < 60
    assert review.index("Blinded") < review.index("Advice") < review.index("At the sites")
    staff.click("Create the real trial", "Open the trial")
    guesses = {f"{arm}: {x}": y for arm in ARMS for x, y in (("mean", "50"), ("standard", "9"))}
    guesses |= {"Months until": "1", "Simulated trials": "50"}
    staff.do("Simulate this design", guesses, "Start the simulation")
    expect(staff.page.locator("progress")).to_be_visible()


def stock(staff):
    codes = random.Random(1).sample(range(1000, 9999), 64)
    kits = {str(code): ARMS[at % 3] for at, code in enumerate(codes)}
    places = ["Leeds"] * 30 + ["York"] * 30 + [""] * 4
    rows = (f"{code},{kits[code]},{at},2099-01-31" for code, at in zip(kits, places, strict=True))
    staff.click("Load kits")
    staff.upload("kits.csv", "\n".join(["Kit number,Arm,Site,Expiry", *rows]))
    staff.click("Continue", "Load 64 kits", "See the stock")
    spare = {"Kits' codes": "\n".join([*kits][60:63]), "Site": "York"}
    staff.do("Place kits at a site", spare, "Move 3 kits")
    staff.click("See the stock")
    broken = {"Kits' codes": [*kits][63], "Reason": "The box was wet."}
    staff.do("Mark kits as damaged", broken, "Mark 1 kit")
    return kits


def randomize(staff, number):
    """Three clicks from the trial's page."""
    staff.home()
    answers = {
        "Participant's id": f"K-{number:03}",
        "Site": ("Leeds", "York")[number % 2],
        "Sex": "FM"[number // 2 % 2],
        "Age": str(40 + number),
        "Written consent": "Yes",
    }
    slip = staff.do("Randomize", answers, f"Randomize K-{number:03}")
    assert "JST" in slip
    assert not re.search("|".join(ARMS), staff.page.content())
    return re.search(r"Kit\s+(\d+)", slip)[1]


def follow_up(staff, kit):
    assert "K-002" in staff.click("Back to the trial", "Overdue outcomes")
    staff.home()
    staff.do("Record an outcome", {"Participant's id": "K-001", "Pain": "440"}, "Confirm")
    staff.click("See their record")
    staff.do("Correct the outcome", {"Pain": "44", "Reason": "A slip."}, "Confirm")
    staff.click("See their record")
    staff.do(
        "Correct baseline details", {"Age": "unknown", "Reason": "Not in the notes."}, "Confirm"
    )
    staff.click("See their record")
    new_kit = re.search(
        r"Kit\s+(\d+)", staff.do("Replace the kit", {"Reason": "Lost."}, "Confirm")
    )[1]
    history = staff.click("See their record")
    assert "from 440 to 44" in history and f"{new_kit} in place of {kit}" in history
    for task in "Take back the outcome", "Change the site", "Record a withdrawal":
        staff.click(task)
        staff.page.go_back()
    staff.home()
    staff.click("Upload outcomes")
    staff.upload("pain.csv", "participant,value\nK-002,fifty")
    assert "Row 2" in staff.click("Continue")
    staff.upload(
        "pain.csv",
        "participant,value\n" + "\n".join(f"K-{x:03},{x * 37 % 23}" for x in range(2, 9)),
    )
    staff.click("Continue", "Record 7 outcomes", "Back to the trial", "Find a participant")
    staff.fill({"Participant's id": "k2"})
    assert "K-002" in staff.click("Find")
    return new_kit


def direct(staff):
    staff.click("Close the stage", "Close stage 2", "Back to the trial")
    amendment = {"Follow-up stages": "2", "Reason": "Visits are slow."}
    staff.do("Amend the trial", amendment, "Make amendment 1")
    assert "Follow-up went from 1 to 2" in staff.click("Back to the trial", "Design")
    staff.home()
    staff.do("Add sites", {"New sites": "Hull", "Reason": "Approved."}, "Add sites")
    assert "8 of 8" in staff.click("Back to the trial", "Dashboard")
    assert not re.search("|".join(ARMS), staff.click("Results by arm"))
    assert ARMS[2] in staff.click("Show the results by arm")
    staff.click("Back to the trial", "Complete the trial", "Continue")
    staff.fill({"To confirm": "tablets"})
    staff.click("Complete the trial", "Get the report")


def test_each_role_in_turn(own_api, new_database, browser):
    api = own_api(new_database("sqlite"))
    staff = Staff(browser, api.url)
    staff.become(api.key, trial=False)
    keys = dict(add_people(staff))
    staff.become(keys["Analyst"], trial=False)
    create(staff)
    simulation = staff.page.url

    staff.become(keys["Chemist"])
    kits = stock(staff)
    staff.become(keys["Nurse"])
    given = [randomize(staff, number) for number in range(1, 9)]
    new_kit = follow_up(staff, given[0])
    assert len({*given, new_kit}) == 9 and kits[new_kit] == kits[given[0]]

    staff.click("Lagwise", "tablets", "Emergency unblinding")
    staff.fill({"Participant's id": given[2], "Reason": "Admitted with liver failure."})
    staff.click("Continue")
    staff.fill({"Type the participant's id again": "K-003"})
    assert kits[given[2]] in staff.click("Show the treatment")

    staff.become(keys["Chemist"])
    staff.click("What to dispense")
    assert kits[given[4]] in staff.click("K-005")

    staff.become(keys["Analyst"])
    staff.page.goto(simulation)
    expect(staff.page.locator("main")).to_contain_text("type I error", timeout=60_000)
    staff.seen.discard(next(x for x in staff.seen if x.startswith("Simulation tablets")))
    staff.click("Lagwise", "Simulations", "tablets-")
    staff.home()
    staff.do("Pause enrolment", {}, "Pause enrolment")
    staff.click("Back to the trial", "Stop enrolment for good")
    staff.home()
    staff.do("Resume enrolment", {}, "Resume enrolment")
    staff.home()
    direct(staff)
    report = PdfReader(io.BytesIO(staff.download("End-of-trial report")))
    assert "Tablets for knee pain" in report.pages[0].extract_text()
    verification, recomputed = recompute_bundle(json.loads(staff.download("Bundle")))
    assert (verification.holds, verification.assignments) == (True, 8)
    assert not recomputed.amendments[0].results_read

    staff.become(keys["Auditor"])
    assert not re.search("|".join(ARMS), staff.click("Audit trail"))
    staff.page.get_by_label("What happened").select_option(label="Unblinded in an emergency")
    assert staff.click("Filter").count("Reason:") == 1
    staff.home()
    assert "The trial verifies" in staff.click("Verify the trial", "Verify")

    staff.become(api.key, trial=False)
    staff.click("People and keys", re.compile("^Revoke$"))
    staff.click("Revoke the access of Analyst", "Back to the people")
    assert "Revoked Analyst" in staff.click("Who was added")
    assert staff.faults == []
