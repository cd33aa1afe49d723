"""Counts and times to an event in files: what is read, and what is asked about."""

import pytest

from app.common.errors import InvalidInput
from tests.support.data import real_data
from tests.support.files import design_with, noticed, outcomes, participants, places, refusal
from tests.support.outcome_types import COUNT, NONE, SURVIVAL

DEATH = design_with(outcome=SURVIVAL)
RECOVERY = design_with(outcome=SURVIVAL | {"better": "shorter"})
RELAPSE = design_with(outcome=SURVIVAL | {"name": "Relapse"})
ATTACKS = design_with(outcome=COUNT)


def whole(table):
    """Make a file of two people, A and B, from "headings / A's cells / B's cells"."""
    headings, first, second = table.split(" / ")
    return f"participant,arm,{headings}\nA,none,{first}\nB,aspirin,{second}\n"


def reports(table, design=DEATH, **options):
    return [(row.value, row.days) for row in participants(whole(table), design, **options).rows]


@pytest.mark.parametrize(
    "table",
    [
        "value,days / 1,30 / 0,60",
        "event,time / 1,30 / 0,60",
        "event,Follow-up (days) / yes,30 / no,60",
        "status,days / Dead,30 / alive,60",
        "status,exposure_days / event,30 / censored,60",
        "Vital status,days / died,30 / Lost to follow-up,60",
        "died,days_to_event / 1.0,30 / 0.0,60",
        "AVAL,CNSR / 30,0 / 60,1",
        "AVAL,AVALU,CNSR / 30,DAYS,0 / 60,DAYS,3",
        "censor,days / death,30 / no event,60",
        "value,days,status / 1,30,active / 0,60,withdrawn",
    ],
)
def test_the_usual_layouts_need_no_options(table):
    assert reports(table) == [(1, 30), (0, 60)]
    file = outcomes(whole(table), DEATH)
    assert [(entry.value, entry.days) for entry in file.entries] == [(1, 30), (0, 60)]


@pytest.mark.parametrize(
    "table",
    [
        "enrolled_at,value,date / 2026-01-01,1,2026-01-31 / 2026-01-01,0,2026-03-02",
        "STARTDT,CNSR,ADT / 01JAN2026,0,31JAN2026 / 01JAN2026,1,02MAR2026",
        "rand_date,event_date,last_contact / 2026-01-01,2026-01-31,2026-05-05 / "
        "2026-01-01,NA,2026-03-02",
        "enrolled_at,status,Date of death,Last seen / 2026-01-01,dead,2026-01-31, / "
        "2026-01-01,alive,,2026-03-02",
        "enrolled_at,status,event_date,last_contact / 2026-01-01,,2026-01-31, / "
        "2026-01-01,,,2026-03-02",
        "enrolled_at,value,days,date / 2026-01-01,1,30, / 2026-01-01,0,,2026-03-02",
    ],
)
def test_dates_are_counted_from_randomization(table):
    assert reports(table) == [(1, 30), (0, 60)]


@pytest.mark.parametrize(
    ("design", "heading", "event", "no_event"),
    [
        (DEATH, "censor", "0", "1"),
        (DEATH, "censored", "no", "yes"),
        (DEATH, "cens", "1", "0"),
        (DEATH, "status", "1", "0"),
        (DEATH, "status", "2", "1"),
        (DEATH, "event", "2", "1"),
        (DEATH, "alive", "0", "1"),
        (DEATH, "CNSR", "N", "Y"),
        (RECOVERY, "status", "recovered", "alive"),
        (RECOVERY, "event", "alive", "dead"),
    ],
)
def test_a_column_that_could_mean_either_is_asked_about(design, heading, event, no_event):
    table = f"{heading},days / {event},30 / {no_event},60"
    [question] = refusal(reports, table, design)
    assert "`code=value:" in question.detail
    codes = [f"value:{event}=event", f"value:{no_event}=censored"]
    assert reports(table, design, code=codes) == [(1, 30), (0, 60)]
    # Half an answer is not enough.
    assert refusal(reports, table, design, code=codes[:1])


def test_turning_one_code_round_does_not_leave_the_other_as_it_was():
    assert refusal(reports, "value,days / 0,30 / 1,60", code=["value:0=event"])


@pytest.mark.parametrize(
    ("table", "unit", "days"),
    [
        ("event,months / 1,2 / 0,4", "months", [60.875, 121.75]),
        ("event,Time (weeks) / 1,2 / 0,4", "weeks", [14, 28]),
        ("event,os_years / 1,2 / 0,4", "years", [730.5, 1461]),
        ("CNSR,AVAL,AVALU / 0,2,MONTHS / 1,4,MONTHS", "months", [60.875, 121.75]),
        ("CNSR,AVAL,PARAM / 0,2,Survival (weeks) / 1,4,Survival (weeks)", "weeks", [14, 28]),
        ("event,duration / 1,2 / 0,4", "days", [2, 4]),
        ("event,time / 1,2.5 / 0,4", "weeks", [17.5, 28]),
    ],
)
def test_a_time_that_is_not_plainly_in_days_is_asked_about(table, unit, days):
    [question] = refusal(reports, table)
    assert "`time_unit=" in question.detail
    assert reports(table, time_unit=unit) == [(1, days[0]), (0, days[1])]


