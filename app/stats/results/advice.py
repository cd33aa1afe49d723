"""Where a design that can be run is still weak, and what to do instead."""

import json
from math import prod

from pydantic import Field
from scipy.special import ndtr

from app.common.wording import counted, figure
from app.stats.core.schemas import Note
from app.stats.design.baseline import names_a_site
from app.stats.design.design import Design
from app.stats.stopping.haybittle_peto import USUAL_BOUNDARY
from app.stats.stopping.rule import comparison_alpha

# With fewer people than this on each arm of a stratum, there are too many strata.
_LEAST_PEOPLE_PER_CELL = 10
# A round gives each arm its part of the ratio once. With fewer in a group, blocks balance little.
_LEAST_ROUNDS_PER_GROUP = 3
_MOST_LEVELS_SHOWN = 6


class Advice(Note):
    """A note whose `detail` ends with what a programmer would write, in JSON."""

    in_words: str = Field(exclude=True)
    """The same without that ending, for someone who fills in a form or reads a protocol."""


def advice(code: str, in_words: str, to_write: str | None = None) -> Advice:
    """Make a piece of advice. `to_write` is the JSON that would follow it."""
    detail = in_words if to_write is None else f"{in_words} In JSON, write {to_write}."
    return Advice(code=code, detail=detail, in_words=in_words)


def in_words(note: Note) -> str:
    """Give any note as someone who writes no JSON should read it."""
    return note.in_words if isinstance(note, Advice) else note.detail


def design_advice(design: Design, *, blinded: bool = False, sites: int | None = None) -> list[Note]:
    """List the design's weaknesses. Blinded roles read this too.

    `sites` is the trial's count of sites, or None where there is no trial yet.
    """
    allocation = design.allocation
    notes: list[Note] = []
    if allocation.adapts and len(design.stages) > 1 and design.analysis.estimator == "pooled":
        notes.append(_OPEN_TO_DRIFT)
    if on_strata := _too_many_strata(design):
        notes.append(on_strata)
    if allocation.assignment == "coin" and design.variables.with_levels:
        notes.append(_BASELINE_NOT_BALANCED)
    if allocation.assignment == "blocks":
        if not blinded:
            notes.append(_BLOCKS_FORESEEABLE)
        if on_blocks := too_many_blocks(design, sites or 1):
            notes.append(on_blocks)
    if design.variables.site is not None and sites == 0:
        notes.append(_NO_SITES)
    if _has_too_many_looks(design):
        notes.append(_TOO_MANY_LOOKS)
    return notes


_OTHER_RULES = '"assignment": "balanced" or "minimization" under "allocation"'
_OPEN_TO_DRIFT = advice(
    "open-to-drift",
    "This design changes its probabilities and then compares people across stages, so it is biased "
    "if outcomes drift over time, and its interval is then too often wrong. Unless you can rule "
    "drift out, choose the robust method and the balanced rule.",
    '"allocation": {"method": "robust", "assignment": "balanced"}',
)
_BASELINE_NOT_BALANCED = advice(
    "baseline-not-balanced",
    "The analysis adjusts for the baseline variables, but a coin does not balance the arms on "
    "them. To do that too, choose the balanced rule.",
    '"assignment": "balanced" under "allocation"',
)
_BLOCKS_FORESEEABLE = advice(
    "blocks-foreseeable",
    "In an open trial, staff who know the earlier arms can foresee the end of a block, and so "
    "choose who gets which arm. Choose another rule, or blind the trial.",
    _OTHER_RULES,
)
_NO_SITES = advice(
    "no-sites",
    "The design balances and adjusts by site, but the trial lists none, so everyone counts as one "
    "site. If there will be several, add them before they enrol anyone.",
)


_TOO_MANY_LOOKS = advice(
    "too-many-looks",
    "With this many looks and arms, a z of 3 at each look would leave little alpha for the end. "
    "Later looks will ask for more than 3, and the final test will be strict. Take fewer looks, "
    "or spend alpha as O'Brien and Fleming do.",
    '"spending": "obrien_fleming" under "stopping"',
)


def _has_too_many_looks(design: Design) -> bool:
    """Say whether Haybittle and Peto's interim looks could spend over half of alpha."""
    stopping = design.analysis.stopping
    if stopping is None or stopping.spending != "haybittle_peto":
        return False
    most_spent = (design.horizon - 1) * 2 * float(ndtr(-USUAL_BOUNDARY))
    return most_spent > comparison_alpha(design) / 2


def _too_many_strata(design: Design) -> Advice | None:
    strata = len(design.strata)
    arms = len(design.arms)
    if strata == 1 or design.size >= _LEAST_PEOPLE_PER_CELL * strata * arms:
        return None
    largest_factor = max(design.factors, key=lambda name: len(design.factors[name]))
    if design.allocation.method == "robust":
        harm = "little can be learnt of each"
        settings = '"assignment": "balanced"'
    else:
        harm = "many people may be left out of the analysis"
        settings = '"method": "robust" and "assignment": "balanced"'
    return advice(
        "too-many-strata",
        f"With {counted(strata, 'stratum', 'strata')}, each has about "
        f"{figure(design.size / strata / arms)} people on an arm, so {harm}. Keep as factors only "
        "those that need probabilities of their own. Make the rest baseline variables, starting "
        f"with {largest_factor}, and choose the balanced rule.",
        f'"baseline": {_as_baseline_json(design, largest_factor)}, with {settings} under '
        '"allocation"',
    )


def _as_baseline_json(design: Design, factor: str) -> str:
    """Write a stratification factor as the baseline variable that could take its place."""
    if names_a_site(factor):
        return json.dumps({factor: {"type": "site"}}, ensure_ascii=False)
    levels = design.factors[factor]
    shown = levels if len(levels) <= _MOST_LEVELS_SHOWN else [*levels[:2], "..."]
    return json.dumps({factor: {"levels": shown}}, ensure_ascii=False)


def too_many_blocks(design: Design, sites: int) -> Advice | None:
    """Advise against blocks if they would run within too many groups for the trial's size."""
    if design.variables.site_factor:
        # The strata already count the sites.
        sites = 1
    # A variable that is a number has a count of 0, and makes no groups.
    level_counts = [count for count in design.variables.level_counts(sites - 1) if count]
    groups = len(design.strata) * prod(level_counts)
    if groups == 1 or design.size >= _LEAST_ROUNDS_PER_GROUP * sum(design.parts) * groups:
        return None
    return advice(
        "too-many-blocks",
        f"Blocks run within each of {groups:,} combinations of levels, and with {design.size:,} "
        "people few will be finished, so they balance little. Choose minimization or the balanced "
        "rule.",
        _OTHER_RULES,
    )
