"""A simulation's results as words and table cells, which the report and the terminal share."""

from collections.abc import Mapping, Sequence

from app.common.wording import ABSENT, counted, decimals_for, fixed, listed, percent, significant
from app.features.simulations import effects
from app.stats.design.design import Design
from app.stats.simulation.schemas import (
    Appendix,
    ComparedDesign,
    ComparisonFigures,
    Estimate,
    LeftOut,
    ProtocolFigures,
    ReadoutGains,
    SampleSizeResult,
    SimulationResult,
    StoppingFigures,
)

ValueAndError = tuple[str, str]
"""A value and its Monte Carlo error, which is empty where there is none."""

FALLBACK_MEANINGS = {
    "thin-stratum": "An interim did not adapt a stratum, or favour an arm, for want of outcomes",
    "no-spread": "A stratum stayed at 1:1 because its outcomes did not vary",
    "nothing-arrived": "No outcome had arrived by an interim",
    "power-out-of-reach": "An interim could not keep the power, and aimed at the most power",
    "plan-not-proved": "An interim could not find its plan exactly, and aimed at the most power",
    "stratum-left-out": "The final analysis left out a stratum",
    "no-estimate": "The final analysis gave no estimate",
    "no-interval": "The final analysis gave no interval",
}
STOP_HEADINGS = {
    "benefit": "Stops for benefit",
    "harm": "Stops for harm",
    "futility": "Stops for futility",
    "futility_after_enrolment": "Futile after enrolment",
    "full_information": "Stops at full information",
}
READOUT_HEADINGS = ("Month", "Enrolled", "Outcomes in hand", "Readouts add as much as")
WITH_AND_WITHOUT = ("With readouts", "Without")
_STOPS_ALWAYS_SHOWN = ("benefit", "harm", "futility")
_WORST_SITE = "Worst site is off target by"
_LEFT_OUT = "People left out"
_WIDTH = "Interval width"
_DURATION = "Planned duration, in months"
_EXPECTED_MONTHS = "Expected months"
_NO_FIGURE: ValueAndError = (ABSENT, "")


def with_error(cell: ValueAndError) -> str:
    value, error = cell
    return f"{value} ±{error}" if error else value


def amount(estimate: Estimate) -> ValueAndError:
    """Show an estimate to the second significant digit of its Monte Carlo error."""
    if estimate.value is None or not estimate.se:
        return significant(estimate.value, 4), ""
    is_extreme = not 1e-7 < estimate.se < 1e9
    if is_extreme:
        return significant(estimate.value, 4), significant(estimate.se, 2)
    decimals = decimals_for(estimate.se, 2)
    return fixed(estimate.value, decimals), fixed(estimate.se, decimals)


def rate(estimate: Estimate | None) -> ValueAndError:
    """Show a share as a percentage, with its Monte Carlo error in percentage points."""
    if estimate is None:
        return _NO_FIGURE
    if estimate.se is None:
        return percent(estimate.value, 2), ""
    # With two decimals, so small an error would be shown as 0.
    decimals = 3 if 0 < estimate.se < 5e-5 else 2
    return percent(estimate.value, decimals), fixed(100 * estimate.se, decimals)


def _people(estimate: Estimate) -> ValueAndError:
    """Show a mean number of people or events, without its error."""
    return fixed(estimate.value, 1), ""


def months(duration: float | None) -> str:
    return fixed(duration, 1).removesuffix(".0")


def can_end_early(design: Design) -> bool:
    """Say whether a look or the planned events can end the trial before its last stage closes."""
    return bool(design.analysis.stopping or design.outcome.planned_events)


def power_of(result: SimulationResult) -> Estimate:
    """Give the power, or else the rejection rate, which is all that the first release stored."""
    return result.power or result.rejection_rate


def power_name(result: SimulationResult) -> str:
    """Say what `power_of` gives: with no effect to show, it is the type I error."""
    return "Type I error" if has_no_effect(result) else "Power"


def has_no_effect(result: SimulationResult) -> bool:
    if result.power is None:
        # The first release had only differences, and rounding may have left a trace of one.
        return round(result.true_effect, 12) == 0
    return result.null_is_true


