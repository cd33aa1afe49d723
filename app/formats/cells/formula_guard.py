"""Keeps a spreadsheet from running text in a CSV file as a formula."""

import re

# Text that already looks guarded is guarded again, so that taking one mark off is always right.
_NEEDS_GUARD = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
# Other programs keep an id's zeros in Excel by writing it as ="001017".
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet could take for a formula."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguard(text: str) -> str:
    """Take off the apostrophe that `guard` adds, or the `="..."` that other programs do."""
    if text.startswith("'") and _NEEDS_GUARD.match(text):
        return text[1:]
    formula = _TEXT_FORMULA.fullmatch(text)
    return formula[1] if formula else text
