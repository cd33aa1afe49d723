"""The section on what one scenario assumes."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from app.common.requests.text import fold
from app.common.wording import ABSENT, counted, listed, percent, significant
from app.features.simulations.effects import true_effect_sentences
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.design.scenario_arms import ArmScenario
from app.stats.design.scenario_baseline import VariableScenario
from app.stats.design.scenario_readouts import ReadoutScenario
from app.stats.design.strata import describe_stratum
from app.stats.outcomes.followed import FollowedOutcome
from app.stats.simulation.schemas import SimulationResult


class _ArmGroup(NamedTuple):
    """What is assumed of each arm in one stratum, or in everyone."""

    lead_cells: list[str]
    """These start each of the group's rows. There are none where the group is everyone."""
    arms: dict[str, ArmScenario]


def scenario_section(
    name: str, scenario: Scenario, results: list[SimulationResult], designs: Mapping[str, Design]
) -> Iterator[Block]:
    """Show what a scenario assumes. All the designs have the same arms and type of outcome."""
    design = designs[results[0].design]
    sentences = true_effect_sentences(results, designs)
    if any(_differs_from_stated(scenario, designs[result.design], result) for result in results):
        sentences.append(
            "That is over the whole population. The ratio in the table compares people who are "
            "alike at baseline and enrol together, and so is further from 1."
        )
    sentences += _scenario_sentences(scenario, designs)
    yield Heading(f"Scenario: {name}")
    yield Paragraph(" ".join(sentences))
    if scenario.strata:
        groups = [
            _ArmGroup([describe_stratum(stratum.covariates), percent(stratum.share)], stratum.arms)
            for stratum in scenario.strata
        ]
        lead_headings = ["Stratum", "Stratum's share"]
        yield _outcomes_table(scenario, design, groups, lead_headings=lead_headings)
    if scenario.arms:
        everyone = _ArmGroup(lead_cells=[], arms=scenario.arms)
        yield _outcomes_table(scenario, design, [everyone], lead_headings=[])
    if scenario.baseline:
        rows = [
            [variable, _variable_cell(assumed)] for variable, assumed in scenario.baseline.items()
        ]
        caption = (
            f"The variables are independent of each other. Each shifts {_what_is_shifted(design)} "
            "by the same amount on every arm."
        )
        yield Table(["Baseline variable", "What is assumed"], rows, caption, words=(0, 1))
    if scenario.readouts:
        yield _readouts_table(scenario.readouts, design)


def _readouts_table(readouts: Mapping[str, ReadoutScenario], design: Design) -> Table:
    labels = {fold(name): design.outcome_label(name) for name in design.readouts}
    rows = []
    for name, readout in readouts.items():
        row = [labels.get(fold(name), name), f"{readout.correlation:g}"]
        row.append(f"{100 * readout.effect_share:.10g}%")
        row.append(f"{readout.own_effect:g}")
        row.append(percent(readout.missed))
        row.append(f"{readout.dropout_correlation:g}")
        rows.append(row)
    headings = [
        "Readout",
        "Correlation with the outcome",
        "Share of the effect shown",
        "Effect on it alone, in SDs",
        "Missed",
        "Correlation with dropout",
    ]
    caption = (
        "The correlation with the outcome is among people with the same arm and baseline values. "
        "Dropout is spread evenly over the visits. A design uses only its own readouts."
    )
    return Table(headings, rows, caption)


def _differs_from_stated(scenario: Scenario, design: Design, result: SimulationResult) -> bool:
    """Say whether a true effect differs visibly from a ratio that is stated on the same measure."""
    if not scenario.arms or design.measure.name not in design.outcome.kind.assumed_figures:
        return False
    true_effects = {
        design.arm_number(comparison.arm): comparison.true_effect
        for comparison in result.comparisons
    }
    for name, arm in scenario.arms.items():
        stated = getattr(arm, design.measure.name)
        if stated and significant(stated) != significant(true_effects[design.arm_number(name)]):
            return True
    return False


