"""The kits at each site, beside what the stage is likely to need."""

from collections import Counter
from datetime import date, timedelta
from math import ceil, sqrt

from app.features.kits.schemas import ArmStock, SiteStock, Stock
from app.stats.methods.interface import unadapted_chances
from app.storage.ledger.state import TrialState
from app.storage.ledger.view import TrialView

_SOON = timedelta(30)
_RECENT_PEOPLE = 200
_SDS_TO_SPARE = 1.645


def stock_of(view: TrialView, today: date) -> Stock:
    state, design = view.state, view.state.design
    left, shares = _places_left(state), _site_shares(view)
    chances, open_arms = unadapted_chances(design, state.stage), design.open_arms(state.stage)
    sites = []
    for site in filter(view.caller.covers_site, dict.fromkeys([*shares, None])):
        arms = [
            _arm_stock(view.kits.expiries(site, arm), today, left, shares.get(site, 0) * chance)
            for arm, chance in enumerate(chances)
        ]
        if site in shares or any(arm.usable or arm.expired for arm in arms):
            can_enrol = site in shares and all(arms[arm].usable for arm in open_arms)
            named = dict(zip(design.arms, arms, strict=True))
            sites.append(SiteStock(site=site, can_enrol=can_enrol, arms=named))
    return Stock(stage=state.stage, places_left=left, sites=sites)


def _places_left(state: TrialState) -> int:
    """Once the open stage is full, those of the next one."""
    if state.status not in ("enrolling", "paused"):
        return 0
    own, *later = state.design.stages[state.stage - 1 :]
    in_all = state.design.size - state.enrolled
    if not later or (len(later) == 1 and state.stage_enrolled >= own):
        return in_all
    return min(own - state.stage_enrolled if state.stage_enrolled < own else later[0], in_all)


def _site_shares(view: TrialView) -> dict[str | None, float]:
    """By the latest enrolments, with one more at each site so that none is left with nothing."""
    sites: list[str | None] = [*view.state.sites.values()] or [None]
    recent = Counter(view.latest_sites(_RECENT_PEOPLE))
    total = sum(recent[site] + 1 for site in sites)
    return {site: (recent[site] + 1) / total for site in sites}


def _arm_stock(expiries: dict[date | None, int], today: date, left: int, chance: float) -> ArmStock:
    def lasting(until: date) -> int:
        return sum(count for day, count in expiries.items() if day is None or day >= until)

    usable, mean = lasting(today), left * chance
    # The last person of the stage is refused unless one of each arm is still there.
    need = min(ceil(mean + _SDS_TO_SPARE * sqrt(mean * (1 - chance))) + bool(mean), left)
    return ArmStock(
        usable=usable,
        expiring=usable - lasting(today + _SOON),
        expired=sum(expiries.values()) - usable,
        likely_need=need,
        low=usable < need,
    )
