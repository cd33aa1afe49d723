"""The report's counts of participants: the CONSORT flow, the baseline table and the sites."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from app.stats.arrays import Floats
from app.stats.core.records import Records
from app.stats.core.tally import tally_records
from app.stats.design.baseline import NOT_KNOWN, apart_from
from app.stats.design.design import Design
from app.stats.results.schemas import Report
from app.trial.history import History
from app.trial.person import Person
from app.trial.report.schemas import (
    ArmFlow,
    ArmNumbers,
    ByArm,
    ByStatus,
    FactorCounts,
    LevelCount,
    NumberSummary,
    SiteCount,
)

_LevelCounts = Counter[tuple[str, object, int]]
"""Counts of people by a variable's name, its level and an arm's number."""


def named_counts(design: Design, counts: Counter[Any], *group: object) -> ByArm:
    """Give one group's counts by arm name. A key of `counts` is a group, then an arm's number."""
    return {name: counts[*group, arm] for arm, name in enumerate(design.arms)}


def arm_flows(history: History, records: Records, result: Report) -> dict[str, ArmFlow]:
    """Give each arm's branch of the CONSORT diagram."""
    design = history.state.design
    last_tested = _last_stages_tested(design, result)
    records = records.with_missing_given(design)
    tallies = {stage: tally_records(design, records, stage) for stage in set(last_tested)}
    method = history.state.method
    compared = {stage: method.analyse(design, tally).compared() for stage, tally in tallies.items()}
    flows = {}
    for arm, name in enumerate(design.arms):
        randomized = [person for person in history.people if person.arm == arm]
        people = [person for person in randomized if person.analysed]
        stage = last_tested[arm]
        # Under `until_told` a look also counts people who have had no report, as this does not.
        tested = min(int(tallies[stage].observed[:, arm].sum()), result.arms[name].observed)
        analysed = min(int(compared[stage][:, arm].sum()), tested)
        flows[name] = ArmFlow(
            randomized=len(randomized),
            duplicates=len(randomized) - len(people),
            participants=len(people),
            statuses=by_status(people),
            no_outcome=by_status(person for person in people if person.value is None),
            late_outcome=sum(person.late and not person.outcome_in_time for person in people),
            after_final_test=result.arms[name].observed - tested,
            not_compared=tested - analysed,
            analysed=analysed,
            imported=sum(person.origin == "imported" for person in people),
            recovered=sum(person.origin == "recovered" for person in people),
            unblinded=sum(person.unblinded for person in randomized),
            baseline_corrected=sum(
                person.corrected_covariates(design) is not None for person in people
            ),
        )
        if design.outcome.if_missing is not None:
            _count_as_given(flows[name], people)
    return flows


def _count_as_given(flow: ArmFlow, people: Sequence[Person]) -> None:
    """Move those with no outcome in time to the people whom `if_missing` gave a value."""
    flow.given_if_missing = by_status(person for person in people if not person.outcome_in_time)
    flow.no_outcome = by_status([])
    flow.late_outcome = 0


def baseline_counts(history: History) -> list[FactorCounts]:
    """Count each arm by the levels of each factor and baseline variable, as at randomization."""
    design = history.state.design
    levels_by_name: dict[str, Sequence[str]] = dict(design.factors)
    for variable in design.variables.variables:
        if variable.levels:
            levels_by_name[variable.name] = variable.levels
    randomized, corrected = _count_levels(history, levels_by_name)
    tables = []
    for name, levels in levels_by_name.items():
        rows = [
            LevelCount(
                level=level,
                arms=named_counts(design, randomized, name, level),
                corrected=named_counts(design, corrected, name, level),
            )
            for level in levels
        ]
        not_known = named_counts(design, randomized, name, None)
        if any(not_known.values()):
            rows.append(
                LevelCount(
                    level=apart_from(levels, NOT_KNOWN),
                    arms=not_known,
                    corrected=named_counts(design, corrected, name, None),
                )
            )
        tables.append(FactorCounts(factor=name, levels=rows))
    return tables


def _count_levels(history: History, names: Collection[str]) -> tuple[_LevelCounts, _LevelCounts]:
    """Count those randomized at each level, and those of them whose level was later corrected."""
    reader = history.state.design.covariates
    # Many people share a profile, so each profile is turned into names only once.
    alike = Counter(
        (person.profile, person.current_profile, person.arm)
        for person in history.people
        if person.analysed
    )
    randomized: _LevelCounts = Counter()
    corrected: _LevelCounts = Counter()
    for (profile, current_profile, arm), count in alike.items():
        original = reader.named(profile)
        current = original if current_profile == profile else reader.named(current_profile)
        for name in names:
            level = original[name]
            randomized[name, level, arm] += count
            if current[name] != level:
                corrected[name, level, arm] += count
    return randomized, corrected


def baseline_numbers(history: History, records: Records) -> list[NumberSummary]:
    """Summarise each baseline variable that is a number, as corrected, by arm and overall."""
    if records.baseline is None:
        return []
    design = history.state.design
    with_corrections = [
        person for person in history.people if person.analysed and person.corrected_baseline
    ]
    summaries = []
    for position, variable in enumerate(design.variables.variables):
        if variable.kind != "number":
            continue
        values = records.baseline[position]
        by_arm = {
            name: _mean_and_sd(values[records.arm == arm]) for arm, name in enumerate(design.arms)
        }
        corrected = sum(
            person.corrected_baseline[position] != person.baseline[position]
            for person in with_corrections
        )
        summary = NumberSummary(
            variable=variable.name, arms=by_arm, overall=_mean_and_sd(values), corrected=corrected
        )
        summaries.append(summary)
    return summaries


def site_counts(history: History) -> list[SiteCount]:
    """Count each arm at each site, with everyone at the site that they have now."""
    state = history.state
    counts = Counter(
        (person.current_site, person.arm) for person in history.people if person.analysed
    )
    sites: list[str | None] = list(state.sites.values())
    # People who enrolled before the first site was added have none.
    if sites and any(site is None for site, _arm in counts):
        sites.append(None)
    return [SiteCount(site=site, arms=named_counts(state.design, counts, site)) for site in sites]


def _last_stages_tested(design: Design, result: Report) -> list[int]:
    """Give for each arm the last stage whose outcomes are in the final test.

    A look that spent all the alpha gives a treatment's result, whatever came after it. The control
    is in every comparison, so it has the latest of the treatments' stages.
    """
    treatment_stages = [design.horizon] * len(design.treatments)
    if result.stopping:
        for position, ending in enumerate(result.stopping.each):
            if ending.stage and result.effects[position] != ending.with_pending:
                treatment_stages[position] = ending.stage
    return [max(treatment_stages), *treatment_stages]


def _mean_and_sd(values: Floats) -> ArmNumbers:
    known = values[~np.isnan(values)]
    return ArmNumbers(
        known=known.size,
        mean=known.mean() if known.size else None,
        sd=known.std(ddof=1) if known.size > 1 else None,
    )


def by_status(people: Iterable[Person]) -> ByStatus:
    counts: Counter[str] = Counter(person.status for person in people)
    return ByStatus(**{status: counts[status] for status in ByStatus.model_fields})
