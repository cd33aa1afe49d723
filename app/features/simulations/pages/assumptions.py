"""The sections on what was simulated: the designs, and what each scenario assumes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from app.common.wording import percent
from app.features.simulations.pages.columns import split_into_tables
from app.features.simulations.wording import true_effects
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.design.scenario_arms import ArmScenario
from app.stats.design.scenario_baseline import VariableScenario
from app.stats.design.strata import describe_stratum
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.simulation.schemas import SimulationResult


class _ArmGroup(NamedTuple):
    """What is assumed of each arm in one stratum, or in everyone."""

    lead_cells: list[str]
    """These start each of the group's rows. There are none where the group is everyone."""
    arms: dict[str, ArmScenario]


def design_paragraphs_sections(designs: Mapping[str, Design]) -> Iterator[Block]:
    """Describe each design's randomization and analysis, as a protocol would."""
    yield from _paragraphs_section("Randomization", DesignProse.randomization, designs)
    yield from _paragraphs_section("Analysis", DesignProse.analysis, designs)


def _paragraphs_section(
    heading: str, write: Callable[[DesignProse], str], designs: Mapping[str, Design]
) -> Iterator[Block]:
    """Show the paragraph that `write` gives for each design. Those that share one have it once."""
    names_by_paragraph = defaultdict(list)
    for name, design in designs.items():
        paragraph = write(DesignProse(design, past=False))
        names_by_paragraph[paragraph].append(name)
    yield Heading(heading)
    for paragraph, names in names_by_paragraph.items():
        if len(names_by_paragraph) > 1:
            yield Heading(", ".join(names), 3)
        yield Paragraph(paragraph)


def design_settings_section(designs: Mapping[str, Design]) -> Iterator[Block]:
    yield Heading("Design settings")
    for names in split_into_tables(list(designs)):
        columns = [design_settings(designs[name]) for name in names]
        # The design with the most settings gives the rows their order.
        fullest_first = sorted(columns, key=len, reverse=True)
        labels = dict.fromkeys(label for column in fullest_first for label in column)
        rows = []
        for label in labels:
            values = [column.get(label, "none") for column in columns]
            rows.append([label, *values])
        headings = ["Design", *names]
        yield Table(headings, rows, words=list(range(len(headings))), even=True)


def scenario_section(
    name: str, scenario: Scenario, *, design: Design, result: SimulationResult
) -> Iterator[Block]:
    """Show what a scenario assumes. `design` is the first design, and `result` is its result."""
    yield Heading(f"Scenario: {name}")
    yield Paragraph(" ".join(_scenario_sentences(scenario, design, result)))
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
        caption = "They are independent, and move the mean outcome alike on every arm."
        yield Table(["Baseline variable", "What is assumed"], rows, caption, words=(0, 1))


def _scenario_sentences(
    scenario: Scenario, design: Design, result: SimulationResult
) -> Iterator[str]:
    yield f"The true effect is {true_effects(result)}."
    if scenario.recruitment_per_month:
        yield _timing_sentences(scenario)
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
        yield f"Every mean drifts by {scenario.drift} a stage."
    for stratum in scenario.strata or ():
        if stratum.drift is not None:
            label = describe_stratum(stratum.covariates)
            yield f"In the stratum {label}, the means drift by {stratum.drift} a stage."


def _timing_sentences(scenario: Scenario) -> str:
    months = scenario.outcome_after_months
    if months is None:
        when = "when the design says that it is due"
    elif months == 1:
        when = "1 month later"
    else:
        when = f"{months:g} months later"
    return (
        f"Participants are recruited at a steady {scenario.recruitment_per_month:g} a month, and "
        f"the outcome is measured {when}. Each follow-up stage lasts as long as the last enrolling "
        "one."
    )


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
    has_early_events = any(
        arm.known_after_days is not None for group in groups for arm in group.arms.values()
    )
    rows = []
    for group in groups:
        for name, arm in group.arms.items():
            row = [*group.lead_cells, design.label(name)]
            row += [f"{number:.12g}" for number in (arm.mean, arm.sd) if number is not None]
            if in_months:
                lag = scenario.lag(arm)
                dropout = scenario.dropout_within(
                    arm, (scenario.days_to_outcome(design) or 0) / DAYS_A_MONTH
                )
                row += [f"{lag:g}", percent(dropout)]
            else:
                row.append(_delays_cell(arm))
            if has_early_events:
                days = arm.known_after_days
                row.append("when due" if days is None else f"{days:g}")
            rows.append(row)

    arm_column = len(lead_headings)
    word_columns = [0, arm_column]
    headings = [*lead_headings, "Arm"]
    headings += [figure.heading for figure in design.outcome.kind.assumed_figures.values()]
    sentences = []
    if scenario.baseline and design.outcome.kind.has_scale:
        sentences.append("The SD is what the baseline variables leave.")
    if in_months:
        headings += ["Lag, in months", "Dropout"]
        sentences.append("The lag is the mean of an exponential wait until an outcome is entered.")
    else:
        word_columns.append(len(headings))
        headings.append("Chance of a delay of 0, 1, 2\N{HORIZONTAL ELLIPSIS} stages")
        sentences.append("Whatever the chances of delay leave short of 1 never arrives.")
    if has_early_events:
        headings.append("Mean day of the event")
        sentences.append("An event is known when it happens, and its absence only when it is due.")
    return Table(headings, rows, " ".join(sentences), words=word_columns)


def _delays_cell(arm: ArmScenario) -> str:
    usual = ", ".join(str(chance) for chance in arm.delay or ())
    if arm.delay_if_high is None:
        return usual
    if_high = ", ".join(str(chance) for chance in arm.delay_if_high)
    return f"{usual}\nif the outcome is high: {if_high}"