def _what_is_shifted(design: Design) -> str:
    """Name what baseline variables and drift add to."""
    kind = design.outcome.kind
    if kind.has_mean:
        return "the mean outcome"
    if not isinstance(kind, FollowedOutcome):
        return "the log odds of a higher level"
    return "the log of the hazard" if kind.ends_with_event else "the log of the rate"


def _scenario_sentences(scenario: Scenario, designs: Mapping[str, Design]) -> Iterator[str]:
    design = next(iter(designs.values()))
    if scenario.recruitment_per_month:
        yield _timing_sentence(scenario, list(designs.values()))
        follow_up_stages = max(each.follow_up_stages for each in designs.values())
        if follow_up_stages or scenario.follow_up_months:
            yield _follow_up_sentence(scenario, follow_up_stages)
    if scenario.arms and design.factors:
        yield "A factor's levels are equally common, unless shares are given below."
    if scenario.records:
        yield (
            f"Outcomes and delays are resampled from {len(scenario.records):,} records of an "
            "earlier trial, within each stratum and arm."
        )
    if scenario.shape == "skewed":
        yield "Outcomes are skewed: lognormal with a log-SD of 0.75, scaled to the mean and SD."
    if scenario.drift:
        yield f"Drift adds {scenario.drift:g} a stage to {_what_is_shifted(design)}."
    for stratum in scenario.strata or ():
        if stratum.drift is not None:
            label = describe_stratum(stratum.covariates)
            yield (
                f"In the stratum {label}, drift adds {stratum.drift:g} a stage to "
                f"{_what_is_shifted(design)}."
            )


def _timing_sentence(scenario: Scenario, designs: list[Design]) -> str:
    span = _span_to_outcome(scenario, designs)
    if not designs[0].outcome.kind.is_followed:
        when = f"{span} later" if span else "when each design says that it is due"
        afterwards = f"the outcome is measured {when}"
    elif span:
        afterwards = f"each is followed for up to {span}"
    elif any(design.outcome.due_after_days for design in designs):
        afterwards = "each is followed for as long as the design says"
    else:
        afterwards = "each is followed until their event or the end of the trial"
    rate = f"{scenario.recruitment_per_month:g} a month"
    return f"Participants are recruited at a steady {rate}, and {afterwards}."


def _span_to_outcome(scenario: Scenario, designs: list[Design]) -> str | None:
    """Give the scenario's months to the outcome, or else the days that all the designs give."""
    if scenario.outcome_after_months is not None:
        return _months(scenario.outcome_after_months)
    days = designs[0].outcome.due_after_days
    if days is None or any(design.outcome.due_after_days != days for design in designs):
        return None
    return counted(days, "day")


def _follow_up_sentence(scenario: Scenario, stages: int) -> str:
    if scenario.follow_up_months is None:
        return "Each follow-up stage lasts as long as the last enrolling one."
    sentence = f"The last stage closes {_months(scenario.follow_up_months)} after enrolment ends"
    if stages > 1:
        sentence += ", and the follow-up stages are of equal length"
    return f"{sentence}."


def _months(number: float) -> str:
    return "1 month" if number == 1 else f"{number:g} months"


def _variable_cell(variable: VariableScenario) -> str:
    """Say how a baseline variable is distributed, and how it moves the outcome."""
    if variable.levels is None:
        mean = "" if variable.mean is None else f"mean {variable.mean:g} and "
        return f"Normal, with {mean}SD {variable.sd:g}. Each unit adds {variable.slope or 0:g}."
    levels = []
    for name, level in variable.levels.items():
        share = 1 / len(variable.levels) if level.share is None else level.share
        levels.append(f"{name}: {percent(share)}, shift {level.shift:g}")
    return "; ".join(levels)


