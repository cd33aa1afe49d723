"""The limits on how large a file may be. docs/reference/files.md states these figures."""

from app.common.limits import MAX_RECORDS

# These bound a table, as CSV or XLSX.
MAX_FILE_BYTES = 60 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_WORKBOOK_INDEX_BYTES = 8 * 2**20
MAX_SHARED_TEXTS = 2_000_000
MAX_SHEETS = 256
MAX_MERGED_CELLS = 2_000_000
# This is the most that Excel holds in a cell.
MAX_CELL_CHARACTERS = 32_767
# REDCap gives one person many rows, so there is room for more rows than people.
MAX_ROWS = 1_000_000
MAX_PEOPLE = MAX_RECORDS
MAX_COLUMNS = 16_384
MAX_ROW_CHARACTERS = 2**20
MAX_TITLE_ROWS = 50

# These bound a design, a scenario or a request, as JSON or YAML.
MAX_DOCUMENT_BYTES = 4 * 2**20
MAX_DOCUMENT_VALUES = 500_000
MAX_DOCUMENT_DEPTH = 32