def appendix_rows(
    result: SimulationResult, appendix: Appendix, design: Design
) -> dict[str, list[ValueAndError]]:
    """Give, for each heading, a cell for the design and one for the conventional design."""
    planned = _appendix_column(result, appendix.planned, design)
    conventional = _appendix_column(result, appendix.conventional, design)
    return {
        heading: [cell, conventional.get(heading, _NO_FIGURE)] for heading, cell in planned.items()
    }


def _appendix_column(
    result: SimulationResult, figures: ProtocolFigures, design: Design
) -> dict[str, ValueAndError]:
    cells = {}
    if not result.null_is_true:
        cells["Power"] = rate(figures.power)
    cells["Type I error"] = rate(figures.type_i_error)
    cells[effects.with_scale(design, _WIDTH)] = _on_scale(design, figures.interval_width)
    if figures.failure_rate:
        cells["Failure rate"] = rate(figures.failure_rate)
    if figures.expected_size:
        cells["Expected size"] = _people(figures.expected_size)
    if result.duration_months is not None:
        cells[_DURATION] = months(result.duration_months), ""
    if figures.site_imbalance:
        cells[_WORST_SITE] = _people(figures.site_imbalance)
    return cells | _left_out_cells(figures.left_out, design)


def _on_scale(design: Design, estimate: Estimate) -> ValueAndError:
    """Show an error, a bias or a width on the scale that `effects.with_scale` names."""
    return amount(effects.estimate_as_shown(design, estimate))


def _left_out_cells(left_out: LeftOut, design: Design) -> dict[str, ValueAndError]:
    """Give the number of people that the analysis leaves out, in all and for each reason."""
    cells = {_LEFT_OUT: _people(left_out.total)}
    if design.outcome.kind.is_followed:
        cells["\N{BULLET} With no follow-up reported"] = _people(left_out.no_outcome)
    elif left_out.too_late:
        dropped_out = (left_out.no_outcome.value or 0) - (left_out.too_late.value or 0)
        cells["\N{BULLET} Dropped out"] = fixed(max(dropped_out, 0), 1), ""
        cells["\N{BULLET} Outcome came too late"] = _people(left_out.too_late)
    else:
        cells["\N{BULLET} With no outcome in time"] = _people(left_out.no_outcome)
    cells["\N{BULLET} Outcome could not be compared"] = _people(left_out.not_compared)
    return cells


def readout_rows(gains: ReadoutGains) -> dict[str, list[ValueAndError]]:
    """Give, for each stage's close, a cell for each of READOUT_HEADINGS."""
    rows = {}
    for gain in gains.stages:
        figures = [
            months(gain.month),
            fixed(gain.enrolled),
            fixed(gain.outcomes),
            fixed(gain.worth),
        ]
        rows[f"Stage {gain.stage}"] = [(figure, "") for figure in figures]
    return rows


def without_readouts_rows(
    result: SimulationResult, planned: ProtocolFigures, gains: ReadoutGains, design: Design
) -> dict[str, list[ValueAndError]]:
    """Give, for each heading, a cell for each of WITH_AND_WITHOUT."""
    both = (planned, gains.without)
    rows = {
        power_name(result): [rate(figures.power) for figures in both],
        effects.with_scale(design, _WIDTH): [
            _on_scale(design, figures.interval_width) for figures in both
        ],
    }
    if planned.expected_size and gains.without.expected_size:
        sizes = (planned.expected_size, gains.without.expected_size)
        rows["Expected size"] = [_people(size) for size in sizes]
    return rows


def compared_rows(result: SimulationResult, appendix: Appendix, design: Design) -> list[list[str]]:
    """Give a row of headings, and then a row for each way of allocating that was compared."""
    has_failure_rate = result.failure_rate is not None
    headings = ["Allocation", power_name(result), effects.with_scale(design, _WIDTH)]
    if has_failure_rate:
        headings.append("Failure rate")
    rows = [headings]
    for compared in appendix.compared:
        name = _compared_name(compared, appendix, design)
        if compared == appendix.best:
            name += " (best choice)"
        width = _on_scale(design, compared.interval_width)
        row = [name, with_error(rate(compared.power)), with_error(width)]
        if has_failure_rate:
            row.append(with_error(rate(compared.failure_rate)))
        rows.append(row)
    return rows


