"""Wide and long files of readouts and secondary outcomes."""

from datetime import date

import pytest
from openpyxl.styles import Font

from app.formats.trial_files.export_layout import export_header, named_columns
from tests.support.files import (
    design_with,
    noticed,
    outcomes,
    participants,
    places,
    refusal,
    workbook,
)

SECONDARY = {
    "injury": {"type": "binary", "better": "lower", "name": "Fall or injury", "safety": True},
    "falls": {"type": "count", "better": "lower"},
    "relapse": {"type": "time_to_event", "better": "longer"},
    "grade": {"type": "ordinal", "levels": ["mild", "severe"], "better": "lower"},
}
READOUTS = {
    "week_6": {"name": "Pain at six weeks", "due_after_days": 42},
    "day_1": {"due_after_days": 1},
}
KNEE = design_with(
    outcome={"type": "continuous", "name": "Pain", "unit": "points", "readouts": READOUTS},
    secondary=SECONDARY,
)
# A released trial can have come to this by an amendment, so its files must mean what they did.
AMENDED = design_with(secondary=SECONDARY)
SURVIVAL = design_with(
    outcome={"type": "time_to_event", "better": "longer"},
    secondary={"death": {"type": "binary", "better": "lower"}, "relapse": SECONDARY["relapse"]},
)
ONLY_SECONDARY = design_with(
    outcome={"type": "none"}, allocation={"objective": "equal"}, secondary=SECONDARY
)


def lines(text):
    return text.replace(" / ", "\n")


def read(text, design=KNEE, **options):
    """Each value as "participant outcome value days", from a file that has no mistakes."""
    file = outcomes(lines(text), design, **options)
    assert file.mistakes == []
    found = []
    for entry in file.entries:
        if entry.value is not None:
            days = f" {entry.days:g}" if entry.days else ""
            found.append(f"{entry.participant} {entry.outcome or '-'} {entry.value:g}{days}")
    return ", ".join(found)


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("id,Week 6,value / A,5,4 / B,NA, / C,6,", {}, "A - 4, A week_6 5, C week_6 6"),
        (
            "id;Pain at six weeks (points);Fall or injury / A;5,5;Yes",
            {},
            "A week_6 5.5, A injury 1",
        ),
        ("id,outcome,grade / A,4,Severe", {}, "A - 4, A grade 1"),
        (
            "id,falls,falls_days,relapse,Days to relapse / A,2,90,1,30",
            {},
            "A falls 2 90, A relapse 1 30",
        ),
        ("id,relapse,weeks / A,censored,2", {"time_unit": "weeks"}, "A relapse 0 14"),
        (
            "id,W6,hurt / A,-99,2",
            {"column": ["week_6=W6", "injury=hurt"], "missing": ["-99"], "code": ["injury:2=0"]},
            "A injury 0",
        ),
        (
            "id,falls,relapse,days / A,2,0,90",
            {"column": ["falls_days=days", "relapse_days=days"]},
            "A falls 2 90, A relapse 0 90",
        ),
        ("id,visit,value / A,Week 6,5 / A,primary,4 / B,PAIN,3", {}, "A - 4, A week_6 5, B - 3"),
        (
            "id,outcome,value,days / A,falls,1,30 / A,falls,2,60 / A,injury,no,",
            {},
            "A falls 1 30, A falls 2 60, A injury 0",
        ),
        (
            "id,visit,value,event_date,last_contact / A,falls,,,2026-01-01 / "
            "A,relapse,,,2026-01-01 / A,injury,1,,",
            {},
            "A injury 1, A relapse 0",
        ),
        (
            "id,Date of relapse,relapse last seen / A,2026-01-01, / B,,2026-02-01",
            {},
            "A relapse 1, B relapse 0",
        ),
        ("id,week,outcome / A,6,5", {}, "A week_6 5"),
        (
            "record_id,redcap_event_name,pain,injury / A,week_6_arm_1,5, / A,end_arm_1,,1",
            {},
            "A week_6 5, A injury 1",
        ),
        (
            "USUBJID,PARAM,AVISIT,AVAL / A,Pain,Baseline,9 / A,Pain,Week 6,5 / A,Pain,Week 26,4",
            {"value_column": "AVAL", "code": ["visit:Week 26=primary", "visit:Baseline=skip"]},
            "A - 4, A week_6 5",
        ),
        ("id,visit,value / A,Week 6,5 / A,Week 9,4", {"where": ["visit=Week 6"]}, "A week_6 5"),
        ("id,visit,value / A,Week 26,4", {"column": ["visit="]}, "A - 4"),
    ],
)
def test_each_value_goes_to_its_outcome(file, options, expected):
    assert read(file, **options) == expected


