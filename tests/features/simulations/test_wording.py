"""A simulation's report is read by people who never see the request."""

import re

import pytest

from app.cli.simulation_tables import print_simulation
from app.common.wording import fixed, percent
from app.features.simulations.pages import plots
from app.features.simulations.pages.document import simulation_document
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Facts, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from tests.support.prose import analysis_text

GAP = re.compile(r"  | [.,;:]|\(\)|\b(None|nan|inf)\b")
CODE = re.compile(r'[`{}"]|\w_\w|JSON|dbcd')

TRIAL = {
    "arms": ["placebo", "drug"],
    "outcome": {"type": "binary", "better": "lower", "due_after_days": 90},
    "stages": [60, 60],
}
WAITING = {"outcome": TRIAL["outcome"] | {"counts_after_days": 104}}
DESIGNS = {
    "blocks": TRIAL | {"allocation": {"objective": "equal", "assignment": "blocks"}},
    "sites": TRIAL | WAITING | {"baseline": {"site": {"type": "site"}}, "follow_up_stages": 2},
    "one stage": TRIAL | {"stages": [60]},
    "paper": TRIAL
    | {
        "allocation": {"objective": "ethical", "assignment": "dbcd", "look_ahead": "one_step"},
        "analysis": {"estimator": "stage_adjusted", "stopping": {"spending": "obrien_fleming"}},
    },
}


def texts(blocks):
    for block in blocks:
        if isinstance(block, Heading | Paragraph):
            yield block.text
        elif isinstance(block, Table):
            yield from [block.caption, *block.headings, *block.subheadings]
            yield from (cell for row in block.rows for cell in row)
        elif isinstance(block, Facts):
            yield from (cell for row in block.rows for cell in row)
        else:
            yield block.caption


@pytest.mark.parametrize(("replicates", "appendix"), [(1, True), (150, True), (5, False)])
def test_no_sentence_has_a_gap_or_a_field_name(monkeypatch, replicates, appendix):
    monkeypatch.setattr(plots, "plot_svg", lambda *_, **__: "")
    arms = {"placebo": {"mean": 0.4, "known_after_days": 14}, "drug": {"mean": 0.25}}
    request = SimulationRequest.checked(
        {
            "designs": DESIGNS,
            "scenarios": {"early": {"arms": arms, "recruitment_per_month": 10}},
            "replicates": replicates,
            "seed": 1,
            "appendix": appendix,
        }
    )
    output = simulate(request)
    codes = {note.code for result in output.results for note in result.notes}
    assert {"one-site", "follow-up-too-short", "outcomes-before-due"} <= codes
    found = list(texts(simulation_document(request, output).blocks))
    assert [text for text in found if GAP.search(text) or CODE.search(text)] == []


def test_the_appendix_says_what_the_readouts_buy_and_what_is_assumed_of_them(capsys):
    readouts = {"early": {"name": "Relapse by day 30", "due_after_days": 30}}
    design = TRIAL | {
        "outcome": TRIAL["outcome"] | {"readouts": readouts},
        "follow_up_stages": 1,
        "allocation": {"objective": "equal"},
    }
    scenario = {
        "arms": {"placebo": {"mean": 0.5}, "drug": {"mean": 0.3}},
        "recruitment_per_month": 10,
        "readouts": {"early": {"correlation": 0.6, "effect_share": 0.5}},
    }
    request = SimulationRequest.checked(
        {"designs": {"d": design}, "scenarios": {"s": scenario}, "replicates": 20, "seed": 1}
    )
    output = simulate(request)
    gains = output.results[0].appendix.readouts
    blocks = simulation_document(request, output).blocks
    assert blocks[1] == Paragraph(gains.finding, "finding")
    rows = {block.headings[0]: block.rows for block in blocks if isinstance(block, Table)}
    assert rows["Readout"][0][:3] == ["Relapse by day 30", "0.6", "50%"]
    assert [row[-1] for row in rows["At the close of"]] == [fixed(x.worth) for x in gains.stages]
    assert rows["The final analysis"][0][2].startswith(percent(gains.without.power.value, 2))
    assert [text for text in texts(blocks) if GAP.search(text) or CODE.search(text)] == []

    print_simulation(output, request.designs)
    assert gains.finding in " ".join(capsys.readouterr().out.split())


def test_the_protocol_says_how_long_interims_wait():
    design = Design.checked(TRIAL | WAITING)
    words = "a participant's outcome only from 104 days after their randomization"
    assert f"Interim analyses will count {words}" in analysis_text(DesignProse(design, past=False))
    assert f"Interim analyses counted {words}" in analysis_text(DesignProse(design, past=True))
    assert "from 104 days after randomization" in design_settings(design).values()
    assert "Interim analyses" not in analysis_text(DesignProse(Design.checked(TRIAL), past=False))