def _compared_name(compared: ComparedDesign, appendix: Appendix, design: Design) -> str:
    if compared.role == "adaptive":
        return "Adaptive version"
    if compared.role == "conventional":
        return conventional_name(appendix, design)
    if compared.role == "best_fixed":
        return f"Most precise fixed ratio, {compared.ratio_text}"
    return f"{compared.design}, {compared.ratio_text or 'adaptive'}"


def conventional_name(appendix: Appendix, design: Design) -> str:
    """Name the appendix's other design. As in a proposal, "Conventional" means it has no looks."""
    equal_ratio = ":".join(["1"] * len(design.arms))
    if not design.analysis.stopping:
        return f"Conventional {equal_ratio}"
    rule = "by minimization" if appendix.conventional_assignment == "minimization" else "in blocks"
    return f"{equal_ratio} {rule}, same looks"


def conventional_meaning(appendix: Appendix, design: Design) -> str:
    is_minimized = appendix.conventional_assignment == "minimization"
    rule = "minimization" if is_minimized else "permuted blocks"
    analysis = "same" if design.is_scored else "regression"
    text = (
        f"“{conventional_name(appendix, design)}” has equal shares, by {rule} on the same "
        f"variables, and the {analysis} analysis."
    )
    if design.analysis.stopping:
        text += " It keeps the design's stopping rule, so it too can stop early."
    return text


def how_powers_differ(
    results: Sequence[SimulationResult], designs: Mapping[str, Design]
) -> list[str]:
    """Say how the overall figure of `figure_rows` differs from those of each arm alone."""
    texts = []
    for result in results:
        if len(result.comparisons) < 2:
            continue
        overall = f"“{power_name(result)}”"
        if designs[result.design].margin:
            texts.append(
                f"With a margin, {overall} is the mean over the arms, each of which is judged by "
                "its simultaneous interval."
            )
        else:
            texts.append(
                f"{overall} is the chance that some arm is shown to differ, allowing for the "
                "number of comparisons. A figure for one arm alone makes no such allowance, so it "
                "can be higher."
            )
    return list(dict.fromkeys(texts))


def figure_rows(
    results: Sequence[SimulationResult],
    designs: Mapping[str, Design],
    *,
    for_protocol: bool = False,
) -> dict[str, list[ValueAndError]]:
    """Give, for each heading that any of the results has, a cell for each result.

    A protocol gets the root mean squared error in place of N x MSE and the oracle's figures.
    """
    columns = [
        _figure_column(result, designs[result.design], for_protocol=for_protocol)
        for result in results
    ]
    rows = {}
    for heading in _merged_headings(columns):
        rows[heading] = [column.get(heading, _NO_FIGURE) for column in columns]
    return rows


def _merged_headings(columns: Sequence[Mapping[str, ValueAndError]]) -> list[str]:
    """List every column's headings. One that is new goes after its neighbour in its own column."""
    merged: list[str] = []
    for column in columns:
        place = 0
        for heading in column:
            if heading not in merged:
                merged.insert(place, heading)
            place = merged.index(heading) + 1
    return merged


def _figure_column(
    result: SimulationResult, design: Design, *, for_protocol: bool
) -> dict[str, ValueAndError]:
    cells = {power_name(result): rate(power_of(result))}
    if for_protocol:
        error = effects.root_mean_squared_error(result)
        cells[effects.error_heading(design)] = _on_scale(design, error)
    else:
        cells |= _efficiency_cells(result, design)
    cells[effects.with_scale(design, "Bias")] = _on_scale(design, result.bias)
    cells["Coverage"] = rate(result.coverage)
    cells[effects.with_scale(design, _WIDTH)] = _on_scale(design, result.interval_width)
    if result.follow_up:
        cells["Expected events"] = _people(result.follow_up.events)
    else:
        cells["Outcomes seen"] = rate(result.observed_share)
    cells["On treatment"] = rate(result.treated_share)
    if result.duration_months is not None:
        cells[_DURATION] = months(result.duration_months), ""
    if result.follow_up and can_end_early(design):
        cells[_EXPECTED_MONTHS] = months(result.follow_up.months.value), ""
    if result.site_imbalance:
        cells[_WORST_SITE] = _people(result.site_imbalance)
    if result.left_out:
        cells[_LEFT_OUT] = _people(result.left_out.total)
    if len(result.comparisons) > 1:
        cells |= _cells_by_treatment(result.comparisons, design)
    if result.failure_rate:
        cells["Failure rate"] = rate(result.failure_rate)
        if not for_protocol:
            oracle_failures = result.oracle.failure_rate if result.oracle else None
            cells["Oracle's failures"] = percent(oracle_failures, 2), ""
    if result.stopping:
        cells |= _stopping_cells(result.stopping)
    return cells


