"""Files that are not read, each named with the way to save it as CSV."""

import re
from collections.abc import Collection
from typing import NoReturn

from app.formats.cells.mistakes import refuse_file

_SPREADSHEET = "Open it in a spreadsheet, and save it as CSV or XLSX"
_SAS = "In SAS, save it as CSV with PROC EXPORT and DBMS=CSV"
_R = "In R, save it as CSV with write.csv(data, 'data.csv', row.names = FALSE)"
_PANDAS = "Read it with pandas, and save it as CSV with to_csv('data.csv', index=False)"
_UNPACK = "Unpack it, and give the CSV or XLSX file inside"
_SOURCE = "Save the table as CSV from the program that it came from"

_BY_FIRST_BYTES = {
    rb"\xd0\xcf\x11\xe0": (
        "an old XLS workbook, or a workbook with a password",
        f"{_SPREADSHEET} with no password",
    ),
    rb"HEADER RECORD\*{7}|\*\*COMPRESSED\*\*": ("a SAS transport (XPT) file", _SAS),
    rb"\x00{12}\xc2\xea\x81": ("a SAS (sas7bdat) file", _SAS),
    rb"\$FL[23]|.{0,200}SPSS PORT FILE": (
        "an SPSS (SAV or POR) file",
        "In SPSS, choose File, Save As, and the type CSV",
    ),
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01": (
        "a Stata (DTA) file",
        "In Stata, save it as CSV with `export delimited`",
    ),
    rb"RD[ABX][23]\n|[BX]\n[\x00\x02\x03]\x00\x00|A\n[23]\n\d+\n": ("an R (RDS or RData) file", _R),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": (
        "a compressed file (gzip or the like), as R's RDS and RData files are",
        f"{_UNPACK}. {_R}",
    ),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": ("a 7z, RAR or TAR archive", _UNPACK),
    rb"PAR1[\x00-\x08\x15]": ("a Parquet file", _PANDAS),
    rb"ARROW1\x00|FEA1\x00": ("a Feather or Arrow file", _PANDAS),
    rb"\x80[\x02-\x05]": ("a Python pickle", _SOURCE),
    rb"SQLite format 3\x00": ("an SQLite database", _SOURCE),
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": ("an Access database", _SOURCE),
    rb"%PDF": ("a PDF file", _SOURCE),
    rb"\{\\rtf": ("an RTF document", _SOURCE),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", _SOURCE),
}
_BY_FIRST_TEXT = {
    r'(\[\s*)?\{\s*"|\[\s*\[\s*["\d]': ("a JSON file", _PANDAS),
    r"(<\?xml[^>]*>\s*)?<(!doctype html|html|head|meta|style|table)\b|MIME-Version:": (
        "a web page (HTML)",
        _SPREADSHEET,
    ),
    r"<\?xml|<(ODM|Workbook)\s": ("an XML file", _SOURCE),
}
_BY_ARCHIVE_PART = {
    "content.xml": ("an OpenDocument (ODS) file", _SPREADSHEET),
    "xl/workbook.bin": ("a binary Excel (XLSB) workbook", _SPREADSHEET),
    "index/document.iwa": (
        "an Apple Numbers file",
        "In Numbers, choose File, Export To, and CSV",
    ),
    "word/document.xml": ("a Word document", "Copy its table to a spreadsheet, and save it as CSV"),
}


def refuse_other_binary(data: bytes) -> None:
    for start, described in _BY_FIRST_BYTES.items():
        if re.match(start, data, re.DOTALL):
            _refuse(*described)


def refuse_other_text(text: str) -> None:
    for start, described in _BY_FIRST_TEXT.items():
        if re.match(rf"\s*(?:{start})", text, re.IGNORECASE):
            _refuse(*described)


def refuse_other_archive(parts: Collection[str]) -> None:
    for part, described in _BY_ARCHIVE_PART.items():
        if part in parts:
            _refuse(*described)


def refuse_plain_archive() -> NoReturn:
    _refuse("a ZIP archive with no workbook of its own", _UNPACK)


def _refuse(kind: str, cure: str) -> NoReturn:
    refuse_file(f"This is {kind}, which is not read. {cure}.")
