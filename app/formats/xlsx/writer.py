"""Writes an XLSX workbook of one sheet, given the XML of its rows.

No library writes it: openpyxl and XlsxWriter both round a number to 16 digits, which can change it,
and both take many times as long.
"""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO
from zipfile import ZIP_DEFLATED, ZipFile

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'


def _relationships(**targets: str) -> str:
    """Write a part that links to other parts. Each keyword is the type of a link."""
    xml = f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    for number, (link_type, target) in enumerate(targets.items(), start=1):
        xml += f'<Relationship Id="rId{number}" Type="{_LINKS}/{link_type}" Target="{target}"/>'
    return xml + "</Relationships>"


# These are the same in every workbook: all the parts but the sheet itself.
_FIXED_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    '<Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Default Extension="xml" ContentType="application/xml"/>'
    f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>'
    f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_TYPE}.worksheet+xml"/>'
    f'<Override PartName="/xl/styles.xml" ContentType="{_TYPE}.styles+xml"/></Types>',
    "_rels/.rels": _relationships(officeDocument="xl/workbook.xml"),
    "xl/_rels/workbook.xml.rels": _relationships(
        worksheet="worksheets/sheet1.xml", styles="styles.xml"
    ),
    "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINKS}">'
    "<bookViews><workbookView/></bookViews>"
    '<sheets><sheet name="data" sheetId="1" r:id="rId1"/></sheets></workbook>',
    "xl/styles.xml": f'<styleSheet xmlns="{_MAIN}">'
    '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>",
}
# The pane keeps the row of headings in view.
_BEFORE_ROWS = (
    f'<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
    "</sheetView></sheetViews><sheetData>"
)
_AFTER_ROWS = "</sheetData></worksheet>"


def write_workbook(rows: Iterator[str], target: IO[bytes]) -> None:
    """Write a workbook to `target`. Each of `rows` is the XML of one `row` element."""
    with (
        ZipFile(target, "w", ZIP_DEFLATED, compresslevel=3) as workbook,
        TemporaryDirectory(prefix="lagwise-") as folder,
    ):
        for name, xml in _FIXED_PARTS.items():
            workbook.writestr(name, _DECLARATION + xml)
        # The sheet goes to disk first, so that its size is known and ZIP64 is used only if needed.
        sheet_path = Path(folder, "sheet.xml")
        with sheet_path.open("w", encoding="utf-8", newline="") as sheet:
            sheet.write(_DECLARATION + _BEFORE_ROWS)
            sheet.writelines(rows)
            sheet.write(_AFTER_ROWS)
        workbook.write(sheet_path, "xl/worksheets/sheet1.xml")
