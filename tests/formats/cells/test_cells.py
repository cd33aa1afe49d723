"""Numbers, codes and dates."""

from datetime import date

import pytest

from app.common.limits import MAX_LISTED_ERRORS
from app.formats.cells.options import OutcomeOptions
from tests.support.files import (
    BINARY,
    design_with,
    formatted,
    noticed,
    outcomes,
    places,
    refusal,
    values,
    workbook,
)


def column(*cells, delimiter="\t"):
    rows = [("participant", "value"), *((f"P{n}", cell) for n, cell in enumerate(cells))]
    return "\n".join(map(delimiter.join, rows))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,5", "2.5"], {}, [1.5, 2.5]),
        (["1.234"], {}, [1.234]),
        (["1,234", "0,125"], {}, [1.234, 0.125]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1.234", "2,5"], {}, [1234, 2.5]),
        (["1,234"], {"decimal": "comma"}, [1.234]),
        (["1,234"], {"decimal": "point"}, [1234]),
        (["1,234.5", "1.234,5", "1\u00a0234,5", "1'234.5"], {}, [1234.5] * 4),
        (["\u22122", "+3", ".5", "1E-3"], {}, [-2, 3, 0.5, 0.001]),
        (
            ["\u20131.25", "\u20142", "\u20113", "\u201399"],
            {"missing": ["-99"]},
            [-1.25, -2, -3, None],
        ),
        (["\uff11\uff0e\uff15"], {}, [1.5]),
        (["1", "0", "NA", ""], {}, [1, 0, None, None]),
        (["unk", "-99", "-99,000000", "3"], {"missing": ["UNK", "-99"]}, [None, None, None, 3]),
    ],
)
def test_numbers(cells, options, expected):
    assert list(values(column(*cells), **options).values()) == expected


