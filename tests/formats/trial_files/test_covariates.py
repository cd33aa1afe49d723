"""Baseline variables in a file of participants."""

from datetime import UTC, datetime

import pytest

from app.common.errors import InvalidInput
from app.formats.cells.options import ParticipantOptions
from app.formats.design_files import read_document
from app.formats.trial_files.export_layout import export_header
from app.formats.trial_files.participants import read_participants
from tests.stats.results.trials import make_design

BASELINE = {
    "centre": {"type": "site"},
    "pain": {"type": "number"},
    "age": {"levels": ["young", "old"]},
}
DESIGN = make_design(arms=["a", "b", "c"], baseline=BASELINE, stages=[9])


def read(*lines, design=DESIGN, **options):
    given = ParticipantOptions.checked(options)
    return read_participants(
        "\n".join(lines).encode(), design, given, need_ids=False, now=datetime.now(UTC)
    )


@pytest.mark.parametrize("heading", ["Centre", "site"])
def test_levels_numbers_and_the_site_are_read_as_outcomes_are(heading):
    lines = f"arm;value;{heading};pain;age", "a;1;Oslo;7,5;1", "c;2;oslo;;OLD", "b;3;Cork;-99;old"
    file = read(*lines, missing=["-99"], code=["age:1=young"])
    assert [(x.arm, x.site, x.covariates) for x in file.rows] == [
        (0, "Oslo", {"age": "young", "pain": 7.5}),
        (2, "Oslo", {"age": "old", "pain": None}),
        (1, "Cork", {"age": "old", "pain": None}),
    ]
    assert "People with no 'pain', who take the mean of the others: 2." in file.notices


def test_a_blank_level_or_a_missing_code_is_not_known():
    file = read("arm,value,centre,pain,age", "a,1,Oslo,1,", "b,1,Oslo,2,-99", missing=["-99"])
    assert [x.covariates["age"] for x in file.rows] == [None, None]
    assert "People with no 'age', who form a group of their own: 2." in file.notices


def test_each_bad_cell_is_named():
    with pytest.raises(InvalidInput) as refusal:
        read("arm,value,centre,pain,age", "a,1,Oslo,high,young", "b,1,,2,young", "c,1,Oslo,2,x")
    assert [(x.row, x.column) for x in refusal.value.mistakes] == [
        (2, "pain"),
        (3, "centre"),
        (4, "age"),
    ]


@pytest.mark.parametrize("name", ["site", "centre"])
def test_a_file_without_the_site_is_refused(name):
    with pytest.raises(InvalidInput, match=name):
        read(
            "arm,value",
            "usual,1",
            design=make_design(baseline={name: {"type": "site"}}, stages=[9]),
        )


def test_several_arms_need_a_probability_each():
    heading = "arm,value,centre,pain,age," + ",".join(f"stage_probability_{arm}" for arm in "abc")
    assert read(heading, "a,1,Oslo,2,old,0.5,0.3,0.2").rows[0].stage_chances == (0.5, 0.3, 0.2)
    for chances in "0.5,0.3,0.3", "0.5,0.5,":
        with pytest.raises(InvalidInput, match="adding up to 1"):
            read(heading, f"a,1,Oslo,2,old,{chances}")


@pytest.mark.parametrize("cell", ["", "0", "0.0"])
def test_a_dropped_arm_s_probability_is_blank_or_0(cell):
    design = make_design(arms=["a", "b", "c"], stages=[9, 9]).changed(dropped_after={"b": 1})
    heading = "stage,arm,value,delay," + ",".join(f"stage_probability_{arm}" for arm in "abc")
    found = read(heading, f"2,a,1,0,0.6,{cell},0.4", design=design)
    assert found.rows[0].stage_chances == (0.6, 0, 0.4)


def test_no_variable_takes_another_column_s_heading():
    names = "value", "paused", "probability_b", "value_corrected"
    header = export_header(
        make_design(arms=["a", "b", "c"], baseline={x: {"type": "number"} for x in names})
    )
    assert len(set(header)) == len(header)


def test_yaml_keeps_levels_as_text_and_numbers_as_numbers(tmp_path):
    (path := tmp_path / "request.yaml").write_text(
        "records: [{covariates: {Pain: 07, ward: 07}}]\n"
        "design: "
        "{baseline: {pain: {type: number}, ward: {levels: [07, no]}}, allocation: {ratio: {id: 2}}}"
    )
    found = read_document(path)
    assert found["records"] == [{"covariates": {"Pain": 7, "ward": "07"}}]
    assert found["design"]["baseline"]["ward"] == {"levels": ["07", "no"]}
    assert found["design"]["allocation"] == {"ratio": {"id": 2}}


def test_sites_that_differ_by_a_slip_get_a_notice():
    sites = "St Mary", "St. Mary", "York", "\uff39ork", "Hull", "hull"
    file = read("arm,value,site,pain,age", *(f"a,1,{site},1,old" for site in sites))
    assert [x.partition(". If")[0] for x in file.notices if "different sites" in x] == [
        "These count as different sites: 'St Mary', 'St. Mary'",
        "These count as different sites: 'York', '\uff39ork'",
    ]


def test_a_number_outside_its_range_is_refused_in_a_file_and_in_a_request():
    design = make_design(baseline={"pain": {"type": "number", "min": 0, "max": 100}})
    with pytest.raises(InvalidInput, match=r"Row 3.*'pain'.*at least 0 and at most 100"):
        read("arm,value,pain", "usual,1,100", "new,1,5520", design=design)
    found = [[x.place for x in design.covariates.mistakes({"pain": x})] for x in (0, None, -999)]
    assert found == [[], [], [("covariates", "pain")]]