@pytest.mark.parametrize(
    ("design", "file", "cure"),
    [
        (KNEE, "id,visit,value / A,W6,5", "`code=visit:W6=NAME`"),
        (KNEE, "id,visit,value / A,Day -1,5", "`column=visit=`"),
        (KNEE, "id,visit,value / A,,5", "`column=visit=`"),
        (KNEE, "id,when,value / A,6 weeks,5", "`code=visit:6 weeks=NAME`"),
        (KNEE, "id,Day -1 / A,5", "`column=day_1=`"),
        (KNEE, "id,outcome,score / A,week_6,5", "`value_column=HEADING`"),
        (KNEE, "id,value,comment / A,5,injury", "`column=visit=comment`"),
        (KNEE, "id,visit,endpoint,value / A,week_6,injury,1", "`column=visit=HEADING`"),
        (KNEE, "id,PARAMCD,visit,value / A,BP,week_6,120 / B,PAIN,week_6,4", "`where=PARAMCD=BP`"),
        (KNEE, "id,visit,value,injury / A,injury,1,", "`column=injury=`"),
        (KNEE, "id,value,falls / A,4,2", "`column=falls_days=HEADING`"),
        (KNEE, "id,relapse,relapse_days / A,1,9 / B,2,9", "`code=relapse:1=event`"),
        (KNEE, "id,score / A,4", "`column=day_1=HEADING`"),
        (AMENDED, "id,outcome,value / A,injuri,1", "`code=visit:injuri=NAME`"),
        (SURVIVAL, "id,death,days / A,1,30", "`value_column=death`"),
        (SURVIVAL, "id,endpoint,event_date,last_seen / A,death,2026-01-01,", "`value_column="),
        (ONLY_SECONDARY, "id,value / A,1", "'visit'"),
    ],
)
def test_a_file_that_could_mean_two_things_is_asked_about(design, file, cure):
    [mistake] = refusal(outcomes, lines(file), design)
    assert cure in mistake.detail


@pytest.mark.parametrize(
    ("design", "file", "expected"),
    [
        (AMENDED, "id,value,cause / A,4,injury / B,3,illness", "A - 4, B - 3"),
        (AMENDED, "id,outcome / A,4", "A - 4"),
        (AMENDED, "id,outcome,value / A,good,4", "A - 4"),
        (AMENDED, "id,visit,value,days / A,Month 6,4,182", "A - 4"),
        (SURVIVAL, "id,status,death_date,last_seen / A,dead,2026-01-01,", "A - 1"),
        (SURVIVAL, "id,endpoint,event_date,last_seen / A,relapse,2026-01-01,", "A relapse 1"),
        (ONLY_SECONDARY, "id,visit,value / A,injury,1", "A injury 1"),
    ],
)
def test_secondary_outcomes_leave_a_file_its_meaning(design, file, expected):
    assert read(file, design) == expected


def test_each_mistake_names_its_row_and_column():
    wide = outcomes(lines("id,week_6,injury,falls,falls_days / A,x,3,, / B,,,2,"), KNEE)
    assert places(wide.mistakes) == [(2, "week_6", "x"), (2, "injury", "3"), (3, "falls_days", "")]
    assert "`code=injury:3=0_OR_1`" in wide.mistakes[1].detail

    long = outcomes(
        lines("id,visit,value / A,week_6,1 / A,wk9,2 / B,wk9,2 / B,,2 / A,week_6,3"), KNEE
    )
    assert places(long.mistakes) == [(3, "visit", "wk9"), (5, "visit", ""), (6, "value", "3")]


def test_a_date_goes_with_its_own_visit():
    def days(text):
        file = outcomes(lines(text), KNEE)
        return [entry.observed and entry.observed.day for entry in file.entries]

    first, second = date(2026, 4, 3), date(2026, 4, 25)
    assert days("id,value,date,week_6,Week 6 date / A,4,2026-04-25,5,2026-04-03") == [second, first]
    assert days("id,value,date,week_6 / A,4,2026-04-25,5") == [second, None]
    assert days("id,week_6,date / A,5,2026-04-03") == [first]
    # One visit's date settles the order of the whole column.
    assert days("id,visit,value,date / A,week_6,5,03/04/2026 / A,primary,4,25/04/2026") == [
        second,
        first,
    ]


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("id,value,week_9 / A,4,5", "`column=NAME=week_9`"),
        ("id,value,injuri / A,4,1", "`column=NAME=injuri`"),
        ("id,week_6,score / A,5,4", "No column was read as the primary outcome"),
        ("id,week_6,injury,date / A,5,1,2026-04-03", "`column=week_6_date=date`"),
        ("id,value,week_6 / A,4,-99", "Pain at six weeks: -99 in the column 'week_6'"),
    ],
)
def test_what_is_passed_over_or_in_doubt_gets_a_notice(file, words):
    assert noticed(outcomes(lines(file), KNEE), words)


