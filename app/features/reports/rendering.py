"""A report as a file. The drawing libraries are slow to load, so they wait until they are used."""

from app.features.reports.kinds import AnyReport
from app.formats.documents.rendering import DocumentForm, render_document


def render(report: AnyReport, form: DocumentForm) -> bytes:
    from app.features.reports.pages.documents import document_of

    return render_document(document_of(report), form)
