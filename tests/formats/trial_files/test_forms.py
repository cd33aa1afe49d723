"""The ways in which one table may be saved."""

from datetime import UTC, date, datetime

import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from tests.support.files import (
    noticed,
    outcomes,
    packed,
    parts_of,
    patched,
    places,
    refusal,
    values,
    workbook,
)

CLEAN = "participant,value\n001017,1.5\nZoë,-2\n"
EXPECTED = {"001017": 1.5, "Zoë": -2}
HEADER = ["participant", "value"]
FORMS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"'),
    "a sep line": "sep=:\r\n" + CLEAN.replace(",", ":"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "case and spaces": ' PARTICIPANT , "Value" \n "001017" , 1.5\u00a0\nZoë ,-2',
    "title and empty rows": '"Lab" results; March\n\n,\n' + CLEAN.replace("5\n", "5\n\n , \n"),
    "extra columns": 'n,value,note,participant\n1,1.5,"a,\nb",001017\n2,-2,,Zoë\n',
    "a trailing delimiter": "participant,value\n001017,1.5,\nZoë,-2,\n",
    "two files joined": CLEAN + CLEAN,
    "zeros kept by a formula": CLEAN.replace("001017", '="001017"'),
    "other usual headings": CLEAN.replace("participant,value", "Record ID,Outcome"),
    "R's table": '"participant"\t"value"\n"1"\t"001017"\t1.5\n"2"\t"Zoë"\t-2\n',
    "R's table with spaces": '"participant" "value"\n"4" "001017" 1.5\n"9" "Zoë" -2\n',
    "R's table with no quotes": "participant;value\n1;001017;1,5\n2;Zoë;-2\n",
    "a workbook": workbook(["Title"], [], [None, *HEADER], [1, "001017", 1.5], [2, "Zoë", "-2"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_what_the_clean_file_gives(form):
    assert values(FORMS[form]) == EXPECTED


def test_a_windows_code_page_comes_with_a_notice():
    assert "Windows-1252" in outcomes(FORMS["cp1252"]).notices[0]
    assert outcomes(CLEAN).notices == []


def test_rows_are_numbered_as_a_spreadsheet_shows_them():
    file = 'sep=,\nTitle\n\nparticipant,value,note\nA,1,"two\nlines"\nB,x,\n'
    assert places(outcomes(file).mistakes) == [(5, "value", "x")]
    book = workbook(["Title"], [], HEADER, [], ["B", "x"])
    assert places(outcomes(book).mistakes) == [(5, "value", "x")]


@pytest.mark.parametrize(
    "file",
    [
        "participant,value\nA,1,5\nB,2\n",
        "participant,value,note\nA,1,5,\nB,2,\n",
        "participant,value,,\nA,1,5,\nB,2,,\n",
        'participant,value,note\nA,1,"open\nB,2,\nC,3,\n',
        'participant,value,note\nA,1,"open\nB,2,\nC,3,"shut"\n',
    ],
)
def test_a_stray_comma_or_quote_never_shifts_or_hides_cells(file):
    assert [mistake.row for mistake in outcomes(file).mistakes] == [2]


@pytest.mark.parametrize(
    ("file", "says"),
    [
        ("Title\nwho;result\nA;1", "'who', 'result'. Name the right one with `id_column="),
        ("participant,value,Value\nA,1,2", "More than one column could be 'value'"),
        ("id,record_id,value\n1,2,3", "More than one column could be 'participant'"),
        ("", "no row"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old XLS"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"participant,value\nA,\x81", "Line 2 holds a stray byte"),
        (CLEAN.encode() + b"Ren\xe9,3", "Line 4 holds a stray byte"),
    ],
)
def test_a_file_with_no_clear_table_is_refused(file, says):
    assert says in refusal(outcomes, file)[0].detail


def test_an_extra_number_that_may_be_the_first_cell_or_the_last_is_refused():
    assert (
        "row.names = FALSE" in outcomes("participant\tvalue\n1\t5\t7\n2\t6\t8").mistakes[0].detail
    )


@pytest.mark.parametrize(
    ("file", "rows"),
    [
        ("participant,weight,value,pulse\n1,70,5,60\n2,6,61", "3"),
        ("participant;weight;value;\n1;6;\n2;70;5;\n3", "2, 4"),
        ("participant\tweight\tvalue\tpulse\n1\t6\t61", "2"),
    ],
)
def test_short_rows_are_pointed_out(file, rows):
    assert noticed(outcomes(file), f"fewer cells than headings: {rows}.")


def test_a_delimiter_after_the_last_heading_makes_no_row_short():
    assert outcomes("participant,value,\nA,1\nB,2").notices == []


def test_a_sheet_is_chosen_only_if_no_other_has_the_columns():
    def add_sheet(book):
        for row in (HEADER, ["B", 2]):
            (book["Lab"] if "Lab" in book else book.create_sheet("Lab")).append(row)

    assert values(workbook(["Read me"], edit=add_sheet)) == {"B": 2}
    both = workbook(HEADER, ["A", 1], edit=add_sheet)
    assert "`sheet=" in refusal(outcomes, both)[0].detail
    assert values(both, sheet="lab") == {"B": 2}
    assert refusal(outcomes, both, sheet="other")[0].field == "sheet"


def test_an_id_is_what_the_cell_shows():
    def pad(book):
        book.active["A2"].number_format = "000000"

    assert list(values(workbook(HEADER, [1017, 1], [100000, 2], edit=pad))) == ["001017", "100000"]


@pytest.mark.parametrize("cell", [date(2026, 1, 3), 1234567890123456789, "1.23457E+11", "#REF!"])
def test_an_id_that_a_spreadsheet_has_spoilt_is_an_error(cell):
    [mistake] = outcomes(workbook(HEADER, [cell, 1])).mistakes
    assert (mistake.row, mistake.column) == (2, "participant")


def test_an_error_saved_as_text_is_not_an_id():
    assert places(outcomes("participant,value\n#N/A,1").mistakes) == [(2, "participant", "#N/A")]


def test_a_formula_counts_only_with_a_stored_result():
    book = workbook(HEADER, ["A", "=1+1"])
    assert values(patched(book, b"<v />", b"<v>2</v>")) == {"A": 2}
    for uncalculated in (book, patched(book, b"<v />", b"<v>0</v>")):
        [mistake] = outcomes(uncalculated).mistakes
        assert (mistake.row, mistake.column) == (2, "value")
        assert "no stored result" in mistake.detail


def test_a_wrongly_stated_sheet_size_loses_no_rows():
    book = patched(workbook(HEADER, ["A", 1], ["B", 2]), b"A1:B3", b"A1:B2")
    assert values(book) == {"A": 1, "B": 2}


def test_shared_text_is_read_without_its_phonetic_hints():
    inline = b't="inlineStr"><is><t>A</t></is>'
    book = patched(workbook(HEADER, ["A", 1]), inline, b't="s"><v>1</v>')
    link = b'<Relationship Id="s" Type="x/sharedStrings" Target="s.xml"/></Relationships>'
    book = patched(book, b"</Relationships>", link, "xl/_rels/workbook.xml.rels")
    texts = "<sst><si/><si><r><t>Z</t></r><r><t>oë</t></r><rPh><t>hint</t></rPh></si></sst>"
    assert values(packed(parts_of(book) | {"xl/s.xml": texts})) == {"Zoë": 1}


@pytest.mark.parametrize("edit", [None, lambda book: setattr(book, "epoch", MAC_EPOCH)])
def test_date_cells_are_read_under_either_epoch(edit):
    book = workbook([*HEADER, "observed_at"], ["A", 1, date(2026, 4, 3)], edit=edit)
    assert outcomes(book).entries[0].observed_at == datetime(2026, 4, 3, tzinfo=UTC)
