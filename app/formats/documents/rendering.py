"""Renders a document as the bytes of an HTML or a PDF file."""

from typing import Literal

from app.formats.documents.document import Document
from app.formats.documents.html import as_html

DocumentForm = Literal["html", "pdf"]


def render_document(document: Document, form: DocumentForm) -> bytes:
    if form == "html":
        return as_html(document).encode()
    from app.formats.documents.pdf import as_pdf  # Matplotlib is slow to load.

    return as_pdf(document)
