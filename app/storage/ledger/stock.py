"""The kits at each site, beside what the stage is likely to need."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from math import ceil, sqrt

from pydantic import BaseModel, Field

from app.stats.methods.interface import unadapted_chances
from app.storage.ledger.view import TrialView
from app.trial.kit import lasts
from app.trial.state import TrialState

_SOON = timedelta(30)
_SDS_TO_SPARE = 1.645


class ArmStock(BaseModel):
    usable: int
    expiring: int = Field(description="Those of them that expire within 30 days.")
    expired: int
    likely_need: int = Field(
        description="Enough for the rest of the stage about 19 times in 20, at the design's own "
        "ratio. It takes no account of adapted probabilities, which it would give away."
    )
    low: bool = Field(description="There are fewer usable kits than that.")


class SiteStock(BaseModel):
    site: str | None = Field(description="Null for the depot, or in a trial with no sites.")
    can_enrol: bool = Field(description="It has a usable kit of every open arm.")
    arms: dict[str, ArmStock]


class Stock(BaseModel):
    stage: int
    places_left: int = Field(description="In the stage, over all sites.")
    sites: list[SiteStock]


def stock_of(view: TrialView, today: date, only: Collection[str | None] | None = None) -> Stock:
    """At the caller's sites or, with `only`, at just these."""
    state, design = view.state, view.state.design
    left, shares = _places_left(state), _site_shares(view)
    chances, open_arms = unadapted_chances(design, state.stage), design.open_arms(state.stage)
    sites, is_wanted = [], view.caller.covers_site if only is None else only.__contains__
    for site in filter(is_wanted, dict.fromkeys([*shares, None])):
        arms = [
            _arm_stock(view.kits.expiries(site, arm), today, left, shares.get(site, 0) * chance)
            for arm, chance in enumerate(chances)
        ]
        if site in shares or any(arm.usable or arm.expired for arm in arms):
            can_enrol = site in shares and all(arms[arm].usable for arm in open_arms)
            named = dict(zip(design.arms, arms, strict=True))
            sites.append(SiteStock(site=site, can_enrol=can_enrol, arms=named))
    return Stock(stage=state.stage, places_left=left, sites=sites)


def new_shortages(
    sites: Sequence[SiteStock], stage: int, warned: Mapping[str, list[int]], restocked: bool
) -> tuple[dict[str, list[int]], list[SiteStock]]:
    """`warned` as it now stands, and the sites to warn of.

    A site is warned of once when it is low and once when it can enrol nobody, and not again until
    the next stage or until new kits have put that right.
    """
    now_warned, worse = dict(warned), []
    for site in sites:
        name, is_low = site.site or "", any(arm.low for arm in site.arms.values())
        shortage = [stage, is_low + (is_low and not site.can_enrol)]
        if is_worse := is_low and shortage > warned.get(name, []):
            worse.append(site)
        if is_worse or (restocked and name in warned):
            now_warned[name] = shortage
    return now_warned, worse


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
    recent = view.people.recent_by_site()
    total = sum(recent[site] + 1 for site in sites)
    return {site: (recent[site] + 1) / total for site in sites}


def _arm_stock(expiries: dict[date | None, int], today: date, left: int, chance: float) -> ArmStock:
    def lasting(until: date) -> int:
        return sum(count for day, count in expiries.items() if lasts(day, until))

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
