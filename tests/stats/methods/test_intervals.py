"""The final analysis against a plain reading of docs/methods/two-arm.md."""

from math import inf, sqrt
from statistics import fmean

import pytest
from hypothesis import assume, given, settings
from scipy import stats

from app.stats.core.records import Records
from app.stats.core.tally import tally_records
from app.stats.methods.registry import method_for
from tests.stats.methods.strategies import design_of, designs, random_records, rows_of, seeds


def squares(values):
    centre = fmean(values)
    return sum((value - centre) ** 2 for value in values)


def padded_variance(values, strata):
    rate = (sum(values) + 1 / strata) / (len(values) + 2 / strata)
    return rate * (1 - rate)


def variances_of(design, groups, strata):
    """`groups` holds, for each arm, the lists of outcomes that share a mean."""
    if design.allocation.method == "published":
        return [squares(values) / len(values) for [values] in groups]
    if design.outcome.type == "binary":
        return [padded_variance(v, strata) * len(v) / (len(v) - 1) for [v] in groups]
    return [sum(map(squares, arm)) / sum(len(values) - 1 for values in arm) for arm in groups]


class PlainStratum:
    """The trial has `strata` strata, and `sharing` of them share the pseudo-outcomes."""

    def __init__(self, design, rows, strata, sharing):
        self.size = len(rows)
        self.lean = sum(2 * arm - 1 for _, arm, *_ in rows) / self.size
        arms, staged = [[], []], [[[] for _ in design.stages] for _ in design.arms]
        for stage, arm, _, value, delay in rows:
            if stage + delay <= design.horizon:
                arms[arm].append(value)
                staged[arm][stage - 1].append(value)
        groups = [[values] for values in arms]
        if design.stage_adjusted and design.outcome.type != "binary":
            groups = [[values for values in arm if values] for arm in staged]
        self.freedom = [sum(len(values) - 1 for values in arm) for arm in groups]
        assume(min(self.freedom) > 0)

        weighted = [(1, arms)]
        if design.stage_adjusted:
            var0, var1 = variances_of(design, groups, strata)
            pairs = [pair for pair in zip(*staged, strict=True) if all(pair)]
            assume(pairs)
            weights = [1 / (var0 / len(pair[0]) + var1 / len(pair[1])) for pair in pairs]
            weighted = [(w / sum(weights), pair) for w, pair in zip(weights, pairs, strict=True)]
        self.effect = sum(w * (fmean(pair[1]) - fmean(pair[0])) for w, pair in weighted)
        leverage = [sum(w**2 / len(pair[arm]) for w, pair in weighted) for arm in (0, 1)]
        variances = variances_of(design, groups, sharing)
        self.parts = [variances[arm] * leverage[arm] for arm in (0, 1)]
        self.null_variance = padded_variance(arms[0] + arms[1], sharing) * sum(leverage)


def plain_interval(design, rows, only):
    peopled = sorted({row[2] for row in rows})
    numbers = peopled if only is None else [only]
    rows = [row for row in rows if row[2] in numbers]
    strata = [
        PlainStratum(design, [row for row in rows if row[2] == x], len(peopled), len(numbers))
        for x in numbers
    ]
    shared = [(stratum.size / len(rows), stratum) for stratum in strata]
    effect = sum(p * x.effect for p, x in shared)
    between = sum(p * (x.effect - effect) ** 2 for p, x in shared)
    if design.allocation.method == "guarded":
        between = max(between - sum(p * (1 - p) * sum(x.parts) for p, x in shared), 0)
    variance = sum(p**2 * sum(x.parts) for p, x in shared) + between / len(rows)
    if design.allocation.method == "published":
        return effect, sqrt(variance), stats.norm.ppf(0.975) * sqrt(variance)
    noise = sum((p**2 * x.parts[a]) ** 2 / x.freedom[a] for p, x in shared for a in (0, 1))
    quantile = stats.t.ppf(0.975, variance**2 / noise)
    if design.allocation.objective in ("failures", "ethical"):
        lean = sum(p * x.lean for p, x in shared)
        allowance = sum(p * (0.2 * x.lean**2 + 0.5 * (x.lean - lean) ** 2) for p, x in shared)
        floor = sum(p**2 * x.null_variance for p, x in shared)
        variance = max(variance, floor * (1 if design.stage_adjusted else 1 + allowance))
    return effect, sqrt(variance), quantile * sqrt(variance)


def assert_same(design, effect, rows, only=None):
    estimate, se, margin = plain_interval(design, rows, only)
    at = only or 0
    bound = 1 if design.allocation.method == "guarded" and design.outcome.type == "binary" else inf
    expected = estimate, se, max(estimate - margin, -bound), min(estimate + margin, bound)
    found = [array[at].item() for array in (effect.estimate, effect.se, *effect.interval(0.05))]
    assert found == pytest.approx(expected, abs=1e-9)
    if se > 0:
        assert (effect.p_value()[at] < 0.05) == (abs(estimate) > margin)


@pytest.mark.slow
@settings(max_examples=120)
@given(designs(stages=(50, 80, 30)), seeds)
def test_the_interval_overall_and_in_a_stratum(design, rng):
    records = random_records(design, rng)
    analysis = method_for(design).analyse(design, tally_records(design, records, design.horizon))
    rows = rows_of(records)
    assert_same(design, analysis.overall(), rows)
    assert_same(design, analysis.by_stratum(), rows, only=rows[0][2])


def overall(design, *cells):
    rows = [(1, arm, stratum, value, 0) for arm, stratum, values in cells for value in values]
    tally = tally_records(design, Records.from_rows(rows), design.horizon)
    return method_for(design).analyse(design, tally).overall()


def test_one_stratum_gives_welchs_test():
    control, treated = [1, 4, 2, 8], [3, 9, 7, 12, 20, 6]
    effect = overall(design_of(), (0, 0, control), (1, 0, treated))
    welch = stats.ttest_ind(treated, control, equal_var=False)
    assert effect.p_value() == pytest.approx(welch.pvalue)


def test_a_stratum_that_lacks_an_arm_is_left_out():
    whole = (0, 0, [1, 4, 2]), (1, 0, [3, 9, 7])
    alone, beside = overall(design_of(), *whole), overall(design_of(2), *whole, (1, 1, [50, 90]))
    assert [*beside.estimate, *beside.se] == pytest.approx([*alone.estimate, *alone.se])


def test_a_lone_outcome_borrows_its_arms_variance():
    effect = overall(design_of(2), (0, 0, [0, 2]), (1, 0, [0, 4]), (0, 1, [1]), (1, 1, [1, 2, 3]))
    assert effect.se**2 == pytest.approx((2 / 2 + 8 / 2) / 4 + (2 / 1 + 1 / 3) / 4)