def _outcomes_table(
    scenario: Scenario, design: Design, groups: list[_ArmGroup], *, lead_headings: list[str]
) -> Table:
    """Make the table of the outcomes and delays that are assumed, with a row for each arm."""
    in_months = scenario.recruitment_per_month is not None
    arms = [arm for group in groups for arm in group.arms.values()]
    has_early_events = any(arm.known_after_days is not None for arm in arms)
    kind = design.outcome.kind
    figures = [
        figure
        for figure in kind.assumed_figures
        if any(getattr(arm, figure) is not None for arm in arms)
    ]
    rows = []
    for group in groups:
        for name, arm in group.arms.items():
            row = [*group.lead_cells, design.label(name)]
            row += [_figure_cell(getattr(arm, figure)) for figure in figures]
            if in_months:
                row += [f"{scenario.lag(arm):g}", _dropout_cell(scenario, arm)]
            else:
                row.append(_delays_cell(arm))
            if has_early_events:
                days = arm.known_after_days
                row.append("when due" if days is None else f"{days:g}")
            rows.append(row)

    arm_column = len(lead_headings)
    word_columns = [0, arm_column]
    headings = [*lead_headings, "Arm"]
    if "shares" in figures:
        word_columns.append(len(headings) + figures.index("shares"))
    headings += [kind.assumed_figures[figure].heading for figure in figures]
    sentences = list(_figures_explained(scenario, design, figures))
    if in_months:
        headings += ["Lag, in months", "Dropout"]
        what = "follow-up" if kind.is_followed else "an outcome"
        sentences.append(
            f"The lag is the mean wait until {what} is entered; waits are exponential."
        )
        if kind.is_followed:
            sentences.append("Someone who drops out counts up to that day.")
    else:
        word_columns.append(len(headings))
        headings.append("Chance of a delay of 0, 1, 2\N{HORIZONTAL ELLIPSIS} stages")
        sentences.append("If the chances add up to less than 1, the other outcomes never arrive.")
    if has_early_events:
        headings.append("Mean day of the event")
        sentences.append("An event is known when it happens, and its absence only when it is due.")
    return Table(headings, rows, " ".join(sentences), words=word_columns)


def _figures_explained(scenario: Scenario, design: Design, figures: list[str]) -> Iterator[str]:
    """Say what the headings of these figures leave unsaid."""
    if scenario.baseline and "sd" in figures:
        yield "The SD is the variation that the baseline variables do not explain."
    if "shares" in figures:
        yield f"The shares are of the levels {listed(design.outcome.levels or ())}."
    if "odds_ratio" in figures:
        yield "The odds ratio is of a better level, and is the same at every cut of the scale."
    if "dispersion" in figures:
        yield (
            "Counts are negative binomial: one with the mean m has the variance m + dispersion "
            "\N{MULTIPLICATION SIGN} m². An arm with no dispersion of its own has the control's."
        )
    if "weibull_shape" in figures:
        yield "Times are Weibull. Where no shape is given, the hazard is steady over time."
    elif "median_months" in figures or "risk" in figures:
        yield "Each participant's hazard is steady over time."
    if "hazard_ratio" in figures:
        yield "The hazard ratio is to the control, and holds at all times."


def _figure_cell(stated: float | list[float] | None) -> str:
    if stated is None:
        return ABSENT
    if isinstance(stated, list):
        return ", ".join(f"{100 * share:.10g}%" for share in stated)
    return f"{stated:.12g}"


def _dropout_cell(scenario: Scenario, arm: ArmScenario) -> str:
    """Give the dropout as it was stated: the arm's own, or else the scenario's."""
    for stated in (arm, scenario):
        if stated.dropout is not None:
            return percent(stated.dropout)
        if stated.dropout_per_year is not None:
            return f"{percent(stated.dropout_per_year)} a year"
    return percent(0)


def _delays_cell(arm: ArmScenario) -> str:
    usual = ", ".join(str(chance) for chance in arm.delay or ())
    if arm.delay_if_high is None:
        return usual
    if_high = ", ".join(str(chance) for chance in arm.delay_if_high)
    return f"{usual}\nif the outcome is high: {if_high}"
