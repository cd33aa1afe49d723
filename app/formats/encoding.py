"""Decodes a file's bytes to text.

It goes by the byte-order mark, and otherwise tries UTF-8 and then Windows-1252. No library guesses
the encoding, because statistical guessers garble short files.
"""

import codecs

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_SAMPLE_BYTES = 4_096
_END_OF_DOS_FILE = "\x1a"
WINDOWS_1252 = "cp1252"


class NotText(ValueError):
    """The bytes are not text in any encoding that is read."""


def decode(data: bytes) -> tuple[str, str]:
    """Give the text, and the encoding that it was in."""
    evident = _evident_encoding(data)
    candidates = [evident] if evident else ["utf-8", WINDOWS_1252]
    bad_line = 1
    for encoding in candidates:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            bad_line = data.count(b"\n", 0, error.start) + 1
            # Read as Windows-1252, UTF-8 with one stray byte would have all its accents garbled.
            if not evident and _is_mostly_utf8(data):
                break
            continue
        nul_position = text.find("\0")
        if nul_position < 0:
            return text.lstrip("\ufeff").removesuffix(_END_OF_DOS_FILE), encoding
        bad_line = text.count("\n", 0, nul_position) + 1
    raise NotText(
        f"Line {bad_line} holds a stray byte or a NUL, or the file is not in UTF-8, UTF-16 or "
        "Windows-1252. Check that line, and save the file as UTF-8."
    )


def _is_mostly_utf8(data: bytes) -> bool:
    """Say whether valid characters beyond ASCII are at least as many as the invalid bytes."""
    valid_text = data.decode("utf-8", "ignore")
    beyond_ascii = len(valid_text) - len(valid_text.encode("ascii", "ignore"))
    invalid_bytes = len(data) - len(valid_text.encode())
    return beyond_ascii >= invalid_bytes


def _evident_encoding(data: bytes) -> str | None:
    """Give the encoding that a byte-order mark or a pattern of zero bytes shows, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows: one half of each digit, comma and line end is zero.
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None
