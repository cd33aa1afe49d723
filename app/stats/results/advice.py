"""Where a design that can be run is still weak, and what to write instead."""

import json
from math import prod

from app.common.wording import counted, figure
from app.stats.core.schemas import Note
from app.stats.design.baseline import names_a_site
from app.stats.design.design import Design

_PEOPLE_A_CELL = 10
_ROUNDS_A_GROUP = 3
_MOST_LEVELS_SHOWN = 6


def design_advice(design: Design, *, blinded: bool = False, sites: int | None = None) -> list[Note]:
    """`sites` is None where there is no trial yet. Blinded roles read this too."""
    allocation, robust = design.allocation, design.allocation.method == "robust"
    has_site, blocks = design.variables.site is not None, allocation.assignment == "blocks"
    adapts = allocation.adapts and len(design.stages) > 1
    advice = {
        "open-to-drift": adapts and design.analysis.estimator == "pooled" and _OPEN_TO_DRIFT,
        "too-many-strata": _too_many_strata(design, robust=robust),
        "baseline-not-balanced": allocation.assignment == "coin"
        and bool(design.variables.with_levels)
        and _NOT_BALANCED,
        "blocks-foreseeable": blocks and not blinded and _FORESEEABLE,
        "too-many-blocks": blocks and too_many_blocks(design, sites or 1),
        "no-sites": has_site and sites == 0 and _NO_SITES,
    }
    return [Note(code=code, detail=detail) for code, detail in advice.items() if detail]


_OPEN_TO_DRIFT = (
    "This design changes its probabilities and then compares people across stages, so it is biased "
    "if outcomes drift over time, and its interval is then too often wrong. Unless you can rule "
    'drift out, write "allocation": {"method": "robust", "assignment": "balanced"}.'
)
_NOT_BALANCED = (
    "The analysis adjusts for the baseline variables, but a coin does not balance the arms on "
    'them. To do that too, choose the balanced rule. In a design file, write "assignment": '
    '"balanced" under "allocation".'
)
_FORESEEABLE = (
    "In an open trial, staff who know the earlier arms can foresee the end of a block, and so "
    "choose who gets which arm. Choose another rule, or blind the trial. In a design file, write "
    '"assignment": "balanced" or "minimization" under "allocation".'
)
_NO_SITES = (
    "The design balances and adjusts by site, but the trial lists none, so everyone counts as one "
    "site. Add the sites before anyone enrols."
)


def _too_many_strata(design: Design, *, robust: bool) -> str | None:
    strata, arms = len(design.strata), len(design.arms)
    if strata == 1 or design.size >= _PEOPLE_A_CELL * strata * arms:
        return None
    name, levels = max(design.factors.items(), key=lambda factor: len(factor[1]))
    shown = levels if len(levels) <= _MOST_LEVELS_SHOWN else [*levels[:2], "..."]
    variable = {name: {"type": "site"} if names_a_site(name) else {"levels": shown}}
    harm = (
        "little can be learnt of each" if robust else "many people may be left out of the analysis"
    )
    return (
        f"With {counted(strata, 'stratum', 'strata')}, each has about "
        f"{figure(design.size / strata / arms)} people on an arm, so {harm}. Keep as factors only "
        "those that need probabilities of their own, and make the rest baseline variables: "
        f'"baseline": {json.dumps(variable, ensure_ascii=False)}'
        + (", with" if robust else ', with "method": "robust" and')
        + ' "assignment": "balanced" under "allocation".'
    )


def too_many_blocks(design: Design, sites: int) -> str | None:
    sites = 1 if design.variables.site_factor else sites
    levels = prod(count for count in design.variables.level_counts(sites - 1) if count)
    groups = len(design.strata) * levels
    if groups == 1 or design.size >= _ROUNDS_A_GROUP * sum(design.parts) * groups:
        return None
    return (
        f"Blocks run within each of {groups:,} combinations of levels, and with {design.size:,} "
        'people few will be finished, so they balance little. Write "assignment": "minimization" '
        'or "balanced" under "allocation".'
    )
