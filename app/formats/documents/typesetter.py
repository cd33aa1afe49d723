"""The process that makes one PDF: a document's JSON goes in, and the PDF comes out."""

import sys
from importlib.resources import files
from typing import Any

import typst


def typeset(document: str, font_folder: str) -> bytes:
    template = files("app.formats.documents").joinpath("templates/document.typ").read_bytes()
    # Its stubs want the fonts' folder to be of the template's type.
    fonts: list[Any] = [font_folder]
    return typst.compile(
        template, font_paths=fonts, ignore_system_fonts=True, sys_inputs={"document": document}
    )


if __name__ == "__main__":
    sys.stdout.buffer.write(typeset(sys.stdin.buffer.read().decode(), sys.argv[1]))
