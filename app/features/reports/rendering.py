"""A report as a file. The drawing libraries are slow to load, so they wait until they are used."""

from typing import Literal

from app.features.reports.kinds import AnyReport


def render(report: AnyReport, form: Literal["html", "pdf"]) -> bytes:
    from app.features.reports.pages.documents import document_of
    from app.formats.documents.document import as_html

    if form == "html":
        return as_html(document_of(report)).encode()
    from app.formats.documents.pdf import as_pdf

    return as_pdf(document_of(report))
