"""Baseline variables: the analysis adjusts for them, and they make no strata."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from app.common.errors import Mistake
from app.common.limits import MAX_BASELINE_LEVELS, MAX_BASELINE_SUMS
from app.common.requests.model import Input, is_absent, peek_list
from app.common.requests.text import Name, choices, fold, repeat_mistakes
from app.common.requests.values import BoundedNumber
from app.stats.arrays import Floats, Integers
from app.stats.outcomes.ranges import range_conflicts, range_mistake

CovariateValues = dict[str, str | float | None]
BaselineValues = tuple[float | None, ...]
"""One person's value of each variable.

A level is kept as its position, a site as its number, and a number as it is. A level or a number
that is not known is None.
"""

# `minimization` draws by this, so a change to it needs a new name for that rule.
_NAMES_A_SITE = re.compile(
    r"(study|trial)?[\W_]?(site|centre|center|hospital|clinic)[\W_]?(id|no|number|code|name)?"
)
NOT_KNOWN = "not known"
_GIVE_ONE_FORM = 'Give exactly one of {"levels": [...]}, {"type": "number"}, {"type": "site"}.'


def names_a_site(name: str) -> bool:
    """Say whether this is a usual name for the site, such as "centre" or "hospital_id"."""
    return bool(_NAMES_A_SITE.fullmatch(fold(name)))


def apart_from(levels: Sequence[str], words: str) -> str:
    """Give words that stand for a null, in brackets if one of these levels has the same."""
    taken = {fold(level) for level in levels}
    while fold(words) in taken:
        words = f"({words})"
    return words


class BaselineSpec(Input):
    """Give either `levels` or `type`. A participant's level or number may be null."""

    levels: Annotated[list[Name], Field(min_length=1, max_length=MAX_BASELINE_LEVELS)] | None = (
        Field(None, exclude_if=is_absent)
    )
    type: Literal["number", "site"] | None = Field(
        None,
        exclude_if=is_absent,
        description="`site` is the participant's site.",
    )
    min: BoundedNumber | None = Field(
        None, exclude_if=is_absent, description="For a number: smaller values are refused."
    )
    max: BoundedNumber | None = Field(
        None, exclude_if=is_absent, description="For a number: larger values are refused."
    )

    @model_validator(mode="before")
    @classmethod
    def _is_an_object(cls, raw: object) -> object:
        if isinstance(raw, list | str):
            raise ValueError(_GIVE_ONE_FORM)
        return raw

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        if (raw.get("levels") is None) == (raw.get("type") is None):
            yield Mistake((), _GIVE_ONE_FORM)
        if raw.get("type") == "number":
            yield from range_conflicts(raw, refusal=None)
        else:
            yield from range_conflicts(raw, refusal="Only a number has a range; remove this.")
        for mistake in repeat_mistakes(peek_list(raw, "levels")):
            yield mistake.under("levels")


class Variable(NamedTuple):
    name: str
    kind: Literal["levels", "number", "site"]
    levels: Sequence[str]
    bounds: tuple[float | None, float | None]

    @property
    def unknown_label(self) -> str:
        """What reports call the group of those whose level is not known."""
        return apart_from(self.levels, NOT_KNOWN)

    def positions(self, values: Floats) -> Integers:
        """Give each person's level or site. A NaN gets a level of its own, after the last."""
        if self.levels:
            values = np.fmin(values, len(self.levels))
        return values.astype(np.intp)


class Excess(NamedTuple):
    """Why the baseline variables are too many to analyse."""

    problem: str
    cure: str
    """It is for someone who is still designing the trial."""


