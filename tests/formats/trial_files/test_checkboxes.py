import pytest

from tests.support.files import BINARY, noticed, outcomes, participants, values

RAW = """record_id,arm,baseline_complete,event___1,note,visit_complete,exit_complete
1,none,2,1,,0,2
2,none,2,0,,0,2
3,none,0,0,,2,0
4,none,2,0,,1,2
"""
LABELLED = """Record ID,arm,Complete?,Event (choice=Stroke),Complete?,Complete?
1,none,Complete,Checked,Incomplete,Complete
2,none,Complete,Unchecked,Incomplete,Complete
3,none,Incomplete,Unchecked,Complete,Incomplete
4,none,Complete,Unchecked,Unverified,Complete
"""


@pytest.mark.parametrize(
    ("file", "heading"),
    [
        (RAW, "event___1"),
        (LABELLED, "Event (choice=Stroke)"),
        (LABELLED.replace("Event (choice=Stroke)", "stroke"), "stroke"),
    ],
    ids=["raw", "labelled", "renamed"],
)
def test_an_unchecked_box_on_an_incomplete_form_is_no_outcome_yet(file, heading):
    assert list(values(file, BINARY, value_column=heading).values()) == [1, None, 0, 0]
    read = participants(file, BINARY, value_column=heading)
    assert [row.value for row in read.rows] == [1, None, 0, 0]
    assert noticed(read, "incomplete form: 3.")
    assert noticed(read, "unverified: 5.")


@pytest.mark.parametrize(
    ("status", "expected"), [("", [1, 0, 0, 0]), ("exit_complete", [1, 0, None, 0])]
)
def test_the_forms_status_can_be_chosen_or_left_unread(status, expected):
    read = values(RAW, BINARY, value_column="event___1", column=[f"form_status={status}"])
    assert list(read.values()) == expected


def test_a_checkbox_with_no_status_of_its_form_gets_a_notice():
    read = outcomes("record_id,event___1\n1,0", BINARY, value_column="event___1")
    assert noticed(read, "a form that is not filled in gives the same")


def test_a_no_that_someone_entered_counts_on_any_form():
    assert values("record_id,value,visit_complete\n1,0,0", BINARY) == {"1": 0}
