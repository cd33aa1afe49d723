"""Reading a report's page and its PDF."""

import re
import unicodedata

TOO_WIDE = """() => {
    const edge = document.querySelector("main").getBoundingClientRect().right + 1;
    const wide = [...document.querySelectorAll("table, p, h1")].filter(
        part => part.getBoundingClientRect().left + part.scrollWidth > edge);
    return wide.map(part => part.textContent.slice(0, 80));
}"""


def squeezed(text):
    """Layouts break lines where they like."""
    return unicodedata.normalize("NFKC", re.sub(r"\s", "", text))


def text_of(pages):
    return squeezed("".join(page.extract_text() for page in pages))
