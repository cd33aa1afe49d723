"""Keeps a spreadsheet from running text in a CSV file as a formula."""

import re

# Text that already looks guarded is guarded again, so that taking one mark off is always right.
_RISKY = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
# How other programs keep an id's zeros in Excel: ="001017".
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


def guard(text: str) -> str:
    return f"'{text}" if _RISKY.match(text) else text


def unguard(text: str) -> str:
    if text.startswith("'") and _RISKY.match(text):
        return text[1:]
    wrapped = _TEXT_FORMULA.fullmatch(text)
    return wrapped[1] if wrapped else text
