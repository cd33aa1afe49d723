"""What reports count of a trial's conduct: the people screened, and the deviations."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from app.common.requests.text import fold
from app.stats.design.design import Design
from app.trial.person import Person
from app.trial.report.schemas import (
    DeviationCounts,
    DeviationReason,
    Deviations,
    DeviationsByArm,
    Screened,
    SiteScreened,
)
from app.trial.screening import NO_SITE, ScreeningCounts
from app.trial.state import TrialState


def screened(
    state: TrialState, people: Sequence[Person], by_site: Mapping[str, ScreeningCounts]
) -> Screened | None:
    """Add up the sites' counts, if any site has sent some."""
    if not by_site:
        return None
    # Someone who has moved was screened at their first site.
    randomized = Counter(person.site or NO_SITE for person in people)
    sites = []
    sites_without_counts = []
    criteria: Counter[str] = Counter()
    for site in (*state.sites.values(), NO_SITE):
        if counts := by_site.get(site):
            sites.append(
                SiteScreened(site=site or None, randomized=randomized[site], **dict(counts))
            )
            criteria.update(counts.criteria)
        elif randomized[site]:
            sites_without_counts.append(site or None)

    return Screened(
        screened=len(people) + sum(site.not_randomized for site in sites),
        not_eligible=sum(site.not_eligible for site in sites),
        declined=sum(site.declined for site in sites),
        other=sum(site.other for site in sites),
        criteria=dict(sorted(criteria.items())),
        sites=sites,
        sites_without_counts=sites_without_counts,
    )


def pooled_deviations(people: Sequence[Person]) -> Deviations | None:
    """Count the deviations over all arms, if there are any. No arm is read."""
    deviating = _with_deviations(people)
    if not deviating:
        return None

    first_spellings: dict[str, str] = {}
    having: dict[str, set[int]] = defaultdict(set)
    excluded: dict[str, set[int]] = defaultdict(set)
    for person in deviating:
        for deviation in person.standing_deviations:
            key = " ".join(fold(deviation.reason).rstrip(".").split())
            first_spellings.setdefault(key, deviation.reason)
            having[key].add(person.sequence)
            if deviation.excludes:
                excluded[key].add(person.sequence)

    reasons = [
        DeviationReason(reason=reason, people=len(having[key]), excluded=len(excluded[key]))
        for key, reason in first_spellings.items()
    ]
    reasons.sort(key=lambda counts: (-counts.people, counts.reason))
    return Deviations(**dict(_counts_of(deviating)), reasons=reasons)


def deviations_by_arm(design: Design, people: Sequence[Person]) -> DeviationsByArm | None:
    pooled = pooled_deviations(people)
    if pooled is None:
        return None
    deviating = _with_deviations(people)
    arms = {
        name: _counts_of([person for person in deviating if person.arm == arm])
        for arm, name in enumerate(design.arms)
    }
    return DeviationsByArm(**dict(pooled), arms=arms)


def _with_deviations(people: Sequence[Person]) -> list[Person]:
    return [person for person in people if person.analysed and person.standing_deviations]


def _counts_of(deviating: Sequence[Person]) -> DeviationCounts:
    excluded = sum(person.is_excluded for person in deviating)
    return DeviationCounts(people=len(deviating), excluded=excluded)
