"""Checking a new participant's details against the trial."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Annotated

from pydantic import AfterValidator

from app.common.errors import Mistake
from app.common.requests.id_format import MEANING, example_id, fits
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import Name, choices, fold
from app.stats.core.schemas import Note
from app.stats.design.baseline import CovariateValues, names_a_site
from app.stats.design.covariates import Profile
from app.stats.results.advice import advice
from app.trial.protocol import Protocol
from app.trial.state import TrialState

UNADDRESSABLE = (".", "..")


def _addressable(text: str) -> str:
    if text in UNADDRESSABLE:
        raise ValueError("An id of one or two dots cannot stand in a URL; choose another.")
    return text


ParticipantId = Annotated[Name, AfterValidator(_addressable)]


def id_mistakes(protocol: Protocol, participant_id: str) -> Iterator[Mistake]:
    if (shape := protocol.id_format) and not fits(participant_id, shape):
        detail = (
            f"This trial's ids look like {example_id(shape)}. The format is {shape}: {MEANING}."
        )
        yield Mistake(("id",), detail)


def eligibility_mistakes(protocol: Protocol, answers: Mapping[str, bool]) -> Iterator[Mistake]:
    asked = {fold(name): name for name in protocol.eligibility}
    for name, answer in answers.items():
        if fold(name) not in asked:
            cure = f"Its questions are: {choices([*asked.values()])}" if asked else "It has none"
            yield Mistake(("eligibility", name), f"The trial has no such question. {cure}.")
        elif not answer:
            question = protocol.eligibility[asked[fold(name)]]
            detail = f"The answer to “{question}” is no, so this person cannot be randomized."
            yield Mistake(("eligibility", name), detail)
    answered = set(map(fold, answers))
    for name in (name for folded, name in asked.items() if folded not in answered):
        yield Mistake(("eligibility", name), f"Answer this: “{protocol.eligibility[name]}”.")


def site_mistakes(state: TrialState, site: str | None) -> Iterator[Mistake]:
    sites = state.sites
    if site is None and len(sites) > 1:
        yield Mistake(("site",), f"Say which site: one of {choices([*sites.values()])}.")
    elif site is not None and fold(site) not in sites:
        cure = f"Use one of: {choices([*sites.values()])}" if sites else "Leave it out"
        yield Mistake(("site",), f"Unknown site {site!r}. {cure}; a statistician can add sites.")


def site_look_alikes(known: Collection[str], new: Iterable[str]) -> Iterator[Mistake]:
    """Find each new site that is an earlier one but for its punctuation, spaces or accents."""
    seen = {_bare_site(site): site for site in known}
    # A trial from an earlier release may have two such sites, and a retry may name both.
    folded = set(map(fold, known))
    for at, site in enumerate(new):
        earlier = seen.setdefault(_bare_site(site), site)
        if fold(site) != fold(earlier) and fold(site) not in folded:
            yield Mistake(
                ("sites", at),
                f"{site!r} looks like {earlier!r}. If it is the same site, leave it out. If not, "
                "give it a name that people can tell apart.",
            )


def _bare_site(site: str) -> tuple[str, tuple[str, ...]]:
    """Give its letters and digits, and its numbers too, since 1-11 is not 11-1."""
    decomposed = unicodedata.normalize("NFKD", plain_form(site))
    # Only Latin accents are dropped, since in other scripts a mark can be the whole vowel.
    bare = re.sub(r"[\s\u0300-\u036f'\".,_()/-]", "", decomposed)
    return bare, tuple(re.findall(r"\d+", decomposed))


def site_name(state: TrialState, site: str | None) -> str | None:
    """The trial's spelling of a site that `site_mistakes` passes. A lone site goes unsaid."""
    if site:
        return state.sites[fold(site)]
    return next(iter(state.sites.values())) if len(state.sites) == 1 else None


def site_among(
    state: TrialState, covariates: CovariateValues, site: str | None
) -> tuple[str | None, list[Mistake]]:
    """The site that is named, either by itself or as a baseline variable."""
    name, among = state.design.variables.site_key, state.design.covariates.site_in(covariates)
    # A factor's level is checked by `site_factor_mistakes`.
    if name is None or among is None:
        return site, []
    if site is None or fold(among) == fold(site):
        return among, []
    detail = (
        f"This is the participant's site, which is {site!r}, not {among!r}. Leave it out; to move "
        "someone, correct their site."
    )
    return site, [Mistake(("covariates", name), detail)]


def site_factor_mistakes(
    protocol: Protocol, sites: Collection[str], site: str | None, profile: Profile
) -> Iterator[Mistake]:
    """A site that has no level of its own, such as one added later, may take any."""
    design = protocol.design
    for name, level in design.covariates.named(profile).items() if site else ():
        if not isinstance(level, str) or fold(level) == fold(str(site)):
            continue
        levels = design.covariates.folded_levels[name]
        if fold(str(site)) in levels and _are_the_sites(name, levels, protocol, sites):
            yield Mistake(
                ("covariates", name),
                f"{name!r} is the site, and this participant's site is {site!r}, not {level!r}. "
                "Give the same in both.",
            )


def site_level_advice(state: TrialState) -> Iterator[Note]:
    """Where a variable stands for the site, and its levels and the trial's sites have parted."""
    design, sites, first = state.design, state.sites, state.first_protocol
    for name, levels in design.covariates.folded_levels.items() if sites else ():
        at_first = first.design.covariates.folded_levels[name]
        if levels.isdisjoint(sites) or not _are_the_sites(name, at_first, first, sites):
            continue
        if lacking := [site for folded, site in sites.items() if folded not in levels]:
            yield advice(
                "site-needs-level",
                f"{name!r} is the site, but has no level for {choices(lacking)}, so people there "
                "would have to be entered under another site's. Amend the trial to add that level.",
                f'"add_levels": {json.dumps({name: lacking}, ensure_ascii=False)}',
            )


def _are_the_sites(name: str, levels: set[str], protocol: Protocol, sites: Collection[str]) -> bool:
    """Codes such as 1 and 2, or A and B, can match by chance, so for those the name must say so."""
    same = levels in (set(sites), set(map(fold, protocol.sites)))
    are_codes = all(level.isdigit() or len(level) == 1 for level in levels)
    return names_a_site(name) or (same and not are_codes)


def look_alike_mistake(participant_id: str, other_id: str) -> str:
    return (
        f"{participant_id!r} looks like {other_id!r}, and differs only in how it was typed "
        f"({participant_id!a} against {other_id!a}). If this is the same person, use that id. If "
        "not, choose one that people can tell apart."
    )
