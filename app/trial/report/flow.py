"""Who was randomized, what they were like, and what became of them."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from app.stats.arrays import Floats
from app.stats.core.tally import Records, tally_records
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


def named_counts(design: Design, counts: Counter[Any], *group: object) -> ByArm:
    """From counts by the group and then the arm's number."""
    return {name: counts[*group, arm] for arm, name in enumerate(design.arms)}


def arm_flows(history: History, records: Records, result: Report) -> dict[str, ArmFlow]:
    design = history.state.design
    last_tested = _last_stages_tested(design, result)
    tallies = {stage: tally_records(design, records, stage) for stage in set(last_tested)}
    analyse = history.state.method.analyse
    compared_by = {stage: analyse(design, tally).compared() for stage, tally in tallies.items()}
    flows = {}
    for arm, name in enumerate(design.arms):
        randomized = [person for person in history.people if person.arm == arm]
        people = [person for person in randomized if person.analysed]
        tally, compared = tallies[last_tested[arm]], compared_by[last_tested[arm]]
        tested, analysed = int(tally.observed[:, arm].sum()), int(compared[:, arm].sum())
        flows[name] = ArmFlow(
            randomized=len(randomized),
            duplicates=len(randomized) - len(people),
            participants=len(people),
            statuses=by_status(people),
            no_outcome=by_status(person for person in people if person.value is None),
            late_outcome=sum(person.late for person in people),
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
    return flows


def baseline_counts(history: History) -> list[FactorCounts]:
    design = history.state.design
    variables = design.variables.variables
    with_levels = {**design.factors, **{x.name: x.levels for x in variables if x.levels}}
    groups = Counter((p.profile, p.current_profile, p.arm) for p in history.people if p.analysed)
    people, corrected = Counter[tuple[str, object, int]](), Counter[tuple[str, object, int]]()
    for (profile, current, arm), count in groups.items():
        then = design.covariates.named(profile)
        now = then if current == profile else design.covariates.named(current)
        for name in with_levels:
            people[name, then[name], arm] += count
            corrected[name, then[name], arm] += count * (now[name] != then[name])
    return [
        FactorCounts(
            factor=name,
            levels=[
                LevelCount(
                    level=level,
                    arms=named_counts(design, people, name, level),
                    corrected=named_counts(design, corrected, name, level),
                )
                for level in levels
            ],
        )
        for name, levels in with_levels.items()
    ]


def baseline_numbers(history: History, records: Records) -> list[NumberSummary]:
    design = history.state.design
    changed = [p for p in history.people if p.analysed and p.corrected_baseline]
    return [
        NumberSummary(
            variable=variable.name,
            arms={
                name: _arm_numbers(values[records.arm == arm])
                for arm, name in enumerate(design.arms)
            },
            overall=_arm_numbers(values),
            corrected=sum(p.corrected_baseline[at] != p.baseline[at] for p in changed),
        )
        for at, (variable, values) in enumerate(
            zip(
                design.variables.variables,
                () if records.baseline is None else records.baseline,
                strict=False,
            )
        )
        if variable.kind == "number"
    ]


def site_counts(history: History) -> list[SiteCount]:
    state = history.state
    people = Counter((p.current_site, p.arm) for p in history.people if p.analysed)
    sites: list[str | None] = [*state.sites.values()]
    # People who enrolled before the first site was added have none.
    if sites and any(site is None for site, _ in people):
        sites.append(None)
    return [SiteCount(site=site, arms=named_counts(state.design, people, site)) for site in sites]


def _last_stages_tested(design: Design, result: Report) -> list[int]:
    """By arm. A look that spent all the alpha gives the result, whatever came after it."""
    stages = [design.horizon] * len(result.effects)
    for at, ended in enumerate(result.stopping.each if result.stopping else ()):
        if ended.stage and result.effects[at] != ended.with_pending:
            stages[at] = ended.stage
    return [max(stages), *stages]


def _arm_numbers(values: Floats) -> ArmNumbers:
    known = values[~np.isnan(values)]
    return ArmNumbers(
        known=known.size,
        mean=known.mean() if known.size else None,
        sd=known.std(ddof=1) if known.size > 1 else None,
    )


def by_status(people: Iterable[Person]) -> ByStatus:
    counts = Counter[str](person.status for person in people)
    return ByStatus(**{status: counts[status] for status in ByStatus.model_fields})
