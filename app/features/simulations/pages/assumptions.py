"""The sections on what was simulated: the designs, and what each scenario assumes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain

from app.common.wording import percent
from app.features.simulations.pages.columns import split_into_tables
from app.features.simulations.wording import true_effects
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.design.scenario import ArmScenario, Scenario
from app.stats.design.scenario_baseline import VariableScenario
from app.stats.design.strata import describe
from app.stats.simulation.schemas import SimulationResult


def paragraphs_section(designs: Mapping[str, Design]) -> Iterator[Block]:
    """Designs that share a paragraph have it once."""
    for heading, write in (
        ("Randomization", DesignProse.randomization),
        ("Analysis", DesignProse.analysis),
    ):
        named = defaultdict(list)
        for name, design in designs.items():
            named[write(DesignProse(design, past=False))].append(name)
        yield Heading(heading)
        for text, names in named.items():
            if len(named) > 1:
                yield Heading(", ".join(names), 3)
            yield Paragraph(text)


def designs_section(designs: Mapping[str, Design]) -> Iterator[Block]:
    yield Heading("Design settings")
    for names in split_into_tables(list(designs)):
        settings = [design_settings(designs[name]) for name in names]
        labels = dict.fromkeys(chain(*sorted(settings, key=len, reverse=True)))
        rows = [[label, *(column.get(label, "none") for column in settings)] for label in labels]
        yield Table(["Design", *names], rows, words=list(range(len(names) + 1)), even=True)


def scenario_section(
    name: str, scenario: Scenario, result: SimulationResult, design: Design
) -> Iterator[Block]:
    """`result` is that of `design`, the first."""
    sentences = [f"The true effect is {true_effects(result)}."]
    if scenario.recruitment_per_month:
        sentences.append(_timing(scenario))
    if scenario.arms and design.factors:
        sentences.append("A factor's levels are equally common, unless shares are given below.")
    if scenario.records:
        sentences.append(
            f"Outcomes and delays are resampled from {len(scenario.records):,} records of an "
            "earlier trial, within each stratum and arm."
        )
    if scenario.shape == "skewed":
        sentences.append(
            "Outcomes are skewed: lognormal with a log-SD of 0.75, scaled to the mean and SD."
        )
    if scenario.drift:
        sentences.append(f"Every mean drifts by {scenario.drift} a stage.")
    sentences += [
        f"In the stratum {describe(x.covariates)}, the means drift by {x.drift} a stage."
        for x in scenario.strata or ()
        if x.drift is not None
    ]
    yield Heading(f"Scenario: {name}")
    yield Paragraph(" ".join(sentences))
    if scenario.strata:
        groups = [([describe(x.covariates), percent(x.share)], x.arms) for x in scenario.strata]
        yield _outcomes_table(scenario, design, ["Stratum", "Stratum's share"], groups)
    if scenario.arms:
        yield _outcomes_table(scenario, design, [], [([], scenario.arms)])
    if scenario.baseline:
        rows = [[name, _variable(variable)] for name, variable in scenario.baseline.items()]
        caption = "They are independent, and move the mean outcome alike on every arm."
        yield Table(["Baseline variable", "What is assumed"], rows, caption, words=(0, 1))


def _variable(variable: VariableScenario) -> str:
    if variable.levels is None:
        mean = "" if variable.mean is None else f"mean {variable.mean:g} and "
        return f"Normal, with {mean}SD {variable.sd:g}. Each unit adds {variable.slope or 0:g}."
    even = 1 / len(variable.levels)
    return "; ".join(
        f"{name}: {percent(even if level.share is None else level.share)}, shift {level.shift:g}"
        for name, level in variable.levels.items()
    )


def _timing(scenario: Scenario) -> str:
    after = scenario.outcome_after_months
    when = "when the design says that it is due"
    if after is not None:
        when = f"{after:g} {'month' if after == 1 else 'months'} later"
    return (
        f"Participants are recruited at a steady {scenario.recruitment_per_month:g} a month, and "
        f"the outcome is measured {when}. Each follow-up stage lasts as long as the last enrolling "
        "one."
    )


def _outcomes_table(
    scenario: Scenario,
    design: Design,
    headings: list[str],
    groups: list[tuple[list[str], dict[str, ArmScenario]]],
) -> Table:
    in_months = scenario.recruitment_per_month is not None
    early = any(arm.known_after_days is not None for _, arms in groups for arm in arms.values())
    rows = []
    for label, arms in groups:
        for name, arm in arms.items():
            outcome = [f"{number:.12g}" for number in (arm.mean, arm.sd) if number is not None]
            lag, dropout = scenario.lag_and_dropout(arm)
            timing = [f"{lag:g}", percent(dropout)] if in_months else [_delays(arm)]
            if early:
                days = arm.known_after_days
                timing.append("when due" if days is None else f"{days:g}")
            rows.append([*label, design.label(name), *outcome, *timing])
    words = [0, len(headings)]
    figures = design.outcome.kind.assumed_figures.values()
    headings = [*headings, "Arm", *(figure.heading for figure in figures)]
    sentences = []
    if scenario.baseline and design.outcome.kind.has_scale:
        sentences.append("The SD is what the baseline variables leave.")
    if in_months:
        headings += ["Lag, in months", "Dropout"]
        sentences.append("The lag is the mean of an exponential wait until an outcome is entered.")
    else:
        words.append(len(headings))
        headings.append("Chance of a delay of 0, 1, 2\N{HORIZONTAL ELLIPSIS} stages")
        sentences.append("Whatever the chances of delay leave short of 1 never arrives.")
    if early:
        headings.append("Mean day of the event")
        sentences.append("An event is known when it happens, and its absence only when it is due.")
    return Table(headings, rows, " ".join(sentences), words=words)


def _delays(arm: ArmScenario) -> str:
    usual = ", ".join(map(str, arm.delay or ()))
    if arm.delay_if_high is None:
        return usual
    return f"{usual}\nif the outcome is high: " + ", ".join(map(str, arm.delay_if_high))
