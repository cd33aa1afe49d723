"""Results in words and table cells, alike in the report and in the terminal."""

from collections.abc import Sequence

from app.common.wording import ABSENT, decimals_for, fixed, percent, significant
from app.stats.simulation.schemas import (
    Appendix,
    ComparedDesign,
    Estimate,
    ProtocolFigures,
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
_WORST_SITE, _LEFT_OUT = "Worst site is off target by", "People left out"
STOP_HEADINGS = {
    "benefit": "Stops for benefit",
    "harm": "Stops for harm",
    "futility": "Stops for futility",
    "futility_after_enrolment": "Futile after enrolment",
    "full_information": "Stops at full information",
}


def with_error(cell: ValueAndError) -> str:
    value, error = cell
    return f"{value} ±{error}" if error else value


def amount(estimate: Estimate) -> ValueAndError:
    """To the second digit of its error."""
    if estimate.value is None or not estimate.se:
        return significant(estimate.value, 4), ""
    if not 1e-7 < estimate.se < 1e9:
        return significant(estimate.value, 4), significant(estimate.se, 2)
    decimals = decimals_for(estimate.se, 2)
    return fixed(estimate.value, decimals), fixed(estimate.se, decimals)


def rate(estimate: Estimate | None) -> ValueAndError:
    if estimate is None:
        return ABSENT, ""
    decimals = 3 if 0 < (estimate.se or 0) < 5e-5 else 2
    error = "" if estimate.se is None else fixed(100 * estimate.se, decimals)
    return percent(estimate.value, decimals), error


def people(estimate: Estimate | None) -> ValueAndError:
    return fixed(estimate.value if estimate else None, 1), ""


def months(duration: float | None) -> str:
    return fixed(duration, 1).removesuffix(".0")


def power_of(result: SimulationResult) -> Estimate:
    """The first release stored only the rejection rate."""
    return result.power or result.rejection_rate


def power_name(result: SimulationResult) -> str:
    no_effect = result.null_is_true if result.power else not round(result.true_effect, 12)
    return "Type I error" if no_effect else "Power"


def appendix_rows(result: SimulationResult, appendix: Appendix) -> dict[str, list[ValueAndError]]:
    """With a cell for the design, and one for the conventional design."""

    def column(own: ProtocolFigures) -> dict[str, ValueAndError | None]:
        out, duration = own.left_out, result.duration_months
        late = out.too_late.value or 0 if out.too_late else None
        return {
            "Power": None if result.null_is_true else rate(own.power),
            "Type I error": rate(own.type_i_error),
            "Interval width": amount(own.interval_width),
            "Failure rate": rate(own.failure_rate) if own.failure_rate else None,
            "Expected size": people(own.expected_size) if own.expected_size else None,
            "Duration, in months": None if duration is None else (months(duration), ""),
            _WORST_SITE: people(own.site_imbalance) if own.site_imbalance else None,
            _LEFT_OUT: people(out.total),
            "\N{BULLET} With no outcome in time": people(out.no_outcome) if late is None else None,
            "\N{BULLET} Dropped out": None
            if late is None
            else (fixed(max((out.no_outcome.value or 0) - late, 0), 1), ""),
            "\N{BULLET} Outcome came too late": None if late is None else people(out.too_late),
            "\N{BULLET} Outcome could not be compared": people(out.not_compared),
        }

    planned, usual = column(appendix.planned), column(appendix.conventional)
    return {name: [cell, usual[name] or (ABSENT, "")] for name, cell in planned.items() if cell}


def compared_rows(result: SimulationResult, appendix: Appendix) -> list[list[str]]:
    """Give a row of headings, and then a row for each way of allocating that was compared."""
    has_failure_rate = result.failure_rate is not None
    headings = ["Allocation", power_name(result), "Interval width"]
    if has_failure_rate:
        headings.append("Failure rate")
    rows = [headings]
    for each in appendix.compared:
        name = _compared_name(each)
        if each == appendix.best:
            name += " (best choice)"
        cells = [rate(each.power), amount(each.interval_width)]
        if has_failure_rate:
            cells.append(rate(each.failure_rate))
        rows.append([name, *map(with_error, cells)])
    return rows


def _compared_name(compared: ComparedDesign) -> str:
    if compared.role == "adaptive":
        return "Adaptive version"
    if compared.role == "conventional":
        return f"Conventional {compared.ratio_text}"
    if compared.role == "best_fixed":
        return f"Most precise fixed ratio, {compared.ratio_text}"
    return f"{compared.design}, {compared.ratio_text or 'adaptive'}"


def conventional_name(result: SimulationResult) -> str:
    return f"Conventional {':'.join('1' * (len(result.comparisons) + 1))}"


def true_effects(result: SimulationResult) -> str:
    if len(result.comparisons) < 2:
        return significant(round(result.true_effect, 12))
    return ", ".join(
        f"{significant(round(x.true_effect, 12))} for {x.arm}" for x in result.comparisons
    )


def figure_rows(results: Sequence[SimulationResult]) -> dict[str, list[ValueAndError]]:
    """By heading, with a cell for each result."""
    columns = [_figures(result) for result in results]
    headings = dict.fromkeys(name for column in columns for name in column)
    return {name: [column.get(name, (ABSENT, "")) for column in columns] for name in headings}


def _figures(result: SimulationResult) -> dict[str, ValueAndError]:
    oracle = result.oracle
    cells = {
        power_name(result): rate(power_of(result)),
        "N \N{MULTIPLICATION SIGN} MSE": amount(result.n_mse),
        "Oracle's bound": (significant(oracle.bound if oracle else None, 4), ""),
        "Bias": amount(result.bias),
        "Coverage": rate(result.coverage),
        "Interval width": amount(result.interval_width),
        "Outcomes seen": rate(result.observed_share),
        "On treatment": rate(result.treated_share),
    }
    if result.duration_months is not None:
        cells["Duration, in months"] = months(result.duration_months), ""
    if result.site_imbalance:
        cells[_WORST_SITE] = people(result.site_imbalance)
    if result.left_out:
        cells[_LEFT_OUT] = people(result.left_out.total)
    if len(result.comparisons) > 1:
        for each in result.comparisons:
            name = "Power" if round(each.true_effect, 12) else "Type I error"
            if each.non_inferiority_rate:
                name = "Non-inferiority shown"
            cells[f"{name}, {each.arm} alone"] = rate(
                each.non_inferiority_rate or each.rejection_rate
            )
        for each in result.comparisons:
            cells[f"On {each.arm}"] = rate(each.share)
    if result.failure_rate:
        cells["Failure rate"] = rate(result.failure_rate)
        cells["Oracle's failures"] = percent(oracle.failure_rate if oracle else None, 2), ""
    if stopping := result.stopping:
        cells["Expected size"] = amount(stopping.expected_size)
        if stopping.expected_months:
            cells["Expected months"] = months(stopping.expected_months.value), ""
        for cause, heading in STOP_HEADINGS.items():
            chance = getattr(stopping.overall, cause)
            if cause in ("benefit", "harm", "futility") or chance.value:
                cells[heading] = rate(chance)
    return cells


def stopping_rows(stopping: StoppingFigures) -> dict[str, list[ValueAndError]]:
    """By stage, with a cell for each of STOP_HEADINGS."""
    return {
        f"Stage {chances.stage}": [rate(getattr(chances, cause)) for cause in STOP_HEADINGS]
        for chances in stopping.stages
    }


def fired_fallbacks(results: Sequence[SimulationResult]) -> list[str]:
    return [code for code in FALLBACK_MEANINGS if any(r.fallbacks[code].value for r in results)]


def size_found(search: SampleSizeResult) -> ValueAndError:
    if search.size is None:
        return f"over {search.tried[-1].size:,}", ""
    return f"{search.size:,}", significant(search.size_se, 2)
