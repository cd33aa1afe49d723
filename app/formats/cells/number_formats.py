"""What a workbook's number format shows: a date, a percentage, or an id such as 01-001."""

import re

from openpyxl.styles.numbers import is_date_format

_LONGEST = 255
_PIECE = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|.', re.IGNORECASE | re.DOTALL)
# Colours, languages and padding change nothing that a person would type.
_DECORATION = re.compile(r"[_*].|\[(\$-|[A-Za-z]).*")
# A whole number is the same id with thousands, decimals or an exponent: 1,001.00 is 1001.
_ONLY_A_NUMBER = re.compile(r"general|@|[#?,]*0?(\.(?P<zeros>0*)[#?]*)?(e[-+]0+)?", re.IGNORECASE)
_DIGITS = ("0", "#", "?")
_CALCULATED = (",", "%", "/", "E", "e")


class NumberFormat:
    def __init__(self, code: str) -> None:
        self.code = code[:_LONGEST]
        sections: list[list[str]] = [[]]
        for piece in _PIECE.findall(self.code):
            if piece == ";":
                sections.append([])
            elif not _DECORATION.fullmatch(piece):
                sections[-1].append("@" if piece.lower() == "general" else piece)
        self._for_numbers, self._for_text = sections[0], sections[-1]
        self.is_date = is_date_format(self.code)
        letters = {piece.lower() for piece in self._for_numbers}
        self.is_month = self.is_date and "d" not in letters and {"m", "y"} <= letters
        self.is_percent = "%" in self._for_numbers
        self.zeros = 0 if self.code.strip("0") else len(self.code)
        self.changes_numbers = self._for_numbers not in ([], ["@"]) and not self.zeros
        self.changes_text = "@" in self.code and "@" in self._for_text and len(self._for_text) > 1

    def shown_text(self, text: str) -> str:
        return "".join(text if piece == "@" else _literal(piece) for piece in self._for_text)

    def shown_number(self, number: str) -> str | None:
        """None if it takes more than putting the number's digits in their places."""
        pieces = self._for_numbers
        whole, _, fraction = number.partition(".")
        if plain := _ONLY_A_NUMBER.fullmatch("".join(pieces).strip("\\ ")):
            return (
                f"{whole}.{fraction.ljust(len(plain['zeros'] or ''), '0')}" if fraction else whole
            )
        if any(piece in _CALCULATED or piece.startswith("[") for piece in pieces):
            return None
        if "@" in pieces:
            return "".join(number if piece == "@" else _literal(piece) for piece in pieces)
        point = pieces.index(".") if "." in pieces else len(pieces)
        before = [piece for piece in pieces[:point] if piece in _DIGITS]
        after = [piece for piece in pieces[point:] if piece in _DIGITS]
        if not (before and whole.isdigit()) or len(fraction) > len(after):
            return None
        whole = whole.zfill(before.count("0")).rjust(len(before))
        fraction = fraction.ljust(after.count("0"), "0").ljust(len(after))
        # The first place takes all the digits that the others have no room for.
        first = len(whole) - len(before) + 1
        digits = map(str.strip, (whole[:first], *whole[first:], *fraction))
        return "".join(next(digits) if piece in _DIGITS else _literal(piece) for piece in pieces)


def _literal(piece: str) -> str:
    return piece[1:] if piece.startswith("\\") else piece.strip('"')