@pytest.mark.parametrize(
    ("file", "options", "says"),
    [
        (column("1,234", "7"), {}, "`decimal=comma` (--decimal comma)"),
        (column("1,234", "1,5", "2.5"), {}, "`decimal=point`"),
        (column("1,234", "-9.9"), {"missing": ["-9.9"]}, "`decimal=point`"),
        (column("1.234", delimiter=";"), {}, "`decimal=point`"),
        (column("1,5"), {"decimal": "point"}, "decimal point"),
        (column("UNK"), {}, "`missing=UNK` (--missing UNK)"),
        (column("1e999"), {}, "from -1e+100"),
        *((column(cell), {}, "plain number") for cell in ("<50", "#N/A", "5%", "NaN", "1_0", "y")),
        (workbook(["participant", "value"], ["A", "#DIV/0!"]), {}, "spreadsheet's error"),
        (workbook(["participant", "value"], ["A", date(2026, 5, 1)]), {}, "as a date"),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_what_is_not_clearly_a_number_is_an_error(file, options, says):
    [mistake] = outcomes(file, **options).mistakes
    assert mistake.detail.startswith(f"Row 2, column 'value' holds {mistake.value!r}.")
    assert says in mistake.detail


def test_a_number_cell_is_never_read_with_a_decimal_comma():
    book = workbook(["participant", "value"], ["A", 1.234], ["B", "1.234"])
    assert values(book, decimal="comma") == {"A": 1.234, "B": 1234}


def test_doubtful_readings_come_with_a_notice():
    assert "`missing=-99`" in outcomes(column("-99")).notices[0]
    assert "read as 1234" in outcomes(column("1,234", "2.5")).notices[0]


@pytest.mark.parametrize(
    ("cells", "suspects"),
    [
        ("5 -95 -96 -97 -98 -99 -96", "-99 -98 -97 -96 -95"),
        ("5 -88 888 998 99999 999.9", "-88 888 998 999.9 99999"),
        ("1 2 3 4 5 -1 -9 99", "-9 -1 99"),
        ("60 77 99 120", ""),
        ("-12 -9 -1 4", ""),
    ],
)
def test_each_suspect_missing_code_gets_a_notice(cells, suspects):
    notices = outcomes(column(*cells.split())).notices
    assert [notice.split()[0] for notice in notices] == suspects.split()


@pytest.mark.parametrize("code", ["0%", "0.0\\ %", "[Red]0.00%;-0.00%"])
@pytest.mark.parametrize("plain", [45, "45"])
def test_percent_cells_among_plain_ones_are_refused(code, plain):
    for rows, cells in (([["A", plain], ["B", 0.45]], "B3"), ([["A", 0.45], ["B", plain]], "B2")):
        [mistake] = outcomes(formatted(code, ["participant", "value"], *rows, cells=cells)).mistakes
        assert "45%, which is stored as 0.45, and 45" in mistake.detail


def test_percent_cells_alone_are_fractions_with_a_notice():
    rows = ["participant", "value"], ["A", 0.45], ["B", 0], ["C", -99]
    book = formatted("0%", *rows, cells="B2")
    assert values(book, missing=["-99"]) == {"A": 0.45, "B": 0, "C": None}
    assert noticed(outcomes(book, missing=["-99"]), "45% as 0.45")


@pytest.mark.parametrize("cell", ["50%", "12,5 %", "%50", "70 kg", "5mg/dL", "$12"])
def test_a_measurement_with_a_unit_is_not_offered_as_a_missing_code(cell):
    [mistake] = outcomes(column(cell)).mistakes
    assert "no % or unit" in mistake.detail
    assert "missing" not in mistake.detail


def test_binary_outcomes():
    file = column("Yes", "no", "TRUE", "false", "1.0", "Dead")
    assert list(values(file, BINARY, code=["value:dead=0"]).values()) == [1, 0, 1, 0, 1, 0]
    assert places(outcomes(column("2", "0,5"), BINARY).mistakes) == [
        (2, "value", "2"),
        (3, "value", "0,5"),
    ]


def test_a_value_out_of_range_says_what_is_allowed():
    design = design_with(outcome={"type": "continuous", "min": 0, "max": 10})
    assert "at least 0 and at most 10" in outcomes(column("11"), design).mistakes[0].detail


def test_mistakes_come_together_up_to_a_limit():
    assert len(outcomes(column(*"x" * 500)).mistakes) == MAX_LISTED_ERRORS


def dated(*cells):
    rows = (f"P{n}\t1\t{cell}" for n, cell in enumerate(cells))
    return "\n".join(["participant\tvalue\tobserved_at", *rows])


@pytest.mark.parametrize(
    ("cells", "options", "first"),
    [
        (["2026-04-03"], {"date_order": "day_first"}, "2026-04-03 00:00"),
        (["03/04/2026", "13/04/2026"], {}, "2026-04-03 00:00"),
        (["03/04/2026", "04/13/2026"], {}, "2026-03-04 00:00"),
        (["3.4.26"], {"date_order": "day_first"}, "2026-04-03 00:00"),
        (["4/3/2026 12:05 AM"], {"date_order": "month_first"}, "2026-04-03 00:05"),
        (["26-04-03"], {"date_order": "year_first"}, "2026-04-03 00:00"),
        (["26/Apr/03 9:30"], {"date_order": "year_first"}, "2026-04-03 09:30"),
        (["04/04/2026"], {}, "2026-04-04 00:00"),
        (["03-Apr-26"], {}, "2026-04-03 00:00"),
        (["03APR2026:14:30:00"], {}, "2026-04-03 14:30"),
        (["April 3, 2026"], {}, "2026-04-03 00:00"),
        (["2026-04-03T09:30:00+02:00"], {"timezone": "Asia/Tokyo"}, "2026-04-03 07:30"),
        (["2026-07-03 09:30"], {"timezone": "Europe/London"}, "2026-07-03 08:30"),
    ],
)
def test_dates(cells, options, first):
    read = outcomes(dated(*cells), **options)
    assert read.mistakes == []
    assert str(read.entries[0].observed_at) == f"{first}:00+00:00"


@pytest.mark.parametrize(
    ("cells", "options", "says"),
    [
        (["03/04/2026"], {}, "`date_order=day_first` (--date-order day_first)"),
        (["13/04/2026", "04/13/2026"], {}, "date_order"),
        (["25/04/26"], {}, "date_order"),
        (["26-04-03"], {}, "`date_order=year_first`"),
        (["03/04/2026"], {"date_order": "year_first"}, "`date_order=day_first`"),
        (["03-Okt-2026"], {}, "'Okt' is not the English name of a month"),
        (["3 de febrero de 2026"], {}, "'febrero' is not"),
        (["3. März 2026 14:30"], {}, "'März' is not"),
        (["2026-01-03 14:30:00 CET"], {}, "time zone 'CET'"),
        (["2026/01/03 2:30:00 PM GMT+1"], {}, "time zone 'GMT+1'"),
        (["2026-01-03 14:30 Europe/Oslo"], {}, "time zone 'Europe/Oslo'"),
        (["01-01-2999"], {}, "`missing=01-01-2999`"),
        (["13/04/2026"], {"date_order": "month_first"}, "No such date"),
        (["2026-02-30"], {}, "No such date"),
        (["46115"], {}, "Give a date"),
        (["2026-10-25 01:30"], {"timezone": "Europe/London"}, "clocks changed"),
    ],
)
def test_what_is_not_clearly_a_date_is_an_error(cells, options, says):
    mistake = outcomes(dated(*cells), **options).mistakes[0]
    assert (mistake.row, mistake.column) == (2, "observed_at")
    assert says in mistake.detail


def test_a_time_with_no_zone_comes_with_a_notice():
    assert "timezone" in outcomes(dated("2026-04-03 09:30")).notices[0]
    assert outcomes(dated("2026-04-03 09:30Z", "2026-04-03")).notices == []


@pytest.mark.parametrize(
    "options",
    [
        {"column": ["weight=kg"]},
        {"column": ["value="]},
        {"code": ["arm:1=placebo"]},
        {"code": ["arm:1=none", "arm:1=aspirin"]},
        {"code": ["value:high=1"]},
        {"where": ["visit=2"]},
        {"timezone": "Mars/Olympus"},
    ],
)
def test_a_bad_option_is_named(options):
    [mistake] = refusal(lambda: OutcomeOptions.checked(options) and outcomes(column(), **options))
    assert mistake.place[0] in options
