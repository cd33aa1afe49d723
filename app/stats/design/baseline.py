"""Baseline variables: the analysis adjusts for them, and they make no strata."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, model_validator

from app.common.errors import Mistake
from app.common.limits import MAX_BASELINE_LEVELS, MAX_BASELINE_SUMS
from app.common.requests.model import Input, is_absent, peek_list
from app.common.requests.text import Name, choices, fold, repeats
from app.common.requests.values import BoundedNumber
from app.stats.outcomes.ranges import range_conflicts, range_mistake

CovariateValues = dict[str, str | float | None]
BaselineValues = tuple[float | None, ...]
"""A level as its position, a site as its number, and a number as it is or None."""

# `minimization` draws by this, so a change to it needs a new name for that rule.
_NAMES_A_SITE = re.compile(
    r"(study|trial)?[\W_]?(site|centre|center|hospital|clinic)[\W_]?(id|no|number|code|name)?"
)
_FORMS = 'Give exactly one of {"levels": [...]}, {"type": "number"}, {"type": "site"}.'


def names_a_site(name: str) -> bool:
    return bool(_NAMES_A_SITE.fullmatch(fold(name)))


class BaselineSpec(Input):
    """Give either `levels` or `type`."""

    levels: Annotated[list[Name], Field(min_length=1, max_length=MAX_BASELINE_LEVELS)] | None = (
        Field(None, exclude_if=is_absent)
    )
    type: Literal["number", "site"] | None = Field(
        None,
        exclude_if=is_absent,
        description="A `number` may be null for a participant. `site` is the participant's site.",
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
            raise ValueError(_FORMS)
        return raw

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        if (raw.get("levels") is None) == (raw.get("type") is None):
            yield Mistake((), _FORMS)
        refusal = "Only a number has a range; remove this."
        yield from range_conflicts(raw, None if raw.get("type") == "number" else refusal)
        yield from (mistake.under("levels") for mistake in repeats(peek_list(raw, "levels")))


class Variable(NamedTuple):
    name: str
    kind: Literal["levels", "number", "site"]
    levels: Sequence[str]
    bounds: tuple[float | None, float | None]


class Baseline:
    """The variables stand in the order of their names, since JSON need not keep the design's."""

    def __init__(self, specs: Mapping[str, BaselineSpec], factors: Sequence[str]) -> None:
        self.variables = [
            Variable(name, spec.type or "levels", spec.levels or (), (spec.min, spec.max))
            for name, spec in sorted(specs.items())
        ]
        kinds = [variable.kind for variable in self.variables]
        self.site = kinds.index("site") if "site" in kinds else None
        """Which of them is the site."""
        self.with_levels = [at for at, kind in enumerate(kinds) if kind != "number"]
        own = "" if self.site is None else fold(self.variables[self.site].name)
        alike = [name for name in factors if own and (fold(name) == own or names_a_site(name))]
        self.site_factor = min(alike, key=lambda name: fold(name) != own, default=None)
        """The factor that is the site as well, if one is."""
        apart = self.site is not None and own != fold(self.site_factor or "")
        self.site_key = self.variables[kinds.index("site")].name if apart else None
        """Where the site stands among covariates, unless a factor's level has that name."""
        self._positions = [
            {fold(level): at for at, level in enumerate(variable.levels)}
            for variable in self.variables
        ]

    def level_counts(self, sites: int) -> tuple[int, ...]:
        """0 for a number. Sites are numbered from 1, and 0 is for someone who has none."""
        return tuple(sites + 1 if x.kind == "site" else len(x.levels) for x in self.variables)

    def values(self, folded: CovariateValues, site: int) -> BaselineValues:
        """From covariates under folded names, in which `value_mistake` finds nothing."""
        found: list[float | None] = []
        for variable, positions in zip(self.variables, self._positions, strict=True):
            value = site if variable.kind == "site" else folded[fold(variable.name)]
            found.append(positions[fold(value)] if isinstance(value, str) else value)
        return tuple(None if value is None else float(value) for value in found)

    def named(self, values: BaselineValues) -> CovariateValues:
        """All but the site."""
        return {
            x.name: x.levels[int(value or 0)] if x.kind == "levels" else value
            for x, value in zip(self.variables, values, strict=True)
            if x.kind != "site"
        }

    def value_mistake(self, position: int, value: object) -> str | None:
        variable = self.variables[position]
        if variable.kind == "number":
            if isinstance(value, int | float):
                return range_mistake(value, *variable.bounds)
            return None if value is None else "Give a number without quotes, or null."
        if not isinstance(value, str):
            return f"Give text, in double quotes. {self.allowed(position)}"
        if variable.kind == "levels" and fold(value) not in self._positions[position]:
            return f"Unknown level {value!r}. {self.allowed(position)}"
        return None

    def allowed(self, position: int) -> str:
        variable = self.variables[position]
        return {
            "levels": f"Use one of: {choices(variable.levels)}.",
            "number": "Give a number, or null if it is not known.",
            "site": "Name the participant's site.",
        }[variable.kind]

    def size_mistake(self, sites: int, cells: int, stages: int) -> str | None:
        """`cells` is the strata times the arms."""
        levels = sum(self.level_counts(sites - 1))
        if levels > MAX_BASELINE_LEVELS:
            counting = ", counting the sites" * (self.site is not None)
            return (
                f"The baseline variables have {levels:,} levels in all{counting}, and the limit "
                f"is {MAX_BASELINE_LEVELS}. Merge some levels, or leave a variable out."
            )
        widths = [count - 1 if count else 1 for count in self.level_counts(sites)]
        pairs = (sum(widths) ** 2 - sum(width**2 for width in widths)) // 2
        if cells * ((stages + 1) * sum(widths) + pairs) > MAX_BASELINE_SUMS:
            return (
                "The baseline variables have too many levels for this many strata, arms and "
                "stages. Move a factor to `baseline`, or merge some levels."
            )
        return None
