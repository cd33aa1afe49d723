import pytest

from tests.support.data import real_data
from tests.support.files import design_with, noticed, participants, places, refusal

ENDS = ["2026-01-31", "2026-02-28"]
DATED = "arm,value,enrolled_at,observed_at\n"


def timings(file, **options):
    return [(row.stage, row.delay) for row in participants(file, **options).rows]


def test_stages_and_delays_as_stated():
    file = "arm,value,stage,delay\nnone,1,1,2\nnone,,2.0,\nnone,NA,3,1"
    assert timings(file) == [(1, 2), (2, None), (3, None)]


def test_with_neither_there_is_one_stage_and_a_notice():
    assert timings("arm,value\nnone,1\nnone,") == [(1, 0), (1, None)]
    assert "stage 1 with no delay" in participants("arm,value\nnone,1").notices[0]


def test_stages_without_delays_need_saying_so():
    file = "arm,value,stage\nnone,1,2"
    assert "`column=delay=`" in refusal(participants, file)[0].detail
    assert timings(file, column=["delay="]) == [(2, 0)]


def test_a_stage_takes_in_the_whole_of_its_last_day():
    rows = [
        "none,1,2026-01-31 23:59,2026-01-31",
        "none,1,2026-01-31,2026-02-01",
        "none,1,2026-02-01,2026-09-01",
        "none,,2026-03-01,",
    ]
    assert timings(DATED + "\n".join(rows), stage_end=ENDS) == [(1, 0), (1, 1), (2, 1), (3, None)]


def test_a_last_day_is_a_day_in_the_time_zone():
    file = DATED + "none,,2026-02-01T02:00Z,"
    assert timings(file, stage_end=ENDS) == [(2, None)]
    assert timings(file, stage_end=ENDS, timezone="America/Chicago") == [(1, None)]


@pytest.mark.parametrize(
    ("row", "ends", "column", "says"),
    [
        ("none,1,2026-01-10,2026-01-09", ENDS, "observed_at", "before the participant"),
        ("none,1,2026-01-10,", ENDS, "observed_at", "Give the date"),
        ("none,1,,2026-01-10", ENDS, "enrolled_at", "Give the date"),
        ("none,,2026-04-01,", [*ENDS, "2026-03-31"], "enrolled_at", "last that enrols"),
        ("none,,2026-01-31,", ["2026-01-31 12:00"], "enrolled_at", "closed during this day"),
        ("none,1,2026-01-10,2062-01-20", ENDS, "observed_at", "in the future"),
        ("none,,2027-01-10,", ENDS, "enrolled_at", "in the future"),
        ("none,,1970-01-01,", ENDS, "enrolled_at", "decades before"),
    ],
)
def test_dates_that_give_no_stage_or_delay(row, ends, column, says):
    [mistake] = refusal(participants, DATED + row, stage_end=ends)
    assert (mistake.row, mistake.column) == (2, column)
    assert says in mistake.detail


@pytest.mark.parametrize(
    ("row", "says"),
    [
        ("none,1,2026-01-10,2062-01-20", "in the future: 3."),
        ("none,1,2026-01-10,2025-01-20", "before the enrolment: 3."),
        ("none,1,2025-01-10,2026-01-20", "long before all the others: 3."),
    ],
)
def test_an_odd_date_that_decides_no_stage_gets_a_notice(row, says):
    file = DATED + "none,1,2026-01-10,2026-01-10\n"
    assert not noticed(participants(file), "Check the year")
    assert noticed(participants(file + row), says)


def test_today_is_not_the_future_in_any_time_zone():
    assert timings(DATED + "none,1,2026-01-10,2026-10-01 14:00", stage_end=ENDS) == [(1, 2)]


def test_a_delay_longer_than_the_trial_gets_a_notice():
    assert noticed(participants("arm,value,stage,delay\nnone,1,1,99"), "the whole trial: 2.")


@pytest.mark.parametrize(
    ("one", "zero"),
    [("1.00", ".00"), ("1,00", ",00"), ("1.000", "0.000"), ("1.000000", ".0"), ("1E+00", "0E+00")],
)
def test_whole_numbers_as_statistics_programs_write_them(one, zero):
    file = f"arm;value;stage;delay;stages_closed\n{zero};2;{one};{zero};{one}"
    read = participants(file, code=["arm:0=aspirin"])
    assert [(row.arm, row.stage, row.delay) for row in read.rows] == [(1, 1, 0)]
    assert read.progress.stages_closed == 1


def test_stage_ends_must_be_in_order():
    assert refusal(participants, DATED, stage_end=ENDS[::-1])[0].field == "stage_end[1]"


def test_columns_and_codes_can_be_mapped():
    design = design_with(factors={"sex": ["F", "M"], "age": ["<65", ">=65"]})
    file = "Gender,AGE,Group,value\n m ,<65,1.0,1\nF,old,none,2"
    options = {"column": ["sex=gender", "arm=Group"], "code": ["arm:1=aspirin", "age:old=>=65"]}
    rows = participants(file, design, **options).rows
    assert [(design.strata.number(x.covariates), x.arm) for x in rows] == [(2, 1), (1, 0)]


def test_a_factor_called_site_is_the_site_too():
    design = design_with(factors={"site": ["EU", "NA"]})
    for heading, column in (("site", []), ("Centre", ["site=Centre"])):
        [row] = participants(f"{heading},arm,value\nNA,none,1", design, column=column).rows
        assert (row.site, design.strata.number(row.covariates)) == ("NA", 1)


