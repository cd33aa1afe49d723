"""The manual's commands are run, page by page, against a real service."""

import json
import os
import re
import shutil
import subprocess
import textwrap
from pathlib import Path

import pytest
import yaml

from app.stats.design.design import Design
from app.stats.results.advice import design_advice
from app.stats.simulation.schemas import SimulationRequest
from tests.support.data import ROOT, lacking
from tests.support.process import LAGWISE, environment, lagwise

MANUAL = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(MANUAL.rglob("*.md"))]
FEW_REPLICATES = 200


def place(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```$", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, textwrap.dedent(text)) for language, text in found]


def script(page):
    return "".join(text for language, text in blocks(page) if language == "sh")


def with_few_replicates(plan):
    """Check a plan as it is written, and shorten it. More replicates only repeat the same steps."""
    SimulationRequest.checked(yaml.safe_load(plan))
    return re.sub(r'(replicates"?: )\d+', rf"\g<1>{FEW_REPLICATES}", plan)


def links(page):
    """List the file and the section of each link within the project."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / (path or page.name)).resolve(), section) for path, section in found]


def sections(page):
    """List a page's headings as GitHub names them in a link."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(script, PAGES)), ids=place)
def test_the_commands_run(page, own_api, new_database, tmp_path):
    if not shutil.which("curl"):
        lacking("curl")
    api = own_api(new_database("sqlite"))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for pattern in ("*-plan.yaml", "simulation*"):
        for plan in (tmp_path / "examples").glob(pattern):
            plan.write_text(with_few_replicates(plan.read_text()))
    (tmp_path / ".curlrc").write_text("fail-with-body\nnoproxy = 127.0.0.1\n")
    path = f"{Path(LAGWISE).parent}{os.pathsep}{os.environ['PATH']}"
    settings = {"URL": api.url, "KEY": api.key, "PATH": path, "CURL_HOME": str(tmp_path)}
    run = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script(page)],
        env=environment(api.database_url, **settings),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-1500:] + run.stderr[-1500:]


@pytest.mark.slow
def test_the_planning_guide_s_commands_run_on_its_plan(tmp_path):
    page = MANUAL / "guides" / "planning.md"
    plan = "".join(text for language, text in blocks(page) if language == "yaml")
    (tmp_path / "plan.yaml").write_text(with_few_replicates(plan))
    for command in re.findall(r"`lagwise (\w+ plan\.yaml[^`]*)`", page.read_text()):
        run = lagwise(*command.split(), cwd=tmp_path)
        assert run.returncode == 0, run.stderr
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"plan.yaml", "proposal.pdf", "design.json", "appendix.pdf"}
    Design.checked(yaml.safe_load((tmp_path / "design.json").read_text()))


def test_the_integrator_s_python_and_http_do_the_same(own_api, new_database, monkeypatch):
    """The guide says that its first commands count as retries of its Python."""
    page = MANUAL / "guides" / "integrator.md"
    api = own_api(new_database("sqlite"))
    monkeypatch.setenv("URL", api.url)
    monkeypatch.setenv("KEY", api.key)
    names = {}
    exec("".join(text for language, text in blocks(page) if language == "python"), names)
    names["service"].close()
    calls = re.findall(r"^call (\S+) '(.*?)'$", script(page), re.DOTALL | re.MULTILINE)
    replies = [api.post(f"/v1/{route}", json=json.loads(body)) for route, body in calls[:3]]
    assert [reply.status_code for reply in replies] == [200, 200, 200]
    assert replies[1].json()["arm"] == names["person"].arm


@pytest.mark.parametrize("page", PAGES, ids=place)
def test_no_command_hides_from_that_test_and_no_link_is_broken(page):
    others = "".join(text for language, text in blocks(page) if language != "sh")
    assert not re.findall(r"^(?:lagwise|curl) .*", others, re.MULTILINE)
    for target, section in links(page):
        assert target.exists()
        if section:
            assert section in sections(target), f"{place(target)} has no section {section}"


def test_the_index_leads_to_every_page():
    index = MANUAL / "README.md"
    linked = {target for target, _ in links(index)}
    assert set(MANUAL.rglob("*.md")) - linked == {index}


def test_every_page_that_the_code_names_is_there():
    named = set()
    for folder in ("app", "benchmarks", "client", "examples"):
        for source in (ROOT / folder).rglob("*.py"):
            named.update(re.findall(r"docs/[\w/-]+\.md", source.read_text()))
    assert named
    assert {page for page in named if not (ROOT / page).exists()} == set()


def test_the_design_page_names_every_field_and_choice():
    schema = Design.model_json_schema()
    parts = [schema, *schema["$defs"].values()]
    fields = {name: field for part in parts for name, field in part["properties"].items()}
    names = {*fields, *(choice for field in fields.values() for choice in field.get("enum", []))}
    pages = ("design.md", "two-arm-options.md", "stopping.md")
    manual = "".join((MANUAL / "reference" / page).read_text() for page in pages)
    assert len(names) > 50
    assert {name for name in names if f"`{name}`" not in manual} == set()


def test_the_design_page_gives_designs_that_need_no_advice():
    examples = [
        text for language, text in blocks(ROOT / "docs/reference/design.md") if language == "yaml"
    ]
    designs = [Design.checked(yaml.safe_load(text)) for text in examples]
    advice = [[x.code for x in design_advice(design, blinded=True, sites=8)] for design in designs]
    assert advice == [[]] * 6 + [["open-to-drift"], []]
