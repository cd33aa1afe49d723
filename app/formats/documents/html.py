"""A document as one HTML page. Everything is escaped, so users' text stays text."""

from jinja2 import Environment, PackageLoader, StrictUndefined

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
        header=_css_string(" ".join(document.marks)),
        footer=_css_string(document.stamp),
    )


def _css_string(text: str) -> str:
    """A style sheet has escapes of its own, and does not read those of HTML."""
    return "".join(c if c.isalnum() else f"\\{ord(c):x} " for c in text)
