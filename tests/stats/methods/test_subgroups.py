"""The effect by each variable alone."""

from dataclasses import replace

import numpy as np
import pytest

from app.stats.methods.subgroups import add_subgroups, subgroup_analyses
from benchmarks.subgroups import rows
from tests.stats.results.trials import make_design, make_records
from tests.support.methods import run_report

SITES = list("ABCDE")
FACTORS = {"sex": ["F", "M"], "age": ["young", "middle", "old"]}
BASELINE = {"pain": {"type": "number"}, "site": {"type": "site"}}


def by_name(design, records):
    return {x.variable: x for x in subgroup_analyses(design, records, SITES)}


@pytest.mark.parametrize("variable", ["sex", "pain"])
def test_an_effect_in_one_subgroup_and_arm_is_found_there_alone(variable):
    design = make_design(
        arms=["usual", "low", "high"], factors=FACTORS, baseline=BASELINE, stages=[900] * 4
    )
    records = make_records(design)
    helped = records.stratum >= 3 if variable == "sex" else records.baseline[0] > 0
    found = by_name(design, replace(records, value=records.value + helped * (records.arm == 2)))
    assert [[x.estimate for x in group.effects] for group in found[variable].subgroups] == [
        pytest.approx([0, 0], abs=0.17),
        pytest.approx([0, 1], abs=0.17),
    ]
    small = [
        (x.variable, t.arm) for x in found.values() for t in x.interactions if t.p_value < 1e-3
    ]
    assert small == [(variable, "high")]


def test_a_number_is_split_at_its_median_and_the_unknown_stand_apart():
    design = make_design(baseline={"pain": {"type": "number"}}, stages=[7])
    records = make_records(design)
    for values, levels in (
        ([1, 2, 3, 4, 5, 6, np.nan], {"3 or under": 3, "over 3": 3, "not known": 1}),
        ([0, 1, 1, 1, 1, 1, 1], {"0 or under": 1, "over 0": 6}),
        ([np.nan] * 7, {"not known": 7}),
    ):
        found = by_name(design, replace(records, baseline=np.array([values], float)))["pain"]
        assert {
            x.level: sum(a.enrolled for a in x.arms.values()) for x in found.subgroups
        } == levels


@pytest.mark.parametrize("method", ["published", "guarded", "robust"])
def test_with_one_factor_the_subgroups_are_the_report_s_own_strata(method):
    design = make_design(factors={"sex": ["F", "M"]}, allocation={"method": method})
    report = run_report(design, records := make_records(design))
    add_subgroups(report, design, records, [])
    [found] = report.subgroups
    assert [x.effects for x in found.subgroups] == [x.effects for x in report.strata]
    assert found.interactions[0].p_value == report.heterogeneity.p_value


def test_a_variable_with_too_many_levels_is_named_and_not_analysed():
    design = make_design(factors={"ward": [*map(str, range(70))], "sex": ["F", "M"]})
    found = by_name(design, make_records(design))
    assert (found["ward"].subgroups, len(found["sex"].subgroups)) == ([], 2)


@pytest.mark.slow
def test_a_small_run_of_the_benchmark():
    figures = [figure for _, row in rows(60) for figure in row.values()]
    assert all(figure.holds(errors_allowed=3) for figure in figures)
