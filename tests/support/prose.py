"""Reading what a protocol would say of a design."""


def analysis_text(prose):
    return " ".join(prose.analysis_paragraphs())
