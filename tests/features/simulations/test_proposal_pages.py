"""What the appendix says of proposals, and of arms that are dropped."""

import pytest

from app.features.simulations import proposal_wording, wording
from app.features.simulations.pages.document import simulation_document
from app.formats.documents.html import as_html
from tests.features.simulations.test_page import Page, printed
from tests.support.documents import squeezed
from tests.support.proposals import FINDING, proposed


@pytest.mark.slow
def test_the_appendix_leads_with_the_proposals():
    document = simulation_document(*proposed())
    finding, _, table = document.blocks[:3]
    assert finding.text == FINDING
    assert table.rows[0] == [
        "1 look", "67", "59", "100", "13.5", "11.7", "20.0", "90.5% ±0.5", "3.1% ±0.3",
    ]  # fmt: skip
    assert "can need more people and months than the conventional one" in table.caption
    assert {"67 if it works", "59 if not", "100"} <= set(Page(as_html(document)).plot_text)

    text = printed(document)
    in_order = [
        "The figures of “1 look” are from fresh random numbers",
        "no simulated trial adds one",
        "The planned size is 100 participants",
        "It is not one of the proposals",
        "Drops low by plan",
    ]
    positions = [text.index(squeezed(words)) for words in in_order]
    assert positions == sorted(positions)


def test_a_note_names_its_designs_unless_all_have_it():
    _, output = proposed()
    notes = proposal_wording.notes(output.proposals, output.proposal_search)
    assert notes == ["There is one site.", "“Conventional”: Coverage is low."]


def test_each_arm_s_chance_of_being_dropped_is_given():
    request, output = proposed()
    [result] = output.results
    low, high = (f"{100 * each.drop_rate.value:.1f}%" for each in result.comparisons)
    [sentence] = wording.arms_dropped(result, request.designs["given"])
    assert f"drops low in {low} and high in {high} of trials" in sentence
