import gzip

import pytest

from tests.support.files import outcomes, packed, refusal, values

OTHERS = {
    "XPT": b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!",
    "sas7bdat": bytes(12) + b"\xc2\xea\x81\x60",
    "SPSS": b"$FL3@(#) SPSS DATA FILE",
    "Stata": b"<stata_dta><header>",
    "DTA": b"\x72\x02\x01\x00",
    "RDS": gzip.compress(b"X\n\0\0\0\3"),
    "RData": b"RDX3\nX\n",
    "Parquet": b"PAR1\x15\x04",
    "Feather": b"ARROW1\0\0",
    "XLS": b"\xd0\xcf\x11\xe0\xa1\xb1",
    "ODS": packed({"mimetype": "a spreadsheet", "content.xml": "<a/>"}),
    "XLSB": packed({"xl/workbook.bin": "1"}),
    "Numbers": packed({"Index/Document.iwa": "1"}),
    "Word": packed({"word/document.xml": "<a/>"}),
    "ZIP": packed({"outcomes.csv": "participant,value\nA,1"}),
    "JSON": '[\n {"participant": "A", "value": 1}]'.encode("utf-16"),
    "HTML": b"\n<TABLE><tr><td>participant</td></tr></TABLE>",
    "XML": b'<?xml version="1.0"?><ODM/>',
}


@pytest.mark.parametrize("name", OTHERS)
def test_another_format_is_named_with_the_way_to_csv(name):
    [mistake] = refusal(outcomes, OTHERS[name])
    kind, cure = mistake.detail.split("which is not read")
    assert name in kind
    assert "CSV" in cure


@pytest.mark.parametrize("heading", ["PAR1", "BZh", "[mg]", "<65", "X"])
def test_a_heading_is_not_taken_for_the_mark_of_a_format(heading):
    assert values(f"{heading},participant,value\n0,A,1") == {"A": 1}
