"""Counting each site's kits against what the stage is likely to need, and finding shortages."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from math import ceil, sqrt

from pydantic import BaseModel, Field

from app.stats.methods.interface import unadapted_chances
from app.storage.ledger.view import TrialView
from app.trial.kit import is_in_date
from app.trial.state import BEFORE_ENROLMENT_ENDS, TrialState

_EXPIRING_WITHIN = timedelta(days=30)
# The normal distribution's 95th percentile, which gives "about 19 times in 20".
_Z_95 = 1.645

# How short of kits a site is. These numbers are stored, in a subscription's `stock_warnings`.
_ENOUGH = 0
_LOW = 1
_CANNOT_ENROL = 2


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
    can_enrol: bool = Field(description="It has a usable kit of every open arm, and is not paused.")
    paused: bool = Field(description="It is paused by itself, so it is taken to need no kits.")
    arms: dict[str, ArmStock]


class Stock(BaseModel):
    stage: int
    places_left: int = Field(description="In the stage, over all sites.")
    sites: list[SiteStock]


def stock_of(view: TrialView, today: date, only: Collection[str | None] | None = None) -> Stock:
    """Give the stock at the caller's sites or, with `only`, at just those sites."""
    state = view.state
    design = state.design
    places_left = _places_left(state)
    shares = _site_shares(view)
    chances = unadapted_chances(design, state.stage)
    open_arms = design.open_arms(state.stage)

    # In a trial with sites, None is the depot, which holds kits but enrols nobody.
    locations = list(shares)
    if None not in shares:
        locations.append(None)

    sites = []
    for site in locations:
        is_wanted = view.caller.covers_site(site) if only is None else site in only
        if not is_wanted:
            continue
        arms = [
            _arm_stock(
                view.kits.expiries(site, arm),
                today=today,
                places_left=places_left,
                chance=shares.get(site, 0) * arm_chance,
            )
            for arm, arm_chance in enumerate(chances)
        ]
        enrols = site in shares
        has_kits = any(arm.usable or arm.expired for arm in arms)
        if enrols or has_kits:
            paused = site in state.paused_sites
            can_enrol = enrols and not paused and all(arms[arm].usable for arm in open_arms)
            arms_by_name = dict(zip(design.arms, arms, strict=True))
            sites.append(
                SiteStock(site=site, can_enrol=can_enrol, paused=paused, arms=arms_by_name)
            )
    return Stock(stage=state.stage, places_left=places_left, sites=sites)


def new_shortages(
    sites: Sequence[SiteStock], *, stage: int, warned: Mapping[str, list[int]], restocked: bool
) -> tuple[dict[str, list[int]], list[SiteStock]]:
    """Give `warned` as it now stands, and the sites to warn of.

    `warned` has the stage and the level of shortage that each site was last warned of.
    A site is warned of once when it is low and once when it can enrol nobody, and not again until
    the next stage or until new kits have put that right.
    """
    now_warned = dict(warned)
    to_warn_of = []
    for site in sites:
        name = site.site or ""
        level = _shortage_level(site)
        shortage = [stage, level]
        # Lists compare in order, so a shortage is new in a later stage, or at a higher level.
        if level != _ENOUGH and shortage > warned.get(name, []):
            to_warn_of.append(site)
            now_warned[name] = shortage
        elif restocked and name in warned:
            now_warned[name] = shortage
    return now_warned, to_warn_of


def _shortage_level(site: SiteStock) -> int:
    if not any(arm.low for arm in site.arms.values()):
        return _ENOUGH
    return _LOW if site.can_enrol else _CANNOT_ENROL


def _places_left(state: TrialState) -> int:
    """Count the places left in the open stage or, once that is full, in the next one."""
    if state.status not in BEFORE_ENROLMENT_ENDS:
        return 0
    stage_size, *later_sizes = state.design.stages[state.stage - 1 :]
    left_in_trial = state.design.size - state.enrolled
    # The last stage takes all the places that are left, whatever its planned size.
    if not later_sizes:
        return left_in_trial
    if state.stage_enrolled < stage_size:
        return min(stage_size - state.stage_enrolled, left_in_trial)
    if len(later_sizes) == 1:
        return left_in_trial
    return min(later_sizes[0], left_in_trial)


def _site_shares(view: TrialView) -> dict[str | None, float]:
    """Estimate each site's share of the coming enrolments from the latest ones.

    One is added to each site's count, so that only a paused site has no share.
    """
    sites: list[str | None] = [*view.state.sites.values()] or [None]
    recent: Counter[str | None] = Counter()
    if len(sites) > 1:
        recent = view.people.recent_by_site()
    paused = view.state.paused_sites
    weights = {site: 0 if site in paused else recent[site] + 1 for site in sites}
    total = max(sum(weights.values()), 1)
    return {site: weight / total for site, weight in weights.items()}


def _arm_stock(
    expiries: dict[date, int], *, today: date, places_left: int, chance: float
) -> ArmStock:
    """Sum up one arm's kits at one site. `chance` is that of a new participant needing one."""

    def usable_on(day: date) -> int:
        return sum(count for expires_on, count in expiries.items() if is_in_date(expires_on, day))

    usable = usable_on(today)
    need = _likely_need(places_left, chance)
    return ArmStock(
        usable=usable,
        expiring=usable - usable_on(today + _EXPIRING_WITHIN),
        expired=sum(expiries.values()) - usable,
        likely_need=need,
        low=usable < need,
    )


def _likely_need(places_left: int, chance: float) -> int:
    """Give the kits that will very likely suffice, by the normal approximation to the binomial."""
    mean = places_left * chance
    need = ceil(mean + _Z_95 * sqrt(mean * (1 - chance)))
    if mean:
        # The last person of the stage is refused unless one of each arm is still there.
        need += 1
    return min(need, places_left)
