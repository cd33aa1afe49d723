"""Which column holds the ids, and what each id or site is."""

import pytest

from app.formats.trial_files.reconciling import reconcile
from tests.support.files import (
    formatted,
    noticed,
    outcomes,
    participants,
    places,
    refusal,
    trial,
    values,
    workbook,
)

HEADER = ["participant", "arm", "value"]


def listing(*cells):
    return "\n".join([";".join(HEADER), *map("{};none;1".format, cells)])


def ids(file):
    return [row.id for row in participants(file, need_ids=True).rows]


def matched(file, *enrolled):
    return [new.person.id for new in reconcile(outcomes(file), trial(*enrolled)).new]


@pytest.mark.parametrize(
    "file",
    [
        *(
            f"{counter},code,arm,value,visit_complete\n4,2,none,20,2\n7,3,none,30,2"
            for counter in ('""', "Unnamed: 0", "X", "...1", "V1", "index", "Obs", "Response ID")
        ),
        "_id,code,arm,value\n5501,2,none,20\n5502,3,none,30",
        "ID,Start time,Completion time,code,arm,value\n4,,,2,none,20\n7,,,3,none,30",
        "id,code,arm,value,Screening no.\n1,2,none,20,a\n2,3,none,30,b",
        "lfd,code,arm,value,PatID,visit_complete\n0,2,none,20,a,2\n1,3,none,30,b,2",
    ],
)
def test_a_column_that_numbers_rows_is_never_guessed_to_be_the_id(file):
    assert "`id_column=" in refusal(outcomes, file)[0].detail
    assert "only to number the rows" in refusal(ids, file)[0].detail
    assert noticed(participants(file), "Each row was read as one person")
    assert values(file, id_column="code") == {"2": 20, "3": 30}


def test_rows_of_events_are_not_analysed_without_ids():
    file = ",code,redcap_event_name,arm,value\n1,A,base,none,1\n2,A,end,none,2"
    assert "`id_column=" in refusal(participants, file)[0].detail


@pytest.mark.parametrize(
    "file",
    [
        "participant,screening_no,value\n1,8,5\n2,9,6",
        "record_id,screening_no,value\n1,8,5\n2,9,6",
        "id,site_id,value\n1,8,5\n2,9,6",
        "screening_no,value,visit_complete\n1,5,2\n2,6,2",
        ",record_id,redcap_event_name,value\n7,1,end,5\n8,2,end,6",
        "ID,Start time,Completion time,Participant ID,value\n7,,,1,5\n8,,,2,6",
    ],
)
def test_real_ids_may_run_from_one(file):
    assert values(file) == {"1": 5, "2": 6}


@pytest.mark.parametrize("cell", ["1001.0", "1001.00", "1001,0", "1001.000"])
def test_an_id_written_as_a_float_is_the_whole_number(cell):
    for file in (listing(cell), workbook(HEADER, [cell, "none", 1])):
        assert ids(file) == matched(file, "1001") == ["1001"]
        assert noticed(participants(file), "as '1001'")
        assert noticed(reconcile(outcomes(file), trial("1001")), "to '1001'")


@pytest.mark.parametrize("cells", [["1.0", "1.1"], ["999", "1,000"], ["01.0"]])
def test_an_id_with_a_point_of_its_own_is_kept(cells):
    assert ids(listing(*cells)) == cells


@pytest.mark.parametrize(
    ("cells", "enrolled", "says"),
    [
        (["17", "17.0"], ["17"], "Row 2 is for 17 too"),
        (["17.0"], ["17", "017"], "Is it '017'?"),
        (["17"], ["17.0"], "Is it '17.0'?"),
        (["NA"], ["17"], "stands for a blank"),
    ],
)
def test_an_outcome_whose_person_is_in_doubt_is_refused(cells, enrolled, says):
    assert says in refusal(matched, listing(*cells), *enrolled)[0].detail


def test_someone_stored_under_an_odd_id_can_still_be_reached():
    assert matched(listing("NA", "17.0"), "NA", "17", "17.0") == ["NA", "17.0"]
    assert matched(formatted("00-000", HEADER, [1001, "none", 1]), "1001") == ["1001"]
    export = "participant,sequence,arm,value,stages_closed\nNA,1,none,1,0\n17.0,2,none,1,0"
    assert ids(export) == ["NA", "17.0"]


@pytest.mark.parametrize(
    ("code", "stored", "shown"),
    [
        (r"00\-000", 1001, "01-001"),
        ("00-000", 123456, "123-456"),
        ('"P"0000', 17, "P0017"),
        ('[Blue]"S-"General', 17, "S-17"),
        ("##-###_);(0)", 1001, "1-001"),
        ("00.000", 1.01, "01.010"),
        ("0.00", 1.1, "1.10"),
        ('"UK-"@', "A7", "UK-A7"),
        ("#,##0.00", 1001, "1001"),
        ('_(* #,##0_);_(* \\(#,##0\\);_(* "-"_);_(@_)', 1001, "1001"),
    ],
)
def test_an_id_is_read_through_its_number_format(code, stored, shown):
    book = formatted(code, HEADER, [stored, "none", 1])
    assert ids(book) == matched(book, str(stored), shown) == [shown]


@pytest.mark.parametrize("code", ["0%", "[<100]00;00-00", '"P"#,##0'])
def test_a_number_format_that_cannot_be_followed_is_named(code):
    assert repr(code) in refusal(ids, formatted(code, HEADER, [1001, "none", 1]))[0].detail


def site(cell, code="General", **options):
    book = formatted(code, ["site", *HEADER], [cell, "A", "none", 1])
    return participants(book, **options).rows[0].site


@pytest.mark.parametrize("word", ["NA", "n/a", "NaN", "NULL", "None", "<NA>", "."])
def test_a_word_for_nothing_is_neither_a_person_nor_a_site(word):
    assert places(refusal(ids, listing(word))) == [(2, "participant", word)]
    assert values(f"participant,value\nA,1\n{word},NA") == {"A": 1}
    assert site(word) is None
    assert site(word, sites=[word]) == word


def test_a_row_of_nothing_but_na_is_empty():
    assert ids(listing("A") + "\nNA;NA;NA") == ["A"]


def test_a_site_is_read_as_the_trial_knows_it():
    assert [site("3.0"), site("3.0", sites=["3.0"])] == ["3", "3.0"]
    assert [site(3, '"S"00'), site(3, '"S"00', sites=["3"])] == ["S03", "3"]


def test_a_declared_code_blanks_a_site_but_not_a_numbered_person():
    assert "`missing=#NULL!`" in refusal(site, "#NULL!")[0].detail
    assert site("#NULL!", missing=["#NULL!"]) is site(-99, missing=["-99"]) is None
    assert participants(listing("999"), missing=["999"]).rows[0].id == "999"
