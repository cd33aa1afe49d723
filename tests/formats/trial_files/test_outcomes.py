from dataclasses import replace
from datetime import UTC, datetime

import pytest

from app.formats.trial_files.reconciling import reconcile
from tests.support.data import real_data
from tests.support.files import outcomes, places, refusal, trial, values, workbook

HEADER = "participant,value\n"


def test_only_what_is_new_is_recorded():
    file = outcomes(HEADER + "a,1\nb,0\nC,NA\nscreened only,\n")
    result = reconcile(file, trial("A", "B", "C", stored={"A": 1, "C": 5}))
    [new] = result.new
    assert (new.row, new.person.id, new.value, new.observed) == (3, "B", 0, None)
    assert (result.unchanged, file.skipped) == (1, 2)


def test_ids_that_differ_in_zeros_are_different_people():
    file = outcomes(HEADER + "1017,2\n001017,1\n100000,3\n")
    new = reconcile(file, trial("001017", "1017", "100000")).new
    assert [(x.person.id, x.value) for x in new] == [("1017", 2), ("001017", 1), ("100000", 3)]


def test_an_id_stripped_of_its_zeros_gets_a_suggestion():
    [mistake] = refusal(reconcile, outcomes(HEADER + "1017,1"), trial("001017"))
    assert "Is it '001017'?" in mistake.detail


def test_a_number_cell_that_could_be_either_of_two_people_is_an_error():
    both, rows = trial("001017", "1017"), [["participant", "value"], [1017, 1]]
    assert "'001017'" in refusal(reconcile, outcomes(workbook(*rows)), both)[0].detail
    assert len(reconcile(outcomes(workbook(*rows, ["001017", 2])), both).new) == 2


def test_all_mistakes_come_at_once_in_row_order():
    file = outcomes("participant,value,arm\nX,1,\nA,2,none\nB,<50,\nC,,Aspirin\n,4,\n")
    assert places(refusal(reconcile, file, trial("A", "B", "C", stored={"A": 1}))) == [
        (2, "participant", "X"),
        (3, "value", "2"),
        (4, "value", "<50"),
        (5, "arm", "aspirin"),
        (6, "participant", ""),
    ]


def test_a_value_saved_again_with_15_digits_is_unchanged():
    stored = trial("A", stored={"A": 1 / 3})
    assert reconcile(outcomes(f"{HEADER}A,{1 / 3:.15g}"), stored).unchanged == 1
    assert refusal(reconcile, outcomes(f"{HEADER}A,{1 / 3:.12g}"), stored)


def test_another_date_for_a_stored_value_is_pointed_out():
    file = outcomes("participant,value,observed_at\nA,1,2026-04-03")
    people = trial("A", stored={"A": 1})
    assert len(reconcile(file, people).newly_dated) == 1
    people["a"].observed_at = datetime(2026, 4, 2, tzinfo=UTC)
    assert "another date" in reconcile(file, people).notices[0]


@pytest.mark.parametrize("arms", ["none,none", "aspirin,x", "#N/A,"])
@pytest.mark.parametrize("options", [{}, {"column": ["arm=absent"], "code": ["arm:1=unknown"]}])
def test_for_a_blinded_reader_the_arm_column_changes_nothing(arms, options):
    file = outcomes(f"participant,value,arm,Arm\nA,1,{arms}", read_arms=False, **options)
    plain = outcomes(HEADER + "A,1", read_arms=False)
    assert file.columns.unread == ["arm", "Arm"]
    assert replace(file, columns=plain.columns) == plain
    assert len(reconcile(file, trial("A")).new) == 1


LABELLED = """Screening no.,Event Name,Repeat Instance,Pain (0-10)
7,Baseline,,
7,Month 3,,4
7,Month 6,1,2
7,Month 6,2,2
8,Baseline,,
"""


def test_two_values_for_a_person_offer_the_filter():
    mistake = outcomes(LABELLED, value_column="Pain (0-10)").mistakes[0]
    assert mistake.row == 4
    assert "'4' in row 3" in mistake.detail
    assert "`where=Event Name=" in mistake.detail


@pytest.mark.parametrize("heading", ["Event Name", "redcap_event_name"])
def test_a_labelled_redcap_export(heading):
    options = {"value_column": "pain (0-10)", "where": [f"{heading}=month 6"]}
    assert values(LABELLED, **options) == {"7": 2, "8": None}


def test_a_filter_that_matches_nothing_lists_what_is_there():
    [mistake] = outcomes(LABELLED, value_column="Pain (0-10)", where=["Event Name=x"]).mistakes
    assert "'Baseline', 'Month 3', 'Month 6'" in mistake.detail


@pytest.mark.parametrize(
    ("name", "heading", "where", "expected"),
    [
        ("decimal_comma", "weight", [], {"1": 52.3, "2": 92.3, "3": 123.4, "4": 45.9}),
        ("decimal_comma", "bmi", [], {"1": 22.1, "2": 27.3, "3": 32.5, "4": 17.7}),
        (
            "repeating_instruments",
            "bp_systolic",
            ["redcap_repeat_instance=2"],
            {"1": 111, "2": None},
        ),
        ("longitudinal", "weight", [], {"100": 80, "220": 66, "304": 88}),
    ],
)
def test_real_redcap_exports(name, heading, where, expected):
    data = real_data(f"redcap/redcapr_{name}_raw.csv").read_bytes()
    assert values(data, value_column=heading, where=where) == expected
