import re
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from io import BytesIO
from itertools import product

import pytest
from pypdf import PdfReader

from app.common.wording import significant
from app.features.simulations.pages.columns import split_into_tables
from app.features.simulations.pages.document import simulation_document
from app.formats.documents.html import as_html
from app.formats.documents.labels import fitted_labels
from app.formats.documents.pdf import as_pdf
from app.formats.documents.plots import plot_svg
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from tests.stats.simulation.requests import BINARY, DESIGN, raw_request, request_for, two_strata
from tests.support.documents import TOO_WIDE, squeezed, text_of

AWKWARD = ['<script>"a"</script>', "_$x^$ #é\\ 試", "</svg><img src=x> #panic() *b*"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.plot_text, self.text = [], [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        (self.plot_text if self.lasttag == "text" else self.text).append(data)


def printed(document):
    return text_of(PdfReader(BytesIO(as_pdf(document))).pages)


@pytest.mark.slow
def test_the_page_stands_alone_and_names_stay_text_in_both_forms():
    arms = {"old": {"mean": 0.3, "delay": [1]}, "new": {"mean": 0.6, "delay": [0.8]}}
    strata = [{"covariates": {"x": level}, "share": 0.5, "arms": arms} for level in AWKWARD[:2]]
    design = DESIGN | BINARY | {"factors": {"x": AWKWARD[:2]}}
    request = SimulationRequest.checked(
        {
            "designs": dict.fromkeys(AWKWARD[:2], design),
            "scenarios": {AWKWARD[2]: {"strata": strata}},
            "replicates": 100,
            "seed": 4711,
            "sample_size": {"power": 0.8},
            "power_curve": {"effects": [0, 0.2]},
        }
    )
    output = simulate(request)
    document = simulation_document(request, output)
    page = Page(as_html(document))
    assert page.tags.count("svg") == 4
    assert not {"script", "img"} & set(page.tags)
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    for name in AWKWARD[:2]:
        assert page.plot_text.count(name) == 2, "once on an axis, once in a legend"
        assert f"x={name}" in page.plot_text
    text = "".join(page.text)
    assert f"Scenario: {AWKWARD[2]}" in text
    assert f"Seed 4711 · Lagwise {output.versions.lagwise}" in text
    failures = output.results[0].failure_rate
    assert f"{failures.value:.2%} ±{100 * failures.se:.2f}" in text
    pdf = printed(document)
    assert squeezed(f"Scenario: {AWKWARD[2]}") in pdf
    for name in AWKWARD[:2]:
        assert squeezed(f"Allocation by stage: {name}").replace("試", "[U+8A66]") in pdf


def test_a_crowded_report_fits_the_paper_and_its_pdf_says_what_its_page_does(browser):
    factors = {f"a factor with a long name, {x}": [f"low {x}", f"high {x}"] for x in "ab"}
    arms = {"old": {"mean": 0, "sd": 1, "delay": [0.8]}, "new": {"mean": 1, "sd": 2, "delay": [1]}}
    strata = [
        {"covariates": dict(zip(factors, levels, strict=True)), "share": 0.25, "arms": arms}
        for levels in product(*factors.values())
    ]
    design = DESIGN | {"factors": factors, "stages": [100, 100]}
    fixed = design | {"allocation": {"objective": "equal"}}
    designs = {f"equal allocation, variant {x} of the committee's list": fixed for x in "ABC"}
    designs["W" * 128] = design | {"analysis": {"stopping": {"spending": "pocock"}}}
    raw = raw_request({"strata": strata}, 30, {"sample_size": {"power": 0.8}})
    request = SimulationRequest.checked(raw | {"designs": designs})
    document = simulation_document(request, simulate(request))
    page = browser.new_page(viewport={"width": 673, "height": 900})
    page.emulate_media(media="print")
    page.set_content(as_html(document))
    assert page.evaluate(TOO_WIDE) == []
    pdf = printed(document)
    for words in page.locator("tr, caption, figcaption, h2, h3, p").all_text_contents():
        assert squeezed(words) in pdf
    comparison, _, allocation = map(squeezed, page.locator("svg").all_text_contents())
    assert all(f"variant{x}" in comparison for x in "ABC")
    assert all(f"{a}a/{b}b" in allocation for a, b in product(["low", "high"], repeat=2))


@pytest.mark.slow
def test_a_row_taller_than_a_page_is_printed_to_its_end():
    arm = {"mean": 0, "sd": 1, "delay": [0.5, *[0.000123456] * 998, 0.0777]}
    request = request_for(two_strata(arm, arm | {"delay": [1]}), 2)
    pages = PdfReader(BytesIO(as_pdf(simulation_document(request, simulate(request))))).pages
    assert text_of(pages).count("0.0777") == 2
    assert max(text_of([sheet]).count("0.000123456") for sheet in pages) < 998


@pytest.mark.parametrize(("designs", "sizes"), [(1, [1]), (4, [4]), (5, [3, 2]), (9, [3, 3, 3])])
def test_designs_are_shared_evenly_among_tables(designs, sizes):
    assert [len(table) for table in split_into_tables(range(designs))] == sizes


@pytest.mark.parametrize(
    ("label", "lines"),
    [
        ("short", "short"),
        ("first and second", "first and\nsecond"),
        ("a" * 15 + "z" * 15, "a" * 10 + "\n…" + "z" * 9),
    ],
)
def test_a_label_is_wrapped_before_it_is_shortened(label, lines):
    assert fitted_labels([label], 10, 2) == [lines]


def test_a_page_with_nothing_to_estimate():
    never = {"mean": 0, "sd": 1, "delay": [0]}
    request = request_for(two_strata(never, never), 1, {"sample_size": {"power": 0.9}})
    text = "".join(Page(as_html(simulation_document(request, simulate(request)))).text)
    assert "no simulated trial could estimate the effect" in text
    assert not re.search(r"\b(None|nan)\b", text)


def test_a_plot_is_the_same_from_any_thread():
    def plot(_):
        return plot_svg(lambda figure: figure.subplots().plot([1, 3], "o"), "Two dots", height=2)

    with ThreadPoolExecutor(3) as threads:
        assert set(threads.map(plot, range(3))) == {plot(None)}


@pytest.mark.parametrize(
    ("number", "text"),
    [(0, "0"), (0.5, "0.500"), (-0.012345, "-0.0123"), (12345.6, "12,346"), (1e100, "1.00e+100")],
)
def test_significant_digits(number, text):
    assert significant(number) == text


@pytest.mark.parametrize(("size", "ties"), [(101, True), (400, False)])
def test_the_headline_names_a_winner_only_beyond_monte_carlo_error(size, ties):
    raw = raw_request(stages=[100]) | {"replicates": 200}
    [design] = raw["designs"].values()
    raw["designs"]["larger"] = design | {"stages": [size]}
    request = SimulationRequest.checked(raw)
    html = as_html(simulation_document(request, simulate(request)))
    assert ("ties with" in html, "has the smallest" in html) == (ties, not ties)