def _efficiency_cells(result: SimulationResult, design: Design) -> dict[str, ValueAndError]:
    """Give N x MSE, and the least that it could be for a design that knew the scenario."""
    heading = "N \N{MULTIPLICATION SIGN} MSE"
    if design.measure.is_ratio:
        heading += ", log scale"
    bound = result.oracle.bound if result.oracle else None
    return {heading: amount(result.n_mse), "Oracle's bound": (significant(bound, 4), "")}


def _cells_by_treatment(
    comparisons: Sequence[ComparisonFigures], design: Design
) -> dict[str, ValueAndError]:
    """Give each treatment's power, and then each one's share of the participants."""
    cells = {}
    for comparison in comparisons:
        if comparison.non_inferiority_rate:
            name = "Non-inferiority shown"
        elif effects.as_analysed(design, comparison.true_effect) == 0:
            name = "Type I error"
        else:
            name = "Power"
        chance = comparison.non_inferiority_rate or comparison.rejection_rate
        cells[f"{name}, {comparison.arm} alone"] = rate(chance)
    for comparison in comparisons:
        cells[f"On {comparison.arm}"] = rate(comparison.share)
    for comparison in comparisons:
        if comparison.drop_rate:
            cells[f"Drops {comparison.arm} by plan"] = rate(comparison.drop_rate)
    return cells


def arms_dropped(result: SimulationResult, design: Design) -> list[str]:
    """Say how often each arm is dropped, if the design drops arms by plan."""
    shares = [
        f"{design.label(comparison.arm)} in {percent(comparison.drop_rate.value)}"
        for comparison in result.comparisons
        if comparison.drop_rate
    ]
    if len(shares) < 2:
        return []
    return [f"While other arms go on, the plan drops {listed(shares)} of trials."]


def no_arm_is_added(design: Design) -> list[str]:
    """Say what a simulation makes of the design's room for more arms, if it has any."""
    planned_arms = design.analysis.planned_arms or 0
    if planned_arms <= len(design.arms):
        return []
    text = f"The design allows for {counted(planned_arms, 'arm')}, but no simulated trial adds one."
    if design.analysis.stopping:
        return [f"{text} The stopping rule keeps alpha for them all, which costs some power."]
    return [text]


def _stopping_cells(stopping: StoppingFigures) -> dict[str, ValueAndError]:
    cells = {"Expected size": amount(stopping.expected_size)}
    if stopping.expected_months:
        cells[_EXPECTED_MONTHS] = months(stopping.expected_months.value), ""
    for cause, heading in STOP_HEADINGS.items():
        chance = getattr(stopping.overall, cause)
        if cause in _STOPS_ALWAYS_SHOWN or chance.value:
            cells[heading] = rate(chance)
    return cells


def stopping_rows(stopping: StoppingFigures) -> dict[str, list[ValueAndError]]:
    """Give, for each stage, a cell for each of STOP_HEADINGS."""
    return {
        f"Stage {chances.stage}": [rate(getattr(chances, cause)) for cause in STOP_HEADINGS]
        for chances in stopping.stages
    }


def fallback_rows(results: Sequence[SimulationResult]) -> dict[str, list[ValueAndError]]:
    """Give, for each fallback that any simulated trial needed, a cell for each result."""
    rows = {}
    for code, meaning in FALLBACK_MEANINGS.items():
        if any(result.fallbacks[code].value for result in results):
            rows[meaning] = [rate(result.fallbacks[code]) for result in results]
    return rows


def size_found(search: SampleSizeResult) -> ValueAndError:
    """Show the sample size that a search found, or that none that it tried was enough."""
    if search.size is None:
        return f"over {search.tried[-1].size:,}", ""
    return f"{search.size:,}", significant(search.size_se, 2)
