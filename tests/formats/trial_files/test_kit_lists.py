"""A list of kits, as suppliers and pharmacies write it."""

from datetime import date

import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

from app.formats.cells.options import TableOptions
from app.formats.trial_files.kits import read_kits
from tests.support.files import CONTINUOUS, as_bytes, formatted, noticed, places, refusal, workbook

SITES = ("Leeds", "Bristol")
HEADER = ["code", "arm", "site", "expires_on"]


def kit_file(file, sites=SITES, **options):
    return read_kits(as_bytes(file), CONTINUOUS, sites, TableOptions(**options))


def with_column(heading, *cells):
    rows = [f"K{number},none,{cell}" for number, cell in enumerate(cells)]
    return "\n".join([f"code,arm,{heading}", *rows])


def statuses(file, **options):
    return [kit.status for kit in kit_file(file, **options).kits]


@pytest.mark.parametrize(
    ("heading", "usable", "other", "status"),
    [
        ("Status", "Available", "Quarantined", "quarantined"),
        ("Kit status", "In stock", "DAMAGED", "damaged"),
        ("State", "", "On hold", "quarantined"),
        ("Disposition", "Released", "Destroyed", "damaged"),
        ("Condition", "Good", "Lost", "damaged"),
        ("QA status", "OK", "Recalled", "quarantined"),
        ("Status", "Available", "", "quarantined"),
        ("status", "in_stock", "given", "quarantined"),
        ("status", "in_stock", "replaced", "quarantined"),
        ("status", "in_stock", "expired", "quarantined"),
        ("Quarantined?", "No", "Yes", "quarantined"),
        ("Damaged (Y/N)", "", "x", "damaged"),
        ("Usable", "TRUE", "FALSE", "quarantined"),
        ("Usable", "yes", "", "quarantined"),
        ("Date dispensed", "", "03/04/2026", "quarantined"),
        ("participant", "", "P017", "quarantined"),
        ("Comments", "second shelf", "box damaged in transit", "quarantined"),
    ],
)
def test_a_kit_that_the_list_marks_is_not_usable(heading, usable, other, status):
    file = kit_file(with_column(heading, usable, other))
    assert [kit.status for kit in file.kits] == ["in_stock", status]
    assert file.columns.read["status"] == heading
    assert noticed(file, f"count as {status}: 3.")


def test_the_worst_of_several_columns_counts():
    file = "code,arm,Damaged,Status\n1,none,no,Available\n2,none,yes,Available\n3,none,no,Held"
    assert statuses(file) == ["in_stock", "damaged", "quarantined"]
    assert statuses(file, column=["status=Status"]) == ["in_stock", "damaged", "quarantined"]
    assert statuses(file, column=["status_2="]) == ["in_stock", "in_stock", "quarantined"]


@pytest.mark.parametrize("heading", ["Status", "Quarantined", "Usable"])
def test_an_unknown_status_is_asked_about(heading):
    file = with_column(heading, "Amber")
    [mistake] = refusal(kit_file, file)
    assert places([mistake]) == [(2, heading, "Amber")]
    assert "`code=status:Amber=quarantined`" in mistake.detail
    assert statuses(file, code=["status:Amber=damaged"]) == ["damaged"]
    assert kit_file(file, column=["status="]).columns.unread == [heading]


def test_a_warning_under_no_heading_is_asked_about():
    book = workbook(["code", "arm"], [1, "none"], [2, "none", "do not use"])
    assert "Row 3 holds 'do not use' in the column C" in refusal(kit_file, book)[0].detail


def test_hidden_and_struck_rows_are_quarantined():
    def mark(book):
        book.active.row_dimensions[3].hidden = True
        book.active["A4"].font = Font(strike=True)
        book.active["A5"] = CellRichText("K", TextBlock(InlineFont(strike=True), "4"))
        book.active["A6"].font = Font(strike=False, bold=True)

    file = kit_file(workbook(HEADER, *([f"K{x}", "none"] for x in range(1, 6)), edit=mark))
    assert [kit.code for kit in file.kits if kit.status == "in_stock"] == ["K1", "K5"]
    assert noticed(file, "hidden or struck through, whose kits count as quarantined: 3, 4, 5.")


def test_a_merged_cell_holds_for_all_its_rows():
    def merge(book):
        for cells in ("C2:C3", "D2:D4"):
            book.active.merge_cells(cells)

    day = date(2024, 6, 30)
    rows = [[1, "none", "Leeds", day], [2, "aspirin"], [3, "none"], [4, "none"]]
    kits = kit_file(workbook(HEADER, *rows, edit=merge)).kits
    assert [kit.site for kit in kits] == ["Leeds", "Leeds", None, None]
    assert [kit.expires_on for kit in kits] == [day, day, day, None]


