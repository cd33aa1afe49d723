"""Recognises the formats that are not read, and refuses each with advice on saving it as CSV."""

import re
from collections.abc import Collection
from typing import NamedTuple, NoReturn

from app.formats.cells.mistakes import refuse_file


class _OtherFormat(NamedTuple):
    name: str
    advice: str


_USE_A_SPREADSHEET = "Open it in a spreadsheet, and save it as CSV or XLSX"
_USE_SAS = "In SAS, save it as CSV with PROC EXPORT and DBMS=CSV"
_USE_R = "In R, save it as CSV with write.csv(data, 'data.csv', row.names = FALSE)"
_USE_PANDAS = "Read it with pandas, and save it as CSV with to_csv('data.csv', index=False)"
_UNPACK_IT = "Unpack it, and give the CSV or XLSX file inside"
_USE_ITS_PROGRAM = "Save the table as CSV from the program that it came from"

# The keys of these two are regular expressions for how a file starts.
_BY_FIRST_BYTES = {
    rb"\xd0\xcf\x11\xe0": _OtherFormat(
        "an old XLS workbook, or a workbook with a password",
        f"{_USE_A_SPREADSHEET} with no password",
    ),
    rb"HEADER RECORD\*{7}|\*\*COMPRESSED\*\*": _OtherFormat("a SAS transport (XPT) file", _USE_SAS),
    rb"\x00{12}\xc2\xea\x81": _OtherFormat("a SAS (sas7bdat) file", _USE_SAS),
    rb"\$FL[23]|.{0,200}SPSS PORT FILE": _OtherFormat(
        "an SPSS (SAV or POR) file",
        "In SPSS, choose File, Save As, and the type CSV",
    ),
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01": _OtherFormat(
        "a Stata (DTA) file",
        "In Stata, save it as CSV with `export delimited`",
    ),
    rb"RD[ABX][23]\n|[BX]\n[\x00\x02\x03]\x00\x00|A\n[23]\n\d+\n": _OtherFormat(
        "an R (RDS or RData) file", _USE_R
    ),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": _OtherFormat(
        "a compressed file (gzip or the like), as R's RDS and RData files are",
        f"{_UNPACK_IT}. {_USE_R}",
    ),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": _OtherFormat(
        "a 7z, RAR or TAR archive", _UNPACK_IT
    ),
    rb"PAR1[\x00-\x08\x15]": _OtherFormat("a Parquet file", _USE_PANDAS),
    rb"ARROW1\x00|FEA1\x00": _OtherFormat("a Feather or Arrow file", _USE_PANDAS),
    rb"\x80[\x02-\x05]": _OtherFormat("a Python pickle", _USE_ITS_PROGRAM),
    rb"SQLite format 3\x00": _OtherFormat("an SQLite database", _USE_ITS_PROGRAM),
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": _OtherFormat("an Access database", _USE_ITS_PROGRAM),
    rb"%PDF": _OtherFormat("a PDF file", _USE_ITS_PROGRAM),
    rb"\{\\rtf": _OtherFormat("an RTF document", _USE_ITS_PROGRAM),
    rb"\x89PNG|\xff\xd8\xff": _OtherFormat("a picture", _USE_ITS_PROGRAM),
}
_BY_FIRST_TEXT = {
    r'(\[\s*)?\{\s*"|\[\s*\[\s*["\d]': _OtherFormat("a JSON file", _USE_PANDAS),
    r"(<\?xml[^>]*>\s*)?<(!doctype html|html|head|meta|style|table)\b|MIME-Version:": _OtherFormat(
        "a web page (HTML)",
        _USE_A_SPREADSHEET,
    ),
    r"<\?xml|<(ODM|Workbook)\s": _OtherFormat("an XML file", _USE_ITS_PROGRAM),
}
# These are ZIP archives, as XLSX is, and each is known by a file inside it.
_BY_ARCHIVE_PART = {
    "content.xml": _OtherFormat("an OpenDocument (ODS) file", _USE_A_SPREADSHEET),
    "xl/workbook.bin": _OtherFormat("a binary Excel (XLSB) workbook", _USE_A_SPREADSHEET),
    "index/document.iwa": _OtherFormat(
        "an Apple Numbers file",
        "In Numbers, choose File, Export To, and CSV",
    ),
    "word/document.xml": _OtherFormat(
        "a Word document", "Copy its table to a spreadsheet, and save it as CSV"
    ),
}


def refuse_other_binary(data: bytes) -> None:
    """Refuse the file if its first bytes are those of a format that is not read."""
    for pattern, other_format in _BY_FIRST_BYTES.items():
        if re.match(pattern, data, re.DOTALL):
            _refuse(other_format)


def refuse_other_text(text: str) -> None:
    """Refuse the text if it starts as JSON, HTML or XML does."""
    for pattern, other_format in _BY_FIRST_TEXT.items():
        if re.match(rf"\s*(?:{pattern})", text, re.IGNORECASE):
            _refuse(other_format)


def refuse_other_archive(parts: Collection[str]) -> None:
    """Refuse a ZIP archive if the names of its parts show that it is another kind of document."""
    for part, other_format in _BY_ARCHIVE_PART.items():
        if part in parts:
            _refuse(other_format)


def refuse_plain_archive() -> NoReturn:
    _refuse(_OtherFormat("a ZIP archive with no workbook of its own", _UNPACK_IT))


def _refuse(other_format: _OtherFormat) -> NoReturn:
    refuse_file(f"This is {other_format.name}, which is not read. {other_format.advice}.")
