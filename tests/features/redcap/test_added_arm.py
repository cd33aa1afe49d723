"""A link that writes arms to REDCap, when the trial gains an arm."""

import pytest

from tests.support.api import ok
from tests.support.changing_arms import amend
from tests.support.console import Reader
from tests.support.redcap import MAPPING, READY, link, linked, read

pytestmark = [pytest.mark.slow, pytest.mark.any_database]

DESIGN = {
    "analysis": {"planned_arms": 3},
    "allocation": {"objective": "equal", "assignment": "blocks", "block_sizes": [2]},
    "factors": {"sex": ["F", "M"]},
}


def note_codes(reply):
    return [note["code"] for note in ok(reply, 201)["notes"]]


def test_the_link_waits_for_a_choice_and_never_takes_the_name_for_a_code(api, project):
    trial = api.trial(DESIGN)
    linked(trial, project)
    # In REDCap, "b" is the code of the placebo.
    answers = {"id": "1", "reason": "As planned.", "add_arm": "b"}
    review = Reader(api).review(f"trials/{trial.id}/amend", answers)
    assert "has a choice whose label is 'b'" in review.text
    assert "redcap-needs-arm-code" in note_codes(amend(trial, add_arm="b"))
    for record in "123":
        project.save(record, READY)
    assert "The field has no choice for 'b'. Add one" in trial.post("redcap/reads").text
    assert trial.state()["enrolled"] == 0

    [field] = [each for each in project.dictionary if each["field_name"] == "arm"]
    field["select_choices_or_calculations"] += " | c, B"
    read(trial)
    written = {
        person["arm"]: project.cell(person["id"], "arm") for person in trial.every("participants")
    }
    assert written == {"zinc": "a", "placebo": "b", "b": "c"}


def test_a_text_field_that_holds_codes_needs_one_for_the_new_arm(api, project):
    trial = api.trial(DESIGN)
    ok(amend(trial, add_arm="2"), 201)
    arm = {"field": "kit", "codes": {"1": "placebo", "2": "zinc"}}
    refusal = link(trial, project, MAPPING | {"write_back": {"arm": arm}})
    assert "The mapping has no code for '2'" in refusal.text


def test_a_text_field_with_no_codes_takes_the_new_name_with_no_warning(api, project):
    trial = api.trial(DESIGN)
    linked(trial, project, MAPPING | {"write_back": {"arm": {"field": "kit"}}})
    assert "redcap-needs-arm-code" not in note_codes(amend(trial, add_arm="new"))
    for record in "123":
        project.save(record, READY)
    read(trial)
    assert {project.cell(record, "kit") for record in "123"} == {"zinc", "placebo", "new"}
