"""The sections on what was simulated: the designs, and what each scenario assumes."""

from collections.abc import Iterator, Mapping
from itertools import chain

from app.common.wording import percent
from app.features.simulations.pages.columns import split_into_tables
from app.features.simulations.wording import true_effects
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.design.scenario import ArmScenario, Scenario, StratumScenario
from app.stats.design.scenario_baseline import VariableScenario
from app.stats.design.strata import describe
from app.stats.simulation.schemas import SimulationResult


def designs_section(designs: Mapping[str, Design]) -> Iterator[Block]:
    yield Heading("Designs")
    for names in split_into_tables(list(designs)):
        settings = [design_settings(designs[name]) for name in names]
        labels = dict.fromkeys(chain(*sorted(settings, key=len, reverse=True)))
        rows = [[label, *(column.get(label, "none") for column in settings)] for label in labels]
        yield Table(["Design", *names], rows, words=list(range(len(names) + 1)), even=True)


def scenario_section(name: str, scenario: Scenario, result: SimulationResult) -> Iterator[Block]:
    sentences = [f"The true effect is {true_effects(result)}."]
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
        yield _strata_table(scenario.strata)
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


def _strata_table(strata: list[StratumScenario]) -> Table:
    rows = []
    for stratum in strata:
        label = [describe(stratum.covariates), percent(stratum.share)]
        for name, arm in stratum.arms.items():
            outcome = [f"{number:.12g}" for number in (arm.mean, arm.sd) if number is not None]
            rows.append([*label, name, *outcome, _delays(arm)])
    has_sd = any(arm.sd for arm in strata[0].arms.values())
    headings = ["Stratum", "Stratum's share", "Arm", "Mean", *["SD"] * has_sd]
    return Table(
        [*headings, "Chance of a delay of 0, 1, 2\N{HORIZONTAL ELLIPSIS} stages"],
        rows,
        "What is assumed. Whatever the chances of delay leave short of 1 never arrives.",
        words=(0, 2, len(headings)),
    )


def _delays(arm: ArmScenario) -> str:
    usual = ", ".join(map(str, arm.delay))
    if arm.delay_if_high is None:
        return usual
    return f"{usual}\nif the outcome is high: " + ", ".join(map(str, arm.delay_if_high))
