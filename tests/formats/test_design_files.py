import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.common.errors import InvalidInput
from app.formats.design_files import parse_document, read_design, read_document
from tests.support.files import as_bytes, refusal

DESIGN = {
    "arms": ["usual", "café"],
    "outcome": {"type": "binary"},
    "stages": [10, 10],
    "analysis": {"alpha": 0.001},
}
AS_YAML = (
    "arms: [usual, café]\noutcome:\n  type: binary\nstages: [10, 010]\nanalysis: {alpha: 1e-3}\n"
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("documents")

    def save(content, name="design.yaml"):
        (folder / name).write_bytes(as_bytes(content))
        return folder / name

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("name", ["a.json", "a.yml"])
def test_any_editor_gives_the_same_document(saved, encoding, line_end, name):
    text = json.dumps(DESIGN, indent="\t", ensure_ascii=False) if "json" in name else AS_YAML
    assert read_document(saved(text.replace("\n", line_end).encode(encoding), name)) == DESIGN


def test_names_stay_text_and_numbers_stay_numbers(saved):
    text = """
designs:
  factors: &first {arms: [no, 1], factors: {2: [01, 1.50, null]}, stages: [5]}
  second: {<<: *first, stages: [6]}
scenarios:
  arm: {strata: [{covariates: {2: 01}, share: 1, arms: {no: {mean: 1, sd: ~}}}]}
"""
    first = {"arms": ["no", "1"], "factors": {"2": ["01", "1.50", "null"]}, "stages": [5]}
    stratum = {"covariates": {"2": "01"}, "share": 1, "arms": {"no": {"mean": 1, "sd": None}}}
    assert read_document(saved(text)) == {
        "designs": {"factors": first, "second": first | {"stages": [6]}},
        "scenarios": {"arm": {"strata": [stratum]}},
    }


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("name", "text", "says"),
    [
        ("a.yaml", "a: 1\nb: 2\na: 3", "Line 3: 'a' is given twice"),
        ("a.json", '{"a": 1,\n\t"a": 2}', "Line 2: 'a' is given twice"),
        ("a.json", '{"a": 1,\n}', "Line 2, column 1"),
        ("a.yaml", "a:\n\tb: 1", "Indent with spaces"),
        ("a.yaml", "a:\u00a01\nb: 2", "no-break space in line 1"),
        ("a.yaml", "a: 1\n---\nb: 2", "Line 3: a second document"),
        ("a.yaml", "a: !!python/name:os.getcwd", "remove the tag"),
        ("a.yaml", "a: &loop [*loop]", "nested"),
        pytest.param("a.yaml", BOMB, "aliases", id="bomb"),
        pytest.param("a.yaml", "[" * 5_000, "nested", id="deep-yaml"),
        pytest.param("a.json", "[" * 50_000, "nested", id="deep-json"),
        ("a.yaml", " \n", "empty"),
    ],
)
def test_an_error_names_the_file_and_the_line(saved, name, text, says):
    [mistake] = refusal(read_document, saved(text, name))
    assert mistake.field.endswith(name)
    assert says in mistake.detail


def test_a_design_may_be_bare_or_held_by_a_trial(saved):
    held = read_design(saved(json.dumps({"id": "t", "design": DESIGN}), "trial.json"))
    assert held == read_design(saved(AS_YAML))
    assert refusal(read_design, saved("design: {}"))[0].field == "design.arms"


@given(st.text("ab1 \n:-[]{},&*!\"'<|>?#%\\U", max_size=30) | st.binary(max_size=30))
def test_any_bytes_give_a_document_or_an_error(saved, content):
    try:
        json.dumps(read_document(saved(content)))
    except InvalidInput as error:
        assert error.mistakes[0].field.endswith("design.yaml")


def test_yaml_keeps_labels_and_codes_as_text():
    text = b"arm_labels: {no: No, yes: 10}\ncodes: {01: F, 9: null}"
    assert parse_document(text, Path("a.yaml")) == {
        "arm_labels": {"no": "No", "yes": "10"},
        "codes": {"01": "F", "9": None},
    }


def test_yaml_keeps_the_levels_of_a_scale_as_text():
    text = b"outcome: {levels: [01, 1.50]}\nsecondary: {codes: {levels: [no, yes]}}"
    assert parse_document(text, Path("a.yaml")) == {
        "outcome": {"levels": ["01", "1.50"]},
        "secondary": {"codes": {"levels": ["no", "yes"]}},
    }
