"""Checking a new participant's details against the trial."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import AfterValidator

from app.common.errors import Mistake, PracticeMismatch
from app.common.requests.text import Name, choices, fold
from app.storage.ledger.state import TrialState

UNADDRESSABLE = (".", "..")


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


def require_same_kind(state: TrialState, practice: bool | None) -> None:
    if practice is not None and practice != state.protocol.practice:
        entry, trial = ("practice", "real") if practice else ("real", "practice")
        detail = f"This is marked as a {entry} entry, but {state.protocol.id!r} is a {trial} trial."
        raise PracticeMismatch(f"{detail} Check the trial's id.", [Mistake(("practice",), detail)])
