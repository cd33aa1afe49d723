"""The simulator draws counts and moments. They must be those that people would have given."""

import numpy as np
import pytest

from app.stats.core.scored_population import make_population
from app.stats.core.tally import tally_records
from app.stats.methods.registry import method_for
from app.stats.outcomes.drawing import Cohort
from app.stats.simulation.aggregate import RunningTally
from app.stats.simulation.engine import run_trials
from tests.stats.simulation.requests import BINARY, NORMAL, past_records, request_for, two_strata
from tests.support.plain_trial import plain_trial

_HIGH_IS_LATE = {"delay": [0.9], "delay_if_high": [0.3, 0.3, 0.3]}
_CHANCES = two_strata(
    {"mean": 0.3, **_HIGH_IS_LATE}, {"mean": 0.6, "delay": [0.6, 0.3]}, drift=0.15
)
_SPREADS = {"mean": 0, "sd": 1, **_HIGH_IS_LATE}, {"mean": 1, "sd": 2, "delay": [0.6, 0.3]}
_RECORDS = past_records(
    *[("F", "old", 0, 0), ("F", "old", 1, 1), ("F", "old", 0, 0), ("F", "old", None, None)],
    *[("F", "new", 1, 0), ("F", "new", 0, 2), ("F", "new", 1, 7)],
    *[("M", "old", 1, 0), ("M", "new", 0, 0), ("M", "new", 1, 1)],
)
CASES = {
    "normal, drifting": (NORMAL | {"drift": 0.5}, {"allocation": {"method": "published"}}),
    "dbcd": (NORMAL, {"allocation": {"assignment": "dbcd"}, "follow_up_stages": 1}),
    "binary": (_CHANCES, BINARY | {"allocation": {"objective": "ethical"}}),
    "normal, high is late": (two_strata(*_SPREADS), {}),
    "skewed, high is late": (two_strata(*_SPREADS, shape="skewed"), {}),
    "resampled": ({"records": _RECORDS, "drift": 1}, {}),
    "resampled, binary": ({"records": _RECORDS}, BINARY),
}


def features(design, tally, used):
    """(feature, trial). The distances from the middle show a wrong spread."""
    effect = method_for(design).analyse(design, tally).overall()
    sums = tally.sums + tally.origin * tally.observed
    lean = np.abs(tally.enrolled[:, 1] - tally.enrolled[:, 0])
    arrays = [tally.enrolled, lean, tally.observed, tally.arrivals, sums, np.sqrt(tally.squares)]
    arrays += [used, np.abs(used - 0.5), effect.estimate, np.abs(effect.estimate), effect.se]
    return np.concatenate([array.reshape(-1, used.shape[-1]) for array in arrays])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_batches_are_distributed_like_plain_trials(case):
    request = request_for(CASES[case][0], **CASES[case][1])
    design, scenario, rng = request.designs["d"], request.scenarios["s"], np.random.default_rng(1)
    trials = [plain_trial(design, scenario, rng) for _ in range(400)]
    plain = np.hstack(
        [features(design, tally_records(design, t.records, design.horizon), t.used) for t in trials]
    )
    batch = run_trials(rng, design, make_population(design, scenario), 8000, lambda: None)
    quick = features(design, batch.tally, batch.used)
    error = np.sqrt(quick.var(axis=1) * (1 / 400 + 1 / 8000))
    assert (np.abs(plain.mean(axis=1) - quick.mean(axis=1)) <= 4.2 * error + 1e-6).all()


def test_the_running_tally_is_the_tally_of_the_records():
    request = request_for(follow_up_stages=1)
    design = request.designs["d"]
    records = plain_trial(design, request.scenarios["s"], np.random.default_rng(1)).records
    running = RunningTally(design, 1, origin=0)
    for stage in range(1, design.horizon + 1):
        enrolled, outcomes = np.zeros((2, 2, 1)), np.zeros((3, 3, 2, 2, 1))
        for delay, arm, stratum in np.ndindex(3, 2, 2):
            people = (records.stage == stage) & (records.arm == arm) & (records.stratum == stratum)
            enrolled[arm, stratum] = people.sum()
            if count := len(values := records.value[people & (records.delay == delay)]):
                outcomes[:, delay, arm, stratum, 0] = count, values.sum(), count * values.var()
        running.enrol(enrolled, Cohort(*outcomes))
        tally, expected = running.close_stage(), tally_records(design, records, stage)
        for part in ("enrolled", "observed", "arrivals", "squares"):
            assert getattr(tally, part) == pytest.approx(getattr(expected, part))
        assert tally.sums == pytest.approx(expected.sums + expected.origin * expected.observed)
