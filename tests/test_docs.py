"""The manual's commands are run, page by page, against a real service."""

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
from tests.support.data import ROOT, lacking
from tests.support.process import LAGWISE, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```$", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, textwrap.dedent(text)) for language, text in found]


def script(page):
    return "".join(text for language, text in blocks(page) if language == "sh")


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(script, PAGES)), ids=lambda page: page.name)
def test_the_commands_run(page, own_api, new_database, tmp_path):
    if not shutil.which("curl"):
        lacking("curl")
    api = own_api(new_database("sqlite"))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_command_hides_from_that_test_and_no_link_is_broken(page):
    others = "".join(text for language, text in blocks(page) if language != "sh")
    assert not re.findall(r"^(?:lagwise|curl) .*", others, re.MULTILINE)
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_leads_to_every_page():
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []


def test_the_design_page_names_every_field_and_choice():
    schema = Design.model_json_schema()
    parts = [schema, *schema["$defs"].values()]
    fields = {name: field for part in parts for name, field in part["properties"].items()}
    names = {*fields, *(choice for field in fields.values() for choice in field.get("enum", []))}
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("design.md", "stopping.md"))
    assert len(names) > 50
    assert {name for name in names if f"`{name}`" not in manual} == set()


def test_the_design_page_gives_designs_that_need_no_advice():
    examples = [text for language, text in blocks(ROOT / "docs/design.md") if language == "yaml"]
    designs = [Design.checked(yaml.safe_load(text)) for text in examples]
    advice = [[x.code for x in design_advice(design, blinded=True, sites=8)] for design in designs]
    assert advice == [[]] * 6 + [["open-to-drift"], []]
