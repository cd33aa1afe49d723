"""A four-arm trial that is proposed, loses an arm and gains one, through the console."""

import io
import json
import re
from itertools import accumulate
from math import sqrt

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from app.features.audit.verify import recompute_bundle
from tests.support.api import Trial, ok
from tests.support.changing_arms import fill
from tests.support.console import Staff

MEANS = {"placebo": "0", "low": "0", "mid": "0", "high": "1"}


def propose(staff):
    staff.click("Create a trial")
    staff.fill(
        {
            "Trial's id": "tablets",
            "Title": "Three doses for walking",
            "Kind": "A real trial",
            "Arms": "\n".join(MEANS),
            "Outcome's type": "A number",
            "Which is better?": "Higher",
            "Participants in each stage": "60, 60",
            "Most arms that the trial may ever have": "5",
            "Hide the arms": "No",
            "A stage closes": "By hand",
        }
    )
    staff.click("Continue")
    expected = {f"{arm}: mean": mean for arm, mean in MEANS.items()}
    expected |= {f"{arm}: standard": "1" for arm in MEANS}
    expected |= {"Participants a month": "5", "Months until": "1", "Simulated trials": "200"}
    staff.do("Propose a design", expected, "Start the search")
    expect(staff.page.locator("progress")).to_be_visible()
    expect(staff.page.locator("figure")).to_contain_text("Conventional", timeout=120_000)
    assert "The recommended design is" in staff.look()


def create_from_a_proposal(staff, api):
    [job] = ok(api.get("/v1/simulations"))["items"]
    proposals = ok(api.get(f"/v1/simulations/{job['id']}"))["proposals"]
    chosen = next(each for each in proposals if "dropping arms" in each["name"])
    staff.click(chosen["description"], "Create the real trial tablets", "Open the trial")
    trial = Trial(api, "tablets")
    assert trial.state()["design"] == chosen["design"]
    return trial


def lose_an_arm(staff, trial):
    """At the first look with 60 people, `low` has a z near -1.5, and the other two near 2."""
    design = trial.state()["design"]
    enrolled = next(total for total in accumulate(design["stages"]) if total >= 60)
    se = sqrt(8 / enrolled)
    effects = {"placebo": 0, "low": -1.5 * se, "mid": 2 * se, "high": 2 * se}
    for stage, size in enumerate(design["stages"], start=1):
        fill(trial, size, effects=effects)
        staff.home()
        closed = staff.click("Close the stage", f"Close stage {stage}")
        if trial.state()["enrolled"] == enrolled:
            break
    dashboard = staff.click("Back to the trial", "Dashboard")
    assert not re.search(r"\blow\b", closed + dashboard)

    results = staff.click("See if an arm is to be dropped", "Show the results by arm")
    assert "randomized to low until the drop is confirmed" in results
    review = staff.click("Review the drop")
    staff.click("Make amendment 1", "Back to the trial")
    saved = sum(design["stages"]) - sum(trial.state()["design"]["stages"])
    assert saved > 0 and f"This saves {saved} places" in review
    assert "no longer assured" not in review


def gain_an_arm(staff, trial):
    answers = {"New arm's name": "new", "New arm's label": "Slow release", "Reason": "It is ready."}
    assert "Slow release was added" in staff.do("Amend the trial", answers, "Make amendment 2")
    design = staff.click("Back to the trial", "Design")
    assert "low, after stage" in design and "Slow release, after stage" in design
    staff.home()
    staff.click("Simulate this design")

    effects = {"placebo": 0, "mid": 0.3, "high": 1, "new": 0.5}
    fill(trial, 12, effects=effects)
    staff.home()
    assert "No arm is due" in staff.click("Results by arm", "Show the results by arm")
    return effects


def review_the_size(staff, trial):
    planned = sum(trial.state()["design"]["stages"])
    staff.home()
    staff.click("Review the size")
    staff.fill({"Effect": "0.7", "Power": "0.9"})
    # Its findings have the title of its form, and must be looked at too.
    staff.seen = {kind for kind in staff.seen if not kind.startswith("Review the size")}
    assert "the trial needs" in staff.click("Review the size")
    staff.click("Prepare this amendment", "Make amendment 3", "Back to the trial")
    assert sum(trial.state()["design"]["stages"]) > planned


@pytest.mark.slow
def test_a_proposed_trial_changes_its_arms_and_verifies(own_api, new_database, browser):
    api = own_api(new_database("sqlite"))
    staff = Staff(browser, api.url)
    staff.become(api.key, trial=False)
    propose(staff)
    trial = create_from_a_proposal(staff, api)
    lose_an_arm(staff, trial)
    effects = gain_an_arm(staff, trial)
    review_the_size(staff, trial)

    fill(trial, 30, effects=effects)
    staff.click("Complete the trial")
    staff.fill({"Reason": "The funding has ended."})
    staff.click("Continue")
    staff.fill({"To confirm": "tablets"})
    staff.click("Complete the trial", "Get the report")
    report = PdfReader(io.BytesIO(staff.download("End-of-trial report")))
    text = " ".join(" ".join(page.extract_text() for page in report.pages).split())
    assert "low was dropped by plan" in text and "Slow release was added" in text
    verification, recomputed = recompute_bundle(json.loads(staff.download("Bundle")))
    assert verification.holds
    assert [amendment.by_plan for amendment in recomputed.amendments] == [True, False, False]

    staff.home()
    staff.click("Audit trail")
    staff.page.get_by_label("What happened").select_option(label="Trial amended")
    trail = staff.click("Filter")
    assert "low is dropped by plan" in trail and "the arm Slow release is added" in trail
    staff.home()
    assert "The trial verifies" in staff.click("Verify the trial", "Verify")
    assert staff.faults == []
