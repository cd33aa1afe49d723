"""What every version of every method must do."""

import numpy as np
import pytest

from app.common.errors import UnknownMethod
from app.stats.core.tally import Tally, tally_records
from app.stats.design.choices import METHOD_VERSIONS, method_capabilities
from app.stats.methods.interface import unadapted_plan
from app.stats.methods.registry import method_for
from app.stats.simulation.engine import INTERIM_FALLBACKS
from tests.stats.results.trials import make_design, make_records, up_to

EVERY = [(name, n + 1) for name, latest in METHOD_VERSIONS.items() for n in range(latest)]


@pytest.fixture(params=EVERY, ids=str)
def case(request):
    name, version = request.param
    design = make_design(factors={"sex": ["F", "M"]}, allocation={"method": name})
    method = method_for(design, version)
    assert method.version == version
    return method, design


def uneven(design, seed):
    records = make_records(design, effect=0.5, seed=seed)
    records.value[records.arm == 1] *= 3
    return records


def side_by_side(tallies):
    arrays = ["enrolled", "observed", "sums", "squares", "arrivals"]
    return Tally(*(np.concatenate([getattr(x, name) for x in tallies], -1) for name in arrays))


def test_a_live_interim_gives_what_the_same_trial_gets_in_a_batch(case):
    method, design = case
    trials = [uneven(design, seed) for seed in range(3)]
    batch = side_by_side([tally_records(design, records, 2) for records in trials])
    planned = method.plan(design, batch, unadapted_plan(design, 3)[:2])
    assert set(planned.fallbacks) <= set(INTERIM_FALLBACKS)
    assert ((planned.probabilities[1] > 0.5) & (planned.probabilities[1] <= 0.9)).all()
    for at, records in enumerate(trials):
        live = method.interim(design, records, 2, unadapted_plan(design, 1)[:2])
        assert np.transpose(live.next_probabilities) == pytest.approx(
            planned.probabilities[..., at]
        )
        assert live.interim.method_version == method.version


def test_a_report_gives_what_the_same_trial_gets_in_a_batch(case):
    method, design = case
    trials = [uneven(design, seed) for seed in range(3)]
    batch = side_by_side([tally_records(design, records, design.horizon) for records in trials])
    analysis = method.analyse(design, batch)
    lower, _ = analysis.overall().interval(design.analysis.alpha)
    for at, records in enumerate(trials):
        report = method.report(design, records)
        assert report.effects[0].lower == pytest.approx(lower[at])
        assert analysis.compared()[..., at].sum() == report.observed
        assert report.method_version == method.version


def test_an_interim_knows_nothing_of_what_came_later(case):
    method, design = case
    records, used = uneven(design, 1), unadapted_plan(design, 1)[:2]
    known = up_to(records, 2)
    pending = known.stage + known.delay > 2
    known.value[pending] = known.delay[pending] = np.nan
    assert pending.any()
    whole, early = (method.interim(design, given, 2, used).interim for given in (records, known))
    assert whole == early


@pytest.mark.parametrize("version", [0, 99])
def test_a_version_that_this_release_lacks_is_refused(version):
    with pytest.raises(UnknownMethod, match=f"version {version} of the method 'guarded'"):
        method_for(make_design(), version)


def designs_declared_by(capabilities):
    """Give a design for each thing that it says it can do. Other types have tests of their own."""
    outcome = {"type": "binary", "better": "higher"}
    settings_of = {"fixed": {"ratio": {"a": 1, "b": 2}}, "failures": {"max_variance": 2}}
    for name in ("continuous", "binary"):
        yield {"outcome": outcome | {"type": name}}
    if capabilities.ratios:
        yield {"outcome": outcome | {"measure": "risk_ratio"}}
    for objective in capabilities.objectives:
        allocation = {"objective": objective, **settings_of.get(objective, {})}
        yield {"outcome": outcome, "allocation": allocation}
    for look_ahead in capabilities.look_aheads:
        yield {"outcome": outcome, "allocation": {"look_ahead": look_ahead}}
    for estimator in capabilities.estimators:
        yield {"outcome": outcome, "analysis": {"estimator": estimator}}
    if capabilities.several_arms:
        yield {"outcome": outcome, "arms": ["a", "b", "c"]}
    if capabilities.adjusts:
        yield {"outcome": outcome, "baseline": {"age": {"type": "number"}}}
    if capabilities.non_inferiority:
        yield {"outcome": outcome, "analysis": {"margin": 0.1}}


@pytest.mark.parametrize("name", METHOD_VERSIONS)
def test_it_runs_every_design_that_it_declares_it_can(name):
    for fields in designs_declared_by(method_capabilities(name)):
        allocation = {"method": name, **fields.get("allocation", {})}
        design = make_design(**{"arms": ["a", "b"], **fields, "allocation": allocation})
        report = method_for(design).report(design, make_records(design))
        assert all(effect.limits for effect in report.effects), fields


def test_its_effects_know_their_measure(case):
    method, design = case
    tally = tally_records(design, make_records(design), design.horizon)
    analysis = method.analyse(design, tally)
    assert analysis.overall().measure is analysis.by_stratum().measure is design.measure