def test_a_readout_takes_the_codes_of_the_outcome_that_it_is_like():
    scale = {"type": "ordinal", "levels": ["0", "1"], "better": "lower", "readouts": {"early": {}}}
    codes = ["value:1=0", "value:2=1"]
    assert (
        read("id,value,early / A,2,1", design_with(outcome=scale), code=codes) == "A - 1, A early 0"
    )


def test_an_unchecked_box_on_an_incomplete_form_is_no_value():
    file = "id,value,ae___1,ae_complete / A,4,0,0 / B,3,0,2"
    assert read(file, column=["injury=ae___1"]) == "A - 4, B - 3, B injury 0"


def test_a_cell_that_is_struck_through_leaves_the_rest_of_its_row():
    def strike(book):
        book.active["C2"].font = Font(strike=True)

    file = outcomes(workbook(["id", "value", "week_6"], ["A", 4, 5], edit=strike), KNEE)
    assert [(entry.outcome, entry.value) for entry in file.entries] == [("", 4)]
    assert noticed(file, "struck through")


def test_no_column_of_an_export_has_the_name_of_another():
    names = ["value", "value_value", "arm", "kit", "falls_days", "deviations", "retracted"]
    design = design_with(
        factors={"falls_delay": ["a", "b"]},
        secondary=dict.fromkeys([*names, "falls"], SECONDARY["falls"]),
    )
    header = [*export_header(design), "kit", "deviations"]
    for columns in named_columns(design).values():
        header += columns.values()
    assert len(set(header)) == len(header)


def delays(file):
    return [{name: reports[-1].delay for name, reports in row.named.items()} for row in file.rows]


def test_a_whole_trial_gives_each_value_its_own_delay():
    wide = "arm,stage,value,delay,week_6,week_6_delay / none,1,4,2,5,1"
    long = "id,arm,stage,visit,value,delay / A,none,1,primary,4,2 / A,none,1,week_6,5,1"
    dated = "arm,enrolled_at,value,observed_at,week_6,week_6_date / "
    dated += "none,2026-01-05,4,2026-03-05,5,2026-02-05"
    ends = ["2026-01-31", "2026-02-28"]
    for text, options in [(wide, {}), (long, {}), (dated, {"stage_end": ends})]:
        file = participants(lines(text), KNEE, **options)
        assert (file.rows[0].delay, delays(file)) == (2, [{"week_6": 1}])


@pytest.mark.parametrize(
    ("file", "options", "cure"),
    [
        ("arm,stage,value,delay,week_6 / none,1,4,2,5", {}, "`column=week_6_delay=`"),
        (
            "arm,enrolled_at,value,observed_at,week_6 / none,2026-01-05,,,5",
            {"stage_end": ["2026-01-31"]},
            "`column=week_6_date=HEADING`",
        ),
        ("arm,week_6 / none,5", {}, "`value_column=HEADING`"),
    ],
)
def test_a_whole_trial_is_asked_for_what_it_lacks(file, options, cure):
    [mistake] = refusal(participants, lines(file), KNEE, **options)
    assert cure in mistake.detail


def test_who_has_died_is_read_without_refusing_what_was_valid():
    def statuses(text, **options):
        return [row.status for row in participants(lines(text), **options).rows]

    assert statuses("id,arm,value,status / A,none,,active / A,none,,Died") == ["died"]
    assert statuses("arm,value,status / none,,dead") == ["active"]
    assert statuses("arm,value,vital / none,,dead", column=["status=vital"]) == ["died"]


def test_who_is_excluded_is_read_only_from_a_column_that_says_from_what():
    def excluded(text, **options):
        return [row.is_excluded for row in participants(lines(text), **options).rows]

    assert excluded("arm,value,excluded_per_protocol / none,1,yes / none,1,") == [True, False]
    vague = participants(lines("arm,value,excluded / none,1,yes"))
    assert not vague.rows[0].is_excluded
    assert noticed(vague, "`column=excluded_per_protocol=excluded`")
    turned = {
        "column": ["excluded_per_protocol=PPROTFL"],
        "code": ["excluded_per_protocol:N=yes", "excluded_per_protocol:Y=no"],
    }
    assert excluded("arm,value,PPROTFL / none,1,N / none,1,Y", **turned) == [True, False]
