"""Who was randomized, what they were like, and what became of them."""

from collections import Counter
from collections.abc import Iterable

from app.features.reports.schemas import (
    ArmFlow,
    ByArm,
    ByStatus,
    FactorCounts,
    LevelCount,
    SiteCount,
)
from app.stats.core.tally import Records, tally_records
from app.stats.design.design import Design
from app.stats.results.schemas import Report
from app.storage.ledger.history import History
from app.storage.ledger.person import Person


def named_counts(design: Design, counts: Iterable[int]) -> ByArm:
    return dict(zip(design.arms, counts, strict=True))


def arm_flows(history: History, records: Records, result: Report) -> dict[str, ArmFlow]:
    design = history.state.design
    tally = tally_records(design, records, _last_stage_tested(design, result))
    compared = history.state.method.analyse(design, tally).compared()
    flows = {}
    for arm, name in enumerate(design.arms):
        randomized = [person for person in history.people if person.arm == arm]
        people = [person for person in randomized if person.analysed]
        tested, analysed = int(tally.observed[:, arm].sum()), int(compared[:, arm].sum())
        flows[name] = ArmFlow(
            randomized=len(randomized),
            duplicates=len(randomized) - len(people),
            participants=len(people),
            statuses=_by_status(people),
            no_outcome=_by_status(person for person in people if person.value is None),
            late_outcome=sum(person.late for person in people),
            after_final_test=result.arms[name].observed - tested,
            not_compared=tested - analysed,
            analysed=analysed,
            imported=sum(person.origin == "imported" for person in people),
            recovered=sum(person.origin == "recovered" for person in people),
            unblinded=sum(person.unblinded for person in randomized),
            baseline_corrected=sum(person.corrected_stratum is not None for person in people),
        )
    return flows


def baseline_counts(history: History) -> list[FactorCounts]:
    design, strata = history.state.design, history.state.design.strata
    groups = Counter((p.stratum, p.current_stratum, p.arm) for p in history.people if p.analysed)
    people, corrected = Counter[tuple[str, str, int]](), Counter[tuple[str, str, int]]()
    for (stratum, current, arm), count in groups.items():
        for factor, level in strata[stratum].items():
            people[factor, level, arm] += count
            corrected[factor, level, arm] += count * (strata[current][factor] != level)
    return [
        FactorCounts(
            factor=factor,
            levels=[
                LevelCount(
                    level=level,
                    arms=named_counts(design, (people[factor, level, arm] for arm in (0, 1))),
                    corrected=named_counts(
                        design, (corrected[factor, level, arm] for arm in (0, 1))
                    ),
                )
                for level in levels
            ],
        )
        for factor, levels in design.factors.items()
    ]


def site_counts(history: History) -> list[SiteCount]:
    state = history.state
    people = Counter((p.current_site, p.arm) for p in history.people if p.analysed)
    sites: list[str | None] = [*state.sites.values()]
    # People who enrolled before the first site was added have none.
    if sites and (people[None, 0] or people[None, 1]):
        sites.append(None)
    return [
        SiteCount(site=site, arms=named_counts(state.design, (people[site, arm] for arm in (0, 1))))
        for site in sites
    ]


def _last_stage_tested(design: Design, result: Report) -> int:
    """A look that spent all the alpha gives the result, whatever came after it."""
    stopping = result.stopping
    if stopping and stopping.stage and result.effects[0] != stopping.with_pending:
        return stopping.stage
    return design.horizon


def _by_status(people: Iterable[Person]) -> ByStatus:
    counts = Counter[str](person.status for person in people)
    return ByStatus(**{status: counts[status] for status in ByStatus.model_fields})
