"""What a workbook's number format shows: a date, a percentage, or an id such as 01-001."""

import re

from openpyxl.styles.numbers import is_date_format

_LONGEST_CODE = 255
# A token is quoted text, a part in square brackets, a character after one of \ _ *, the word
# General, or any other single character.
_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|.', re.IGNORECASE | re.DOTALL)
# Colours, languages and padding change nothing that a person would type.
_DECORATION = re.compile(r"[_*].|\[(\$-|[A-Za-z]).*")
# A whole number is the same id with thousands, decimals or an exponent: 1,001.00 is 1001.
_ONLY_A_NUMBER = re.compile(r"general|@|[#?,]*0?(\.(?P<zeros>0*)[#?]*)?(e[-+]0+)?", re.IGNORECASE)
# This token stands for the cell's own contents.
_CONTENTS = "@"
_DIGIT_PLACES = ("0", "#", "?")
# These ask for thousands, a percentage, a fraction or an exponent.
_NEEDS_ARITHMETIC = (",", "%", "/", "E", "e")


class NumberFormat:
    def __init__(self, code: str) -> None:
        self.code = code[:_LONGEST_CODE]
        sections = _sections(self.code)
        self._number_tokens = sections[0]
        self._text_tokens = sections[-1]
        self.is_date = is_date_format(self.code)
        letters = {token.lower() for token in self._number_tokens}
        self.is_month = self.is_date and "d" not in letters and {"m", "y"} <= letters
        self.is_percent = "%" in self._number_tokens
        only_zeros = not self.code.strip("0")
        self.zeros = len(self.code) if only_zeros else 0
        """The width to which a format such as 00000 pads a number. It is 0 for any other."""
        self.changes_numbers = self._number_tokens not in ([], [_CONTENTS]) and not self.zeros
        """Whether the format does more to a number than pad it with zeros."""
        self.changes_text = (
            _CONTENTS in self.code and _CONTENTS in self._text_tokens and len(self._text_tokens) > 1
        )

    def shown_text(self, text: str) -> str:
        return _with_contents(self._text_tokens, text)

    def shown_number(self, number: str) -> str | None:
        """Give the number as it is shown, or None if that takes more than placing its digits."""
        tokens = self._number_tokens
        whole, _, fraction = number.partition(".")
        if plain_format := _ONLY_A_NUMBER.fullmatch("".join(tokens).strip("\\ ")):
            if not fraction:
                return whole
            least_decimals = len(plain_format["zeros"] or "")
            return f"{whole}.{fraction.ljust(least_decimals, '0')}"
        if any(token in _NEEDS_ARITHMETIC or token.startswith("[") for token in tokens):
            return None
        if _CONTENTS in tokens:
            return _with_contents(tokens, number)
        return _with_digits(tokens, whole, fraction)


def _sections(code: str) -> list[list[str]]:
    """Split a format at its semicolons, and each section into the tokens that show something."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            sections.append([])
        elif token.lower() == "general":
            sections[-1].append(_CONTENTS)
        elif not _DECORATION.fullmatch(token):
            sections[-1].append(token)
    return sections


def _with_contents(tokens: list[str], contents: str) -> str:
    return "".join(contents if token == _CONTENTS else _literal(token) for token in tokens)


def _with_digits(tokens: list[str], whole: str, fraction: str) -> str | None:
    """Put a number's digits in the places of a format such as 00-000, if they fit there."""
    point = tokens.index(".") if "." in tokens else len(tokens)
    whole_places = [token for token in tokens[:point] if token in _DIGIT_PLACES]
    fraction_places = [token for token in tokens[point:] if token in _DIGIT_PLACES]
    if not whole_places or not whole.isdigit() or len(fraction) > len(fraction_places):
        return None
    # A spare place shows a zero if it is written 0. The others get a space, which is dropped below.
    whole = whole.zfill(whole_places.count("0")).rjust(len(whole_places))
    fraction = fraction.ljust(fraction_places.count("0"), "0").ljust(len(fraction_places))
    # The first place takes all the digits that the others have no room for.
    first_width = len(whole) - len(whole_places) + 1
    digits_by_place = iter([whole[:first_width], *whole[first_width:], *fraction])
    shown = []
    for token in tokens:
        if token in _DIGIT_PLACES:
            shown.append(next(digits_by_place).strip())
        else:
            shown.append(_literal(token))
    return "".join(shown)


def _literal(token: str) -> str:
    """Give the text that a token shows, without its backslash or its quotes."""
    return token[1:] if token.startswith("\\") else token.strip('"')