@pytest.mark.parametrize(
    ("design", "table", "options", "says"),
    [
        (DEATH, "value,days / 1,30 / 0,60", {"time_unit": "months"}, "Correct one of them"),
        (DEATH, "CNSR,AVAL,AVALU / 0,2,DAYS / 1,4,MONTHS", {"time_unit": "days"}, "several units"),
        (DEATH, "CNSR,AVAL,PARAMCD / 0,2,OS / 1,4,PFS", {}, "`where=PARAMCD=OS`"),
        (DEATH, "value / 1 / 0", {}, "`column=days=HEADING`"),
        (DEATH, "value,days / 1, / 0,60", {}, "Give the days"),
        (DEATH, "value,days / 1,-3 / 0,60", {}, "from 0 to 36,500"),
        (DEATH, "value,days / 1,30 / ,60", {}, "Write 0 there for no event"),
        (DEATH, "value,date / 1,2026-01-31 / 0,2026-03-02", {}, "`column=enrolled_at=HEADING`"),
        (DEATH, "event_date / 2026-01-31 / NA", {}, "`column=last_contact=HEADING`"),
        (DEATH, "value,last_contact / 1,2026-01-31 / NA,", {}, "`column=date=last_contact`"),
        (DEATH, "value,event_date / 0,2026-01-31 / NA,", {}, "`column=date=event_date`"),
        (RELAPSE, "died,days / 1,30 / 0,60", {}, "`value_column=HEADING`"),
        (ATTACKS, "count,days,exposure_days / 2,9,30 / 0,60,60", {}, "`column=days=HEADING`"),
        (ATTACKS, "count,days / 1.5,30 / 0,60", {}, "whole number"),
        (ATTACKS, "count,days / 1,0 / 0,60", {}, "give 1 day"),
        (design_with(), "value / 1 / 0", {"time_unit": "days"}, "Only a count"),
    ],
)
def test_a_refusal_names_the_cure(design, table, options, says):
    [mistake] = refusal(reports, table, design, **options)
    assert says in mistake.detail


def test_what_was_assumed_is_noticed():
    file = participants(whole("CNSR,AVAL,STARTDT,ADT / 0,2,2026-01-01,2026-03-01 / 1,4,,"), DEATH)
    assert noticed(file, "'0' was read as the event, and '1' as no event")
    assert noticed(file, "names no unit, and was read as days")
    assert noticed(file, "not those from randomization to their date: 2.")


def test_of_rows_in_any_order_the_last_of_each_stage_is_kept():
    rows = ["3,300,2", "0,50,0", "1,200,1", "1,100,0", "1,200,2"]
    header = "participant,arm,stage,count,days,delay\n"
    [person] = participants(header + "".join(f"A,none,1,{row}\n" for row in rows), ATTACKS).rows
    assert (person.value, person.days, person.delay) == (3, 300, 2)
    assert [report[:3] for report in person.earlier] == [(1, 100, 0), (1, 200, 1)]


def test_reports_fall_in_stages_by_their_dates_or_days():
    file = "participant,arm,enrolled_at,value,days\nA,none,2026-01-10,0,15\nA,none,,1,40\n"
    [person] = participants(file, DEATH, stage_end=["2026-01-31", "2026-02-28"]).rows
    assert (person.days, person.delay, person.earlier[0][:3]) == (40, 1, (0, 15, 0))


def test_rows_that_contradict_each_other_are_both_named():
    file = "participant,arm,value,days\nA,none,0,90\nA,none,1,40\n"
    [mistake] = refusal(participants, file, DEATH)
    assert places([mistake]) == [(2, "days", "90")]
    assert "contradicts row 3" in mistake.detail


@pytest.mark.parametrize("cell", ["0 by 10", "value=2 days=10 delay=0", "value=1 days=10 delay=0"])
def test_a_bad_cell_of_earlier_reports_is_refused(cell):
    assert refusal(reports, f"value,days,earlier_reports / 0,30,{cell} / 0,60,")[0].row == 2


@pytest.mark.parametrize(
    ("name", "outcome", "options", "events", "days"),
    [
        ("cgd-events", COUNT, {"column": ["days=exposure_days"]}, 76, 37_477),
        ("epilepsy", COUNT, {}, 1_950, 3_304),
        ("bladder", COUNT, {"time_unit": "months", "where": ["arm=0", "arm=1"]}, 132, 82_516.0625),
        ("veteran", SURVIVAL, {}, 128, 16_663),
    ],
)
def test_real_trials_have_their_known_totals(name, outcome, options, events, days):
    design = design_with(arms=["0", "1"], outcome=outcome)
    rows = participants(real_data(f"{name}.csv").read_bytes(), design, **options).rows
    assert (sum(row.value for row in rows), sum(row.days for row in rows)) == (events, days)


def test_a_trial_that_only_randomizes_reads_people_and_no_outcomes():
    design = design_with(outcome=NONE, allocation={"objective": "equal"})
    file = participants(whole("stage,value / 1,7 / 2,8"), design)
    assert [(row.stage, row.value) for row in file.rows] == [(1, None), (2, None)]
    assert file.columns.unread == ["value"]
    assert "takes no outcomes" in refusal(outcomes, "participant,value\nA,1", design)[0].detail


@pytest.mark.parametrize(
    "table",
    [
        "died,admitted,days / 0,1,100 / 1,0,50",
        "Date of death,Date of admission,Last seen / ,2026-04-01,2026-12-01 / 2026-06-01,,",
    ],
)
def test_a_composite_is_not_read_as_death_alone(table):
    composite = design_with(outcome=SURVIVAL | {"name": "Death or admission"})
    with pytest.raises(InvalidInput, match="column=event_date="):
        outcomes(whole(table), composite)


def test_what_may_be_an_event_and_was_not_read_as_one_gets_a_notice():
    table = "Date of death,Admitted,Last seen / UNK,2026-04-01,2026-12-01 / 2026-06-01,,"
    [mistake] = outcomes(whole(table), DEATH).mistakes
    assert "If it means there was no event" in mistake.detail
    notices = " ".join(outcomes(whole(table), DEATH, missing=["UNK"]).notices)
    assert "a code in place of its date: 2." in notices
    assert "not from 'Admitted'" in notices