def test_a_kit_that_is_two_rows_high_is_one_kit():
    def merge(book):
        for cells in ("A2:A3", "B2:B3"):
            book.active.merge_cells(cells)

    book = workbook(["code", "arm", "lot"], [1, "none", "a"], [None, None, "b"], edit=merge)
    assert [kit.code for kit in kit_file(book).kits] == ["1"]


@pytest.mark.parametrize(
    "heading", ["EXP", "Exp. date", "Use by", "Expiry (dd/mm/yyyy)", "Date of expiry", "Valid to:"]
)
def test_the_expiry_is_found_under_its_usual_headings(heading):
    assert kit_file(with_column(heading, "30/06/2028")).kits[0].expires_on == date(2028, 6, 30)


@pytest.mark.parametrize("cell", ["2028-06-30", "06/2028"])
def test_a_column_of_dates_that_is_not_read_is_named(cell):
    file = kit_file(with_column("Good till", cell))
    assert noticed(file, "'Good till' holds dates, and was not read")
    assert file.columns.unread == ["Good till"]


@pytest.mark.parametrize("cell", ["02/2028", "2.2028", "2028-02", "Feb 2028", "Feb-28", "02/28"])
def test_a_month_as_text_is_its_last_day(cell):
    file = kit_file(with_column("EXP", cell))
    assert file.kits[0].expires_on == date(2028, 2, 29)
    assert noticed(file, "February 2028 as 2028-02-29")


@pytest.mark.parametrize("cell", ["13/2028", "29-May", "06/07", "2028"])
def test_what_may_not_be_a_month_is_refused(cell):
    assert places(refusal(kit_file, with_column("EXP", cell))) == [(2, "EXP", cell)]


@pytest.mark.parametrize(
    ("shown_as", "stored", "read"),
    [("mmm-yy", 1, 31), ("[$-409]mm/yyyy;@", 1, 31), ("mmm-yy", 15, 15), ("d-mmm-yy", 1, 1)],
)
def test_a_cell_that_shows_a_month_is_its_last_day(shown_as, stored, read):
    book = formatted(shown_as, HEADER, [1, "none", None, date(2029, 5, stored)], cells="D")
    assert kit_file(book).kits[0].expires_on == date(2029, 5, read)


@pytest.mark.parametrize("heading", ["Kit No.", "Kit #", "Medication ID"])
def test_the_code_is_found_under_its_usual_headings(heading):
    assert kit_file(f"{heading},arm\n17,none").columns.read == {"code": heading, "arm": "arm"}


@pytest.mark.parametrize("heading", ["Hospital", "Site name"])
def test_the_site_is_found_under_its_usual_headings(heading):
    assert [kit.site for kit in kit_file(with_column(heading, *SITES)).kits] == list(SITES)


@pytest.mark.parametrize("cell", ["bristol", "Bristol Royal Infirmary"])
def test_any_other_column_of_sites_is_asked_about(cell):
    file = with_column("Ship to", "", cell)
    assert "`column=site=Ship to`" in refusal(kit_file, file)[0].detail
    read = kit_file(file, column=["site=Ship to"], code=[f"site:{cell}=Bristol"])
    assert [kit.site for kit in read.kits] == [None, "Bristol"]
    assert noticed(kit_file(file, column=["site="]), "'Ship to' names a site")


def test_a_second_column_of_sites_is_named():
    file = kit_file("code,arm,site,Moved to\n1,none,Leeds,Bristol")
    assert noticed(file, "'Moved to' names a site")


@pytest.mark.parametrize(
    ("heading", "usable", "other"),
    [
        ("QC", "Pass", "Fail"),
        ("QP release", "Released", "Pending"),
        ("QP release", "2026-03-01", ""),
        ("QP certified", "Yes", "No"),
        ("Received", "x", "No"),
        ("Comments", "", "vial cracked"),
    ],
)
def test_a_kit_that_has_not_passed_its_checks_is_quarantined(heading, usable, other):
    assert statuses(with_column(heading, usable, other)) == ["in_stock", "quarantined"]


def test_a_kit_that_may_be_someone_s_is_asked_about():
    [mistake] = refusal(kit_file, with_column("Allocated to", "", "1004"))
    assert places([mistake]) == [(3, "Allocated to", "1004")]


def test_a_remark_that_is_not_understood_is_named():
    file = kit_file(with_column("Notes", "", "left in the van"))
    assert [kit.status for kit in file.kits] == ["in_stock", "in_stock"]
    assert noticed(file, "not taken to speak against their kits: 3.")


def test_a_site_is_not_passed_over_for_its_punctuation():
    [mistake] = refusal(kit_file, with_column("Ship to", "St Marys"), sites=("Leeds", "St Mary's"))
    assert "names a site" in mistake.detail
