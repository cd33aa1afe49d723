"""Lays a document out as one HTML page. Everything is escaped, so users' text stays text."""

from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.formats.documents.direction import isolated, isolated_html, isolated_svg
from app.formats.documents.document import Document

_TEMPLATES = Environment(
    loader=PackageLoader("app.formats.documents"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def as_html(document: Document) -> str:
    return _TEMPLATES.get_template("document.html").render(
        document=document,
        isolated_html=partial(isolated_html, names=document.names),
        isolated_svg=partial(isolated_svg, names=document.names),
        tab_title=isolated(f"{document.title} · {document.subtitle}", document.names),
        header=_css_string(" ".join(document.marks)),
        footer=_css_string(isolated(document.stamp, document.names)),
    )


def _css_string(text: str) -> str:
    """Escape text for a style sheet, which has escapes of its own and does not read HTML's."""
    return "".join(char if char.isalnum() else f"\\{ord(char):x} " for char in text)