class Baseline:
    """A design's baseline variables.

    They stand in the order of their names, since JSON need not keep the design's order.
    """

    def __init__(self, specs: Mapping[str, BaselineSpec], factors: Sequence[str]) -> None:
        self.variables = [
            Variable(
                name=name,
                kind=spec.type or "levels",
                levels=spec.levels or (),
                bounds=(spec.min, spec.max),
            )
            for name, spec in sorted(specs.items())
        ]
        kinds = [variable.kind for variable in self.variables]
        self.with_levels = [position for position, kind in enumerate(kinds) if kind != "number"]
        """The positions of the variables that are not numbers."""
        self.levels_may_be_unknown = [
            variable.name for variable in self.variables if variable.levels
        ]
        """The names of the variables that list their levels. Unlike a factor's, one may be null."""
        self.site: int | None = None
        """The position of the variable that is the site, if one is."""
        self.site_factor: str | None = None
        """The factor that is the site as well, if one is."""
        self.site_covariate: str | None = None
        """The name under which covariates give the site, unless a factor has that very name."""
        if "site" in kinds:
            self.site = kinds.index("site")
            site_name = self.variables[self.site].name
            self.site_factor = _factor_for_site(site_name, factors)
            if fold(site_name) != fold(self.site_factor or ""):
                self.site_covariate = site_name
        self._level_positions = [_positions_by_name(variable.levels) for variable in self.variables]

    def level_counts(self, sites: int) -> tuple[int, ...]:
        """Count each variable's levels, with 0 for a number.

        Sites are numbered from 1, and the site has one more level, 0, for someone who has none.
        """
        return tuple(
            sites + 1 if variable.kind == "site" else len(variable.levels)
            for variable in self.variables
        )

    def values(self, folded: CovariateValues, site: int) -> BaselineValues:
        """Read covariates whose names are folded, and in which `value_mistake` finds nothing."""
        values: list[float | None] = []
        for variable, level_positions in zip(self.variables, self._level_positions, strict=True):
            given = site if variable.kind == "site" else folded[fold(variable.name)]
            if given is None:
                values.append(None)
            elif isinstance(given, str):
                values.append(float(level_positions[fold(given)]))
            else:
                values.append(float(given))
        return tuple(values)

    def named(self, values: BaselineValues) -> CovariateValues:
        """Turn one person's values back into covariates, leaving out the site."""
        covariates: CovariateValues = {}
        for variable, value in zip(self.variables, values, strict=True):
            if variable.kind == "levels" and value is not None:
                covariates[variable.name] = variable.levels[int(value)]
            elif variable.kind != "site":
                covariates[variable.name] = value
        return covariates

    def value_mistake(self, position: int, value: object) -> str | None:
        """Say why the variable at this position cannot have this value, and what to give."""
        variable = self.variables[position]
        if value is None and variable.kind != "site":
            return None
        if variable.kind == "number":
            if not isinstance(value, int | float):
                return "Give a number without quotes, or null."
            least, most = variable.bounds
            return range_mistake(value, least, most)
        if not isinstance(value, str):
            return f"Give text, in double quotes. {self.what_to_give(position)}"
        if variable.kind == "levels" and fold(value) not in self._level_positions[position]:
            return f"Unknown level {value!r}. {self.what_to_give(position)}"
        return None

    def what_to_give(self, position: int) -> str:
        """Say in a sentence which values the variable at this position takes."""
        variable = self.variables[position]
        if variable.kind == "number":
            return "Give a number, or null if it is not known."
        if variable.kind == "site":
            return "Name the participant's site."
        return f"Use one of: {choices(variable.levels)}. Give null if it is not known."

    def excess(self, sites: int, cells: int, stages: int) -> Excess | None:
        """Find whether the variables are too many. `cells` is the strata times the arms."""
        # The level for someone who has no site does not count against the limit.
        levels = sum(self.level_counts(sites - 1))
        if levels > MAX_BASELINE_LEVELS:
            counting = "" if self.site is None else ", counting the sites"
            return Excess(
                problem=f"The baseline variables have {levels:,} levels in all{counting}, and the "
                f"limit is {MAX_BASELINE_LEVELS}.",
                cure="Merge some levels, or leave a variable out.",
            )
        # The regression has a term for a number, and one for each level but a variable's first.
        term_counts = [count - 1 if count else 1 for count in self.level_counts(sites)]
        terms = sum(term_counts)
        pairs_across_variables = (terms**2 - sum(count**2 for count in term_counts)) // 2
        sums_per_cell = (stages + 1) * terms + pairs_across_variables
        if cells * sums_per_cell > MAX_BASELINE_SUMS:
            return Excess(
                problem="The baseline variables have too many levels for this many strata, arms "
                "and stages.",
                cure="Move a factor to `baseline`, or merge some levels.",
            )
        return None


def _factor_for_site(site_name: str, factors: Sequence[str]) -> str | None:
    """Find the factor that has the site variable's name, or else the first named like a site."""
    folded_site = fold(site_name)
    if not folded_site:
        return None
    for factor in factors:
        if fold(factor) == folded_site:
            return factor
    for factor in factors:
        if names_a_site(factor):
            return factor
    return None


def _positions_by_name(levels: Sequence[str]) -> dict[str, int]:
    return {fold(level): position for position, level in enumerate(levels)}
