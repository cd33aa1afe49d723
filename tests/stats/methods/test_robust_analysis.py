"""The regression on tallies, against the same regression on people, and against other programs."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from app.stats.core.tally import tally_records
from app.stats.methods.robust_v1.analysis import RobustAnalysis
from app.stats.methods.robust_v1.outcomes import KnownOutcomes
from tests.stats.results.trials import codes, counted_records, make_design, make_records, some_of
from tests.support.api import BINARY, ok
from tests.support.data import real_data
from tests.support.methods import run_report
from tests.support.plain_regression import PlainRegression

ROBUST = {"allocation": {"method": "robust"}}
VARIABLES = {
    "site": {"type": "site"},
    "age": {"levels": ["young", "middle", "old"]},
    "pain": {"type": "number"},
}
THREE = {"arms": ["usual", "low", "high"]}
CASES = {
    "plain": ROBUST,
    "three arms": THREE | {"factors": {"sex": ["F", "M"]}},
    "variables": THREE | {"factors": {"sex": ["F", "M"]}, "baseline": VARIABLES},
    "sparse": {
        "factors": {"group": list("abcdefghijklmnopqrstuvwx")},
        "baseline": VARIABLES,
        "stages": [25] * 4,
    },
    "binary": {"outcome": BINARY, "factors": {"sex": ["F", "M"]}, "baseline": VARIABLES},
    "many levels": {
        "factors": {"sex": ["F", "M"]},
        "baseline": {"ward": {"levels": list(map(str, range(90)))}},
    },
}


def analysed(design, records):
    return RobustAnalysis(design, tally_records(design, records, design.horizon))


@pytest.fixture(params=CASES)
def trial(request):
    design = make_design(**CASES[request.param])
    records = make_records(design, effect=0.2, drift=0.03)
    if design.outcome.type != "binary":
        records.value[records.arm == 1] *= 2 + records.stratum[records.arm == 1] % 2
    if "pain" in design.baseline:
        records.baseline[1, ::7] = np.nan
    return design, records, analysed(design, records), PlainRegression(design, records)


def test_the_first_fit_gives_each_cell_its_squares_and_its_leverage(trial):
    design, records, analysis, plain = trial
    known, hat = KnownOutcomes(design, tally_records(design, records, design.horizon)), plain.hat()
    squares = known.residual_squares(analysis.unweighted.coefficients)[..., 0]
    assert squares == pytest.approx(plain.by_cell((plain.y - hat @ plain.y) ** 2), abs=1e-7)
    assert analysis.unweighted.leverage()[..., 0] == pytest.approx(
        plain.by_cell(np.diag(hat)), abs=1e-7
    )
    # This one is an approximation, so it is held to a share of all the degrees of freedom.
    lost = np.trace(hat - hat @ hat)
    assert analysis.unweighted.shrinkage().sum() == pytest.approx(
        lost, abs=0.005 * len(plain.y) + 0.1 * lost
    )


def test_effects_and_their_variances_are_those_of_weighted_sums(trial):
    design, records, analysis, plain = trial
    noise, alone = (
        x[..., 0].ravel()[plain.cell]
        for x in (analysis._outcome_variances, analysis._outcome_variances_alone)
    )
    by_stratum = plain.factors(analysis.relative[..., 0])
    overall = plain.shares @ by_stratum
    gaps = by_stratum - overall[:, None]
    between = np.maximum(((gaps @ plain.y) ** 2 - gaps**2 @ noise) @ plain.shares, 0)
    covariances = overall * noise @ overall.T
    se = np.sqrt(np.diag(covariances) + between / len(records.arm))
    for at, arm in enumerate(design.treatments):
        whole, own = analysis.overall(arm), analysis.by_stratum(arm)
        assert [whole.estimate.item(), whole.se.item()] == pytest.approx(
            [overall[at] @ plain.y, se[at]]
        )
        shown = own.has_estimate[:, 0]
        assert own.estimate[shown, 0] == pytest.approx(
            np.clip(by_stratum[at, shown] @ plain.y, -own.bound, own.bound)
        )
        assert own.se[shown, 0] == pytest.approx(np.sqrt(by_stratum[at, shown] ** 2 @ alone))
    assert analysis.correlations()[..., 0] == pytest.approx(covariances / np.outer(se, se))


def test_nobody_with_an_outcome_is_left_out_though_a_stratum_has_one_arm():
    design = make_design(outcome=BINARY, factors={"site": ["a", "b", "c"]}, **ROBUST)
    report = run_report(
        design,
        counted_records((0, 0, 10, 30, 0), (1, 0, 25, 15, 0), (1, 1, 3, 1, 0), (0, 2, 0, 0, 2)),
    )
    assert report.effects[0].estimate == pytest.approx(0.375)
    assert [stratum.effects[0].estimate is None for stratum in report.strata] == [False, True, True]
    assert "stratum-left-out" not in codes(report)


@pytest.mark.parametrize("confounder", ["stage", "stratum", "site", "nobody on the control"])
def test_an_effect_that_the_data_cannot_tell_from_something_else_is_not_given(confounder):
    design = make_design(**THREE, factors={"sex": ["F", "M"]}, baseline={"site": {"type": "site"}})
    records = make_records(design)
    apart = {
        "stage": records.stage == 4,
        "stratum": records.stratum == 1,
        "site": records.baseline[0] == 2,
    }
    if confounder in apart:
        records = replace(records, arm=np.where(apart[confounder], 2, records.arm % 2))
    else:
        records = some_of(records, records.arm > 0)
    report = run_report(design, records)
    assert [x.estimate is not None for x in report.effects] == [confounder in apart, False]
    assert report.effects[1].simultaneous.p_value is None
    assert "no-estimate" in codes(report)


def test_a_variable_that_repeats_another_or_never_varies_changes_nothing():
    factors = {"factors": {"site": ["a", "b", "c"]}}
    numbers = {name: {"type": "number"} for name in ("copy", "flat", "null", "pain")}
    design = make_design(**factors, baseline={"pain": numbers["pain"]})
    records = make_records(design)
    [pain] = records.baseline
    padded = replace(
        records,
        baseline=np.array([1e90 * pain, 0 * pain + 0.1, np.nan * pain, pain, records.stratum + 1]),
    )
    wider = make_design(**factors, baseline=numbers | {"site": {"type": "site"}})
    found, expected = run_report(wider, padded), run_report(design, records)
    assert dict(found.effects[0]) == pytest.approx(dict(expected.effects[0]))
    assert "null, for 400 participants" in " ".join(note.detail for note in found.notes)


def test_drift_that_the_arms_share_changes_no_effect():
    design = make_design(**CASES["variables"])
    records = make_records(design)
    drifted = replace(records, value=records.value + 5 * records.stage**2)
    found, expected = (analysed(design, x).overall(2) for x in (drifted, records))
    assert [*found.estimate, *found.se] == pytest.approx([*expected.estimate, *expected.se])


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("arms", [["usual", "new"], THREE["arms"]])
def test_non_inferiority_is_shown_just_when_the_margin_passes_the_interval(better, arms):
    def effect(margin):
        outcome = {"type": "continuous", "better": better}
        design = make_design(arms=arms, outcome=outcome, analysis={"margin": margin})
        return run_report(design, make_records(design, effect=-0.2 * design.benefit_sign)).effects[
            0
        ]

    lower, upper = effect(1).decisive_limits
    edge = -lower if better == "higher" else upper
    assert effect(edge).non_inferiority.p_value == pytest.approx(0.025, abs=1e-7)
    wider, narrower = (effect(edge * times).non_inferiority for times in (1.01, 0.99))
    assert (wider.non_inferior, narrower.non_inferior) == (True, False)
    assert wider.p_value < 0.025 < narrower.p_value


@pytest.mark.parametrize(
    ("people", "failures", "limit"),
    # The limits of Farrington and Manning's score test. The last has common events.
    [(30, (0, 0), 0.1135), (100, (0, 1), 0.0545), (100, (2, 2), 0.0523), (200, (100, 100), 0.0975)],
)
@pytest.mark.parametrize("better", ["lower", "higher"])
def test_few_events_do_not_make_non_inferiority_look_certain(people, failures, limit, better):
    outcome = {"type": "binary", "better": better}
    design = make_design(outcome=outcome, factors={}, analysis={"margin": 0.05})
    cells = (
        (arm, 0, *(people - x, x)[:: design.benefit_sign], 0) for arm, x in enumerate(failures)
    )
    [effect] = run_report(design, counted_records(*cells)).effects
    assert limit <= (effect.upper if better == "lower" else -effect.lower) <= 1.05 * limit


def test_a_baseline_number_far_from_the_rest_gets_a_note():
    design = make_design(baseline={"pain": {"type": "number"}})
    records = make_records(design)
    assert "baseline-outlier" not in codes(run_report(design, records))
    records.baseline[0, 3] = 5520
    [note] = (x for x in run_report(design, records).notes if x.code == "baseline-outlier")
    assert "5520 for pain" in note.detail


def test_the_four_arm_trial_gives_the_reference_values(sqlite_api):
    rows = list(csv.DictReader(real_data("actg175-four-arms.csv").read_text().splitlines()))
    design = {
        "arms": ["0", "1", "2", "3"],
        "factors": {"strat": ["1", "2", "3"]},
        "outcome": {"type": "continuous", "better": "higher"},
        "stages": [len(rows)],
    }

    def effects(*numbers):
        records = [
            {
                "covariates": {"strat": x["strat"], **{name: float(x[name]) for name in numbers}},
                "arm": x["arm"],
                "stage": 1,
                "value": float(x["cd420"]),
                "delay": 0,
            }
            for x in rows
        ]
        body = {
            "design": design | {"baseline": {name: {"type": "number"} for name in numbers}},
            "records": records,
        }
        return np.array(
            [
                [x["estimate"], x["se"]]
                for x in ok(sqlite_api.post("/v1/analyses/final", json=body))["effects"]
            ]
        )

    robincar = np.array([[67.5, 8.655], [36.8, 7.968], [37.9, 8.210]])
    assert effects() == pytest.approx(robincar, abs=0.05)
    assert effects() == pytest.approx(
        np.array([[67.504, 8.662], [36.829, 7.973], [37.878, 8.227]]), abs=1e-3
    )
    assert effects("cd40") == pytest.approx(
        np.array([[70.535, 7.248], [36.810, 6.267], [41.990, 6.373]]), abs=1e-3
    )
