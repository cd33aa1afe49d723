import csv
import io
from datetime import datetime, timedelta, timezone
from itertools import count, islice

import openpyxl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from app.common.requests.text import fold
from app.formats.trial_files.export_layout import export_header
from app.formats.trial_files.table.writers import csv_chunks, write_xlsx
from tests.support.files import design_with, exported, values

NOON = datetime(2026, 4, 3, 13, 0, 0, 5, timezone(timedelta(hours=1)))
ROW = ["=A1", "+1", "-x", "@me", "#N/A", "001017", -5, 0.1 + 0.2, True, NOON, None, "a\x07"]


def test_csv_guards_text_but_not_numbers():
    text = b"".join(csv_chunks(["=h"], [ROW])).decode("utf-8-sig")
    header, row = csv.reader(io.StringIO(text))
    assert header == ["'=h"]
    assert row[:7] == ["'=A1", "'+1", "'-x", "'@me", "#N/A", "001017", "-5"]
    assert row[7:11] == ["0.30000000000000004", "true", "2026-04-03T12:00:00.000005Z", ""]


def test_a_workbook_holds_text_as_text_and_numbers_in_full():
    write_xlsx(["h"], [ROW], target := io.BytesIO())
    cells = openpyxl.load_workbook(target).active[2]
    assert [cell.value for cell in cells[:9]] == ROW[:9]
    assert "".join(cell.data_type for cell in cells[:10]) == "ssssssnnbs"


def test_csv_is_written_as_rows_come():
    endless = ([number] for number in count())
    assert all(islice(csv_chunks(["n"], endless), 2))


IDS = st.text("=+-@'\",;_x01é# ", min_size=1, max_size=8).map(str.strip).filter(bool)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@given(people=st.dictionaries(IDS, st.floats(-1e100, 1e100), max_size=8))
@example(people={'="1"': 1.234, "'=a": -0.5, "_x0041_": 5e-324, "001017": 1, "1017": 2, "NA": 3})
def test_ids_and_values_come_back_exactly(kind, people):
    assert values(exported(kind, ["participant", "value"], people.items())) == people


def test_factors_never_share_a_column():
    names = ["Site", "site_factor", "sex", "sex_corrected", "arm"]
    header = export_header(design_with(factors={name: ["a"] for name in names}))
    assert len(set(map(fold, header))) == len(header)
    assert header[4:9] == [
        "Site_factor_factor",
        "site_factor",
        "sex",
        "sex_corrected",
        "arm_factor",
    ]