def test_a_factor_called_stage_is_not_taken_for_the_trials_stage():
    design, file = design_with(factors={"stage": ["1", "2"]}), "stage,arm,value\n2,none,1"
    assert "`column=stage_factor=" in refusal(participants, file, design)[0].detail
    [row] = participants(file, design, column=["stage_factor=stage"]).rows
    assert (row.stage, design.strata.number(row.covariates)) == (1, 1)


def test_a_factor_is_not_taken_for_the_id():
    design = design_with(factors={"patient": ["in", "out"]})
    assert len(participants("patient,arm,value\nin,none,1\nin,none,1", design).rows) == 2


def test_all_mistakes_come_at_once():
    file = """id,sex,arm,stage,value,delay,stage_probability
1,X,,1,1,0,
2,F,none,4,1,0,
3,F,none,1,1,,0.5
4,F,none,1,1,0.5,0.6
4,M,none,1,,,
5,F,none,1,1,0,0.7
,F,none,1,1,0,
"""
    assert places(refusal(participants, file, design_with(factors={"sex": ["F", "M"]}))) == [
        (2, "sex", "X"),
        (2, "arm", ""),
        (3, "stage", "4"),
        (4, "delay", ""),
        (5, "delay", "0.5"),
        (5, "stage_probability", "0.6"),
        (6, "sex", "M"),
        (7, "stage_probability", "0.7"),
        (8, "id", ""),
    ]


def test_an_import_needs_ids():
    assert "id_column" in refusal(participants, "arm,value\nnone,1", need_ids=True)[0].detail


def test_a_filter_keeps_people_who_have_not_reached_the_event():
    file = "rid,redcap_event_name,arm,value\n1,base,aspirin,9\n1,end,,4\n2,base,none,8"
    rows = participants(file, where=["redcap_event_name=end"]).rows
    assert [(row.id, row.arm, row.value) for row in rows] == [("1", 1, 4), ("2", 0, None)]


def test_with_one_row_a_person_a_filter_chooses_people():
    file = "id,site,arm,value\n1,A,none,9\n2,B,none,8"
    assert [row.id for row in participants(file, where=["site=B"]).rows] == ["2"]


def test_a_filter_that_keeps_everyone_says_who_stays():
    file = "id,arm,value,itt\nA,none,1,yes\nA,none,1,yes\nB,none,9,no"
    read = participants(file, where=["itt=yes"])
    assert [(row.id, row.value) for row in read.rows] == [("A", 1), ("B", None)]
    assert noticed(read, "stay in the trial, with no outcome: 'B'.")


def test_people_who_were_never_randomized_can_be_left_out_and_are_counted():
    file = "id,visit,arm,value\nA,0,none,\nA,1,,4\nB,0,,\nC,0,Not assigned,NA\n,0,,"
    options = {"missing": ["not assigned"], "where": ["visit=0", "visit=1"]}
    assert "`skip_unrandomized=true`" in refusal(participants, file, **options)[0].detail
    read = participants(file, skip_unrandomized=True, **options)
    assert [(row.id, row.value) for row in read.rows] == [("A", 4)]
    assert noticed(read, "never randomized: 3. Their rows: 4, 5, 6.")


def test_an_outcome_with_no_arm_or_a_mistyped_arm_is_not_a_screen_failure():
    mistakes = refusal(participants, "id,arm,value\nA,,4\nB,asprin,", skip_unrandomized=True)
    assert places(mistakes) == [(2, "arm", ""), (3, "arm", "asprin")]


def with_statuses(*cells, **options):
    return participants("\n".join(["arm,value,status", *map("none,,{}".format, cells)]), **options)


@pytest.mark.parametrize(
    ("cell", "status"),
    [
        ("Lost to follow-up", "lost_to_follow_up"),
        ("LTFU", "lost_to_follow_up"),
        ("Withdrew consent", "withdrawn"),
        ("Randomised in error", "randomized_in_error"),
        ("Completed", "active"),
        ("NA", "active"),
    ],
)
def test_usual_spellings_of_a_status(cell, status):
    read = with_statuses("withdrawn", cell)
    assert [row.status for row in read.rows] == ["withdrawn", status]
    assert not noticed(read, "passed over")


def test_an_unknown_status_is_named_and_spoils_no_other():
    read = with_statuses("withdrawn", "moved")
    assert [row.status for row in read.rows] == ["withdrawn", "active"]
    assert noticed(read, "leave a person active: 'moved'")
    [row] = with_statuses("moved", code=["status:moved=lost_to_follow_up"]).rows
    assert row.status == "lost_to_follow_up"
    assert refusal(with_statuses, "moved", column=["status=status"])[0].value == "moved"


def test_a_status_for_each_visit_is_no_contradiction():
    [row] = participants("id,arm,value,status\nA,none,,Completed\nA,,,Withdrew").rows
    assert row.status == "withdrawn"


def test_another_systems_status_and_late_columns_leave_nothing_out():
    read = participants("arm,value,status,late\nnone,1,dead,yes")
    assert [(row.value, row.status) for row in read.rows] == [(1, "active")]
    assert "'late' was not read" in read.notices[-1]


def test_a_real_redcap_export_gives_baseline_and_outcome_from_different_rows():
    data = real_data("redcap/redcapr_repeating_instruments_raw.csv").read_bytes()
    options = {
        "value_column": "bp_systolic",
        "column": ["arm=sex"],
        "code": ["arm:0=none", "arm:1=aspirin"],
        "where": ["redcap_repeat_instance=1"],
    }
    rows = participants(data, need_ids=True, **options).rows
    assert [(row.id, row.arm, row.value) for row in rows] == [("1", 0, 110), ("2", 1, 114)]
