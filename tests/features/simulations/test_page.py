import re
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import pytest

from app.common.wording import significant
from app.features.simulations.pages.document import simulation_document
from app.formats.documents.html import as_html
from app.formats.documents.plots import plot_svg
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from tests.stats.simulation.requests import BINARY, DESIGN, raw_request, request_for, two_strata

AWKWARD = ['<script>"a"</script>', "_$x^$ #é\\ 試", "</svg><img src=x>"]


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


def test_the_page_stands_alone_and_names_stay_text():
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
    page = Page(as_html(simulation_document(request, output)))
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
    assert f"{output.results[0].failure_rate.value:.2%}" in text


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
