"""Checking a new participant's details against the trial."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Annotated

from pydantic import AfterValidator

from app.common.errors import Mistake
from app.common.requests.id_format import FORMAT_LEGEND, example_id, fits
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import Name, choices, fold
from app.stats.core.schemas import Note
from app.stats.design.baseline import CovariateValues, names_a_site
from app.stats.design.covariates import Profile
from app.stats.results.advice import advice
from app.trial.protocol import Protocol
from app.trial.state import TrialState

# A URL reads these as steps in its path.
UNADDRESSABLE_IDS = (".", "..")


def _addressable(text: str) -> str:
    if text in UNADDRESSABLE_IDS:
        raise ValueError("An id of one or two dots cannot stand in a URL; choose another.")
    return text


ParticipantId = Annotated[Name, AfterValidator(_addressable)]


def id_mistakes(protocol: Protocol, participant_id: str) -> Iterator[Mistake]:
    shape = protocol.id_format
    if shape and not fits(participant_id, shape):
        example = example_id(shape)
        detail = f"This trial's ids look like {example}. The format is {shape}: {FORMAT_LEGEND}."
        yield Mistake(("id",), detail)


def eligibility_mistakes(protocol: Protocol, answers: Mapping[str, bool]) -> Iterator[Mistake]:
    """Check that each of the trial's eligibility questions, and no other, is answered yes."""
    names = {fold(name): name for name in protocol.eligibility}
    for name, answer in answers.items():
        place = ("eligibility", name)
        if fold(name) not in names:
            hint = f"Its questions are: {choices(list(names.values()))}" if names else "It has none"
            yield Mistake(place, f"The trial has no such question. {hint}.")
        elif not answer:
            question = protocol.eligibility[names[fold(name)]]
            detail = f"The answer to “{question}” is no, so this person cannot be randomized."
            yield Mistake(place, detail)
    answered = {fold(name) for name in answers}
    for folded, name in names.items():
        if folded not in answered:
            yield Mistake(("eligibility", name), f"Answer this: “{protocol.eligibility[name]}”.")


def confirms_any_question_set(state: TrialState, answers: Mapping[str, bool]) -> bool:
    """Say whether these are a yes to exactly the questions that were in force at some time."""
    answered = {fold(name) for name in answers}
    asked = [{fold(name) for name in questions} for questions in state.question_sets]
    return all(answers.values()) and answered in asked


def site_mistakes(state: TrialState, site: str | None) -> Iterator[Mistake]:
    sites = state.sites
    if site is None and len(sites) > 1:
        yield Mistake(("site",), f"Say which site: one of {choices(list(sites.values()))}.")
    elif site is not None and fold(site) not in sites:
        hint = f"Use one of: {choices(list(sites.values()))}" if sites else "Leave it out"
        yield Mistake(("site",), f"Unknown site {site!r}. {hint}; a statistician can add sites.")


def site_look_alikes(known: Collection[str], new: Iterable[str]) -> Iterator[Mistake]:
    """Find each new site that is an earlier one but for its punctuation, spaces or accents."""
    by_bare_form = {_bare_site(site): site for site in known}
    # A trial from an earlier release may have two such sites, and a retry may name both.
    already_added = {fold(site) for site in known}
    for position, site in enumerate(new):
        earlier = by_bare_form.setdefault(_bare_site(site), site)
        if fold(site) != fold(earlier) and fold(site) not in already_added:
            yield Mistake(
                ("sites", position),
                f"{site!r} looks like {earlier!r}. If it is the same site, leave it out. If not, "
                "give it a name that people can tell apart.",
            )


def _bare_site(site: str) -> tuple[str, tuple[str, ...]]:
    """Give a site's bare letters and digits, and also its numbers, since 1-11 is not 11-1."""
    decomposed = unicodedata.normalize("NFKD", plain_form(site))
    # Only Latin accents are dropped, since in other scripts a mark can be the whole vowel.
    bare = re.sub(r"[\s\u0300-\u036f'\".,_()/-]", "", decomposed)
    return bare, tuple(re.findall(r"\d+", decomposed))


def site_name(state: TrialState, site: str | None) -> str | None:
    """Give the trial's spelling of a site that `site_mistakes` passes.

    If none is named and the trial has only one site, that one is meant.
    """
    if site:
        return state.sites[fold(site)]
    if len(state.sites) == 1:
        [only_site] = state.sites.values()
        return only_site
    return None


def resolve_site(
    state: TrialState, covariates: CovariateValues, site: str | None
) -> tuple[str | None, list[Mistake]]:
    """Give the site that is named by itself or as a baseline variable, and any clash of the two."""
    variable = state.design.variables.site_covariate
    in_covariates = state.design.covariates.site_in(covariates)
    # A factor's level is checked by `site_factor_mistakes`.
    if variable is None or in_covariates is None:
        return site, []
    if site is None or fold(in_covariates) == fold(site):
        return in_covariates, []
    detail = (
        f"This is the participant's site, which is {site!r}, not {in_covariates!r}. Leave it out; "
        "to move someone, correct their site."
    )
    return site, [Mistake(("covariates", variable), detail)]


def site_factor_mistakes(
    protocol: Protocol, sites: Collection[str], site: str | None, profile: Profile
) -> Iterator[Mistake]:
    """Check that a variable which stands for the site agrees with the participant's site.

    A site that has no level of its own, such as one that was added later, may take any level.
    """
    if not site:
        return
    design = protocol.design
    for name, level in design.covariates.named(profile).items():
        if not isinstance(level, str) or fold(level) == fold(site):
            continue
        levels = design.covariates.folded_levels[name]
        if fold(site) in levels and _stands_for_site(name, levels, protocol, sites):
            yield Mistake(
                ("covariates", name),
                f"{name!r} is the site, and this participant's site is {site!r}, not {level!r}. "
                "Give the same in both.",
            )


def site_level_advice(state: TrialState) -> Iterator[Note]:
    """Advise an amendment where a variable stands for the site, but lacks a level for some site."""
    sites = state.sites
    if not sites:
        return
    first_protocol = state.first_protocol
    for name, levels in state.design.covariates.folded_levels.items():
        first_levels = first_protocol.design.covariates.folded_levels[name]
        if levels.isdisjoint(sites):
            continue
        if not _stands_for_site(name, first_levels, first_protocol, sites):
            continue
        lacking = [site for folded, site in sites.items() if folded not in levels]
        if lacking:
            yield advice(
                "site-needs-level",
                f"{name!r} is the site, but has no level for {choices(lacking)}, so people there "
                "would have to be entered under another site's. Amend the trial to add that level.",
                f'"add_levels": {json.dumps({name: lacking}, ensure_ascii=False)}',
            )


def _stands_for_site(
    name: str, levels: set[str], protocol: Protocol, sites: Collection[str]
) -> bool:
    """Say whether a variable is the site, by its name or because its levels are the sites.

    Codes such as 1 and 2, or A and B, can match by chance, so for those the name must say so.
    """
    first_sites = {fold(site) for site in protocol.sites}
    levels_are_sites = levels == set(sites) or levels == first_sites
    levels_are_codes = all(level.isdigit() or len(level) == 1 for level in levels)
    return names_a_site(name) or (levels_are_sites and not levels_are_codes)


def look_alike_mistake(participant_id: str, other_id: str) -> str:
    return (
        f"{participant_id!r} looks like {other_id!r}, and differs only in how it was typed "
        f"({participant_id!a} against {other_id!a}). If this is the same person, use that id. If "
        "not, choose one that people can tell apart."
    )
