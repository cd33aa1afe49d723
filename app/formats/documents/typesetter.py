"""The process that makes one PDF, which `pdf.py` starts.

It reads a document's JSON from standard input, and writes the PDF to standard output. Its one
argument is the folder of fonts.
"""

import sys
from importlib.resources import files
from typing import Any

import typst


def typeset(document: str, font_folder: str) -> bytes:
    template = files("app.formats.documents").joinpath("templates/document.typ").read_bytes()
    # Typst's type stubs want the fonts' folder to be of the template's type, hence `Any`.
    fonts: list[Any] = [font_folder]
    return typst.compile(
        template, font_paths=fonts, ignore_system_fonts=True, sys_inputs={"document": document}
    )


if __name__ == "__main__":
    document_json = sys.stdin.buffer.read().decode()
    sys.stdout.buffer.write(typeset(document_json, font_folder=sys.argv[1]))
