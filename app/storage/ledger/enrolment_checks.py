"""Checking a new participant's details against the trial."""

import re
from collections.abc import Collection, Iterator
from typing import Annotated

from pydantic import AfterValidator

from app.common.errors import Mistake
from app.common.requests.text import Name, choices, fold
from app.storage.ledger.protocol import Protocol
from app.storage.ledger.state import TrialState

UNADDRESSABLE = (".", "..")
_NAMES_A_SITE = re.compile(
    r"(study|trial)?[\W_]?(site|centre|center|hospital|clinic)[\W_]?(id|no|number|code|name)?"
)


def _addressable(text: str) -> str:
    if text in UNADDRESSABLE:
        raise ValueError("An id of one or two dots cannot stand in a URL; choose another.")
    return text


ParticipantId = Annotated[Name, AfterValidator(_addressable)]


def site_mistakes(state: TrialState, site: str | None) -> Iterator[Mistake]:
    sites = state.sites
    if site is None and len(sites) > 1:
        yield Mistake(("site",), f"Say which site: one of {choices([*sites.values()])}.")
    elif site is not None and fold(site) not in sites:
        cure = f"Use one of: {choices([*sites.values()])}" if sites else "Leave it out"
        yield Mistake(("site",), f"Unknown site {site!r}. {cure}; a statistician can add sites.")


def site_name(state: TrialState, site: str | None) -> str | None:
    """The trial's spelling of a site that `site_mistakes` passes. A lone site goes unsaid."""
    return state.sites[fold(site)] if site else next(iter(state.sites.values()), None)


def site_factors(protocol: Protocol, sites: Collection[str]) -> list[str]:
    """The factors whose levels are the trial's sites, given folded.

    Codes such as 1 and 2, or A and B, can match by chance, so for those the name must say so too.
    """
    found = []
    for factor, given in protocol.design.factors.items():
        levels = set(map(fold, given))
        are_the_sites = levels in (set(sites), set(map(fold, protocol.sites)))
        are_codes = all(level.isdigit() or len(level) == 1 for level in levels)
        if _NAMES_A_SITE.fullmatch(fold(factor)) or (are_the_sites and not are_codes):
            found.append(factor)
    return found


def site_factor_mistakes(
    protocol: Protocol, sites: Collection[str], site: str | None, stratum: int
) -> Iterator[Mistake]:
    """A site that has no level of its own, such as one added later, may take any."""
    design = protocol.design
    for factor, level in design.strata[stratum].items() if site else ():
        contradicts = fold(level) != fold(str(site)) and design.strata.has_level(factor, str(site))
        if contradicts and factor in site_factors(protocol, sites):
            yield Mistake(
                ("covariates", factor),
                f"The factor {factor!r} is the site, and this participant's site is {site!r}, not "
                f"{level!r}. Give the same in both.",
            )


def look_alike_mistake(participant_id: str, other_id: str) -> str:
    return (
        f"{participant_id!r} looks like {other_id!r}, and differs only in how it was typed "
        f"({participant_id!a} against {other_id!a}). If this is the same person, use that id. If "
        "not, choose one that people can tell apart."
    )
