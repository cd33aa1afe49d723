"""Bytes to text, by what the file marks. Statistical guessers garble short files."""

import codecs

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_SAMPLE_BYTES = 4_096
_END_OF_DOS_FILE = "\x1a"
WINDOWS = "cp1252"


class NotText(ValueError):
    """The bytes are not text in any encoding that is read."""


def decode(data: bytes) -> tuple[str, str]:
    """The text, and the encoding that it was in."""
    marked = _marked_encoding(data)
    line = 1
    for encoding in [marked] if marked else ["utf-8", WINDOWS]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            if not marked and _mostly_utf8(data):
                break
            continue
        if (nul := text.find("\0")) < 0:
            return text.lstrip("\ufeff").removesuffix(_END_OF_DOS_FILE), encoding
        line = text.count("\n", 0, nul) + 1
    raise NotText(
        f"Line {line} holds a stray byte or a NUL, or the file is not in UTF-8, UTF-16 or "
        "Windows-1252. Check that line, and save the file as UTF-8."
    )


def _mostly_utf8(data: bytes) -> bool:
    """Read as Windows-1252, a UTF-8 file with one stray byte would have all its accents garbled."""
    valid = data.decode("utf-8", "ignore")
    accents = len(valid) - len(valid.encode("ascii", "ignore"))
    return accents >= len(data) - len(valid.encode())


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows: one half of each digit, comma and line end is zero.
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 8 > len(sample):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
