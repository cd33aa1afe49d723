"""What a scenario assumes of the baseline variables."""

from collections.abc import Iterator, Mapping
from math import prod
from typing import Annotated

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import MAX_BASELINE_LEVELS
from app.common.requests.model import Input, is_absent
from app.common.requests.text import Name, choices, fold, repeats
from app.common.requests.values import BoundedNumber, Real
from app.stats.design.baseline import Variable
from app.stats.design.design import Design

SHARE_ROUNDING = 1e-3
_LARGEST_PULL = 1e100


class LevelScenario(Input):
    share: Annotated[Real, Field(ge=0, le=1)] | None = Field(
        None, exclude_if=is_absent, description="Without shares, the levels are equally common."
    )
    shift: BoundedNumber = Field(0, description="Added to the mean outcome on every arm.")


class VariableScenario(Input):
    """Either `levels`, or a normal number's `mean`, `sd` and `slope`."""

    levels: (
        Annotated[dict[Name, LevelScenario], Field(min_length=1, max_length=MAX_BASELINE_LEVELS)]
        | None
    ) = Field(None, exclude_if=is_absent)
    mean: BoundedNumber | None = Field(None, exclude_if=is_absent)
    sd: BoundedNumber | None = Field(None, gt=0, exclude_if=is_absent)
    slope: BoundedNumber | None = Field(
        None, exclude_if=is_absent, description="What one unit more adds to the mean outcome."
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        if (levels := raw.get("levels")) is None:
            if raw.get("sd") is None:
                yield Mistake(("sd",), "Give a number's mean, sd and slope, or else its levels.")
            return
        for name in ("mean", "sd", "slope"):
            if raw.get(name) is not None:
                yield Mistake((name,), "Only a number has this; remove it, or the levels.")
        if isinstance(levels, dict):
            yield from (Mistake(("levels",), mistake.detail) for mistake in repeats(levels))

    def mistakes_once_valid(self) -> Iterator[Mistake]:
        shares = [x.share for x in (self.levels or {}).values() if x.share is not None]
        if shares and len(shares) < len(self.levels or {}):
            yield Mistake(("levels",), "Give a share for every level, or for none.")
        elif shares and abs(sum(shares) - 1) > SHARE_ROUNDING:
            detail = f"The shares add up to {sum(shares):.6g}; make them add up to 1."
            yield Mistake(("levels",), detail)
        if abs(self.pull) > _LARGEST_PULL:
            yield Mistake(("slope",), f"The slope times the SD may be {_LARGEST_PULL:g} at most.")

    @property
    def pull(self) -> float:
        """What one SD of a number adds to the mean outcome."""
        return (self.slope or 0) * (self.sd or 0)


def baseline_mistakes(design: Design, given: Mapping[str, VariableScenario]) -> Iterator[Mistake]:
    """A variable of the design that the scenario leaves out has no pull on the outcome."""
    baseline, factors = design.variables, set(map(fold, design.factors))
    variables = {fold(variable.name): variable for variable in baseline.variables}
    sites = 0
    for name, stated in given.items():
        variable = variables.pop(fold(name), None)
        is_site = variable is not None and variable.kind == "site"
        if fold(name) in factors or (is_site and baseline.site_factor):
            yield Mistake((name,), "This is a factor, so the strata give its means; remove it.")
        elif variable and (detail := _mismatch(variable, stated)):
            yield Mistake((name,), detail)
        elif is_site:
            sites = len(stated.levels or ())
    if detail := design.baseline_size_mistake(sites):
        yield Mistake((), detail)


def factors_among(design: Design, given: Mapping[str, VariableScenario]) -> dict[str, str]:
    """By factor: the scenario's name for it. The site goes by any of its names."""
    names, site = {fold(name): name for name in given}, design.variables.site_key
    found = {factor: names.get(fold(factor)) for factor in design.factors}
    if (factor := design.variables.site_factor) and site:
        found[factor] = found[factor] or names.get(fold(site))
    return {factor: name for factor, name in found.items() if name}


def factor_mistakes(design: Design, given: Mapping[str, VariableScenario]) -> Iterator[Mistake]:
    for factor, name in factors_among(design, given).items():
        variable = Variable(factor, "levels", design.factors[factor], (None, None))
        if detail := _mismatch(variable, given[name]):
            yield Mistake((name,), detail)


def stratum_assumptions(
    design: Design, given: Mapping[str, VariableScenario]
) -> Iterator[tuple[float, float]]:
    """By stratum: its share, give or take a common factor, and its shift."""
    stated = {
        factor: {fold(level): x for level, x in (given[name].levels or {}).items()}
        for factor, name in factors_among(design, given).items()
    }
    for covariates in design.strata:
        levels = [own[fold(covariates[factor])] for factor, own in stated.items()]
        yield prod(1 if x.share is None else x.share for x in levels), sum(x.shift for x in levels)


def _mismatch(variable: Variable, stated: VariableScenario) -> str | None:
    if variable.kind == "number":
        return "This is a number; give its mean, sd and slope." if stated.levels else None
    if stated.levels is None:
        return "This has levels; give each one's share and shift."
    if variable.levels and set(map(fold, stated.levels)) != set(map(fold, variable.levels)):
        return f"Give just these levels: {choices(variable.levels)}. A share may be 0."
    return None
