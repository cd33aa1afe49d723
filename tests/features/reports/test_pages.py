"""The pages in a real browser, and the PDFs."""

import re
from functools import cache
from io import BytesIO

import pytest
from pypdf import PdfReader

from app.features.reports.pages.cells import effect_cells
from app.features.reports.pages.documents import document_of
from app.formats.documents.html import as_html
from app.formats.documents.pdf import as_pdf
from app.trial.stored_protocol import read_stored_design
from tests.features.reports.dated_histories import dated_reports
from tests.features.reports.full_histories import full_reports
from tests.features.reports.histories import AWKWARD, NASTY, complete, render, reports_of, run_trial
from tests.support.documents import TOO_WIDE, squeezed, text_of

pytestmark = pytest.mark.slow

# The other cases cover what these would.
SLOW_AND_ALIKE = {
    "64 strata, 20 stages": ("open", "closed"),
    "one stratum": ("open", "supplement"),
    "one person": ("open", "supplement"),
    "nasty text": ("closed",),
    "three arms, stopped early": ("open",),
    "eight arms, with a margin": ("open", "supplement"),
}


@cache
def files_of(name, kind):
    document = document_of(reports_of(name)[kind])
    return as_html(document), PdfReader(BytesIO(as_pdf(document))).pages


@pytest.fixture
def page(browser):
    # The width of the text on a printed A4 page.
    page = browser.new_page(viewport={"width": 673, "height": 900})
    page.emulate_media(media="print")
    troubles = []
    for event in "request", "dialog", "pageerror", "console":
        page.on(event, lambda trouble: troubles.append(trouble))
    yield page
    assert troubles == []


def test_every_awkward_report_fits_the_paper_and_its_pdf_says_what_its_page_does(page):
    for name in AWKWARD:
        for kind, report in reports_of(name).items():
            if kind in SLOW_AND_ALIKE.get(name, ()):
                continue
            html, pages = files_of(name, kind)
            page.set_content(html)
            assert page.evaluate(TOO_WIDE) == [], (name, kind)
            assert page.locator("p.finding").text_content() == report.finding
            assert not re.search(r"\b(None|nan|inf)\b(?! is expected)", page.inner_text("main"))
            printed = text_of(pages)
            for words in page.locator("tbody tr, caption, figcaption, h2").all_text_contents():
                assert squeezed(words) in printed, (name, kind, words)
            assert squeezed(report.finding) in printed


@pytest.mark.parametrize("name", ["cancer", "eight arms, named levels"])
def test_the_tables_of_a_time_to_an_event_and_of_a_scale_fit_the_paper(page, name):
    page.set_content(as_html(document_of(dated_reports(name)["closed"])))
    assert page.evaluate(TOO_WIDE) == []


def test_a_trial_with_every_kind_of_outcome_fits_the_paper_and_its_pdf_has_every_row(page):
    document = document_of(full_reports("no primary")["final"])
    page.set_content(as_html(document))
    assert page.evaluate(TOO_WIDE) == []
    printed = text_of(PdfReader(BytesIO(as_pdf(document))).pages)
    for words in page.locator("tbody tr").all_text_contents():
        assert squeezed(words) in printed


def test_the_page_has_the_numbers_of_the_json(page):
    def row(first):
        text = page.locator("tr", has=page.get_by_text(first, exact=True)).first.inner_text()
        return [float(number) for number in re.findall(r"-?\d+\.?\d*", text.partition("\t")[2])]

    def about(*numbers):
        return pytest.approx(numbers, rel=0.006, abs=0.0006)

    reports = reports_of("binary, stopped early")
    final, interim = reports["final"], reports["closed"].interim
    page.set_content(files_of("binary, stopped early", "final")[0])
    [effect], [ratio], men = final.effects, final.risk_ratios, final.subgroups[0].subgroups[1]
    assert row("As planned (pooled)")[:4] == about(
        *(100 * risk for risk in (effect.estimate, effect.se, effect.lower, effect.upper))
    )
    text = page.locator("main").text_content()
    risks = (f"{x.mean * x.observed:.0f}/{x.observed} ({x.mean:.1%})" for x in men.arms.values())
    assert "M" + "".join(risks) in text
    assert "{} ({})".format(*effect_cells(read_stored_design(final.design), men.effects[0])) in text
    assert f"{ratio.estimate:.2f} (95% CI {ratio.lower:.2f} to {ratio.upper:.2f})" in text
    assert "Below 0 favours placebo; above 0 favours zinc" in text
    assert final.proof.commitment in text
    for arm, flow in final.flow.items():
        assert f"Allocated to {arm} (n = {flow.randomized})" in text
        assert f"Analysed (n = {flow.analysed})" in text

    page.set_content(files_of("binary, stopped early", "closed")[0])
    ahead = interim.projected
    assert row("This plan")[:2] == about(ahead.variance, 100 * ahead.se)
    assert row("Equal shares from here on")[0:1] == about(ahead.equal_allocation_variance)
    text = page.locator("main").text_content()
    chances = " : ".join(f"{100 * interim.strata[0].probabilities[x]:.0f}" for x in final.arms)
    assert f"sex=F{chances}{interim.strata[0].reason}" in text
    assert "Assumed, not yet seen" in text


def test_users_text_stays_text(page):
    html, pages = files_of("nasty text", "final")
    report = reports_of("nasty text")["final"]
    page.set_content(html)
    assert page.locator("script").count() == 0
    assert page.inner_text("h1") == NASTY
    in_plots = "".join(page.locator("svg text").all_text_contents())
    for name in [*report.arms, *report.design["factors"]["$f$"]]:
        assert name in in_plots
    for name in report.arms:
        assert squeezed(f"Allocated to {name} (n") in text_of(pages)
    assert text_of(pages).count(squeezed(NASTY)) == 3  # The title, a site and the reason.


def test_a_long_name_does_not_run_off_the_pdf():
    starts = []
    for sheet in files_of("long names", "final")[1]:
        sheet.extract_text(
            visitor_text=lambda text, cm, tm, *_: starts.append((text.strip(), cm[4] + tm[4]))
        )
    assert not any("W" * 100 in text or (text and left > 555) for text, left in starts)


def test_every_printed_page_of_a_closed_practice_report_is_marked(page):
    html, pages = files_of("imported and troubled", "closed")
    page.set_content(html)
    for sheet in [*pages, *PdfReader(BytesIO(page.pdf(format="A4"))).pages]:
        assert "PRACTICETRIAL" in text_of([sheet])
        assert "CONFIDENTIAL" in text_of([sheet])
    assert "PRACTICE" not in files_of("one stratum", "final")[0]


def test_a_script_that_the_font_lacks_is_spelled_out_in_the_pdf_with_a_warning():
    report = complete(run_trial({"arms": ["安慰剂", "Цинк"]}))
    printed = text_of(PdfReader(BytesIO(render(report, "pdf"))).pages)
    assert "Control:[U+5B89][U+6170][U+5242].Treatment:Цинк." in printed
    assert "fontlacks" in printed
    assert "fontlacks" not in text_of(files_of("nasty text", "final")[1])
    assert "Control: 安慰剂." in render(report, "html").decode()


def test_the_same_report_gives_the_same_bytes():
    report = reports_of("one person")["final"]
    assert render(report, "pdf") == render(report, "pdf")
