"""What a scenario assumes of the baseline variables."""

from collections.abc import Iterator, Mapping
from math import prod
from typing import Annotated

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import MAX_BASELINE_LEVELS
from app.common.requests.model import Input, is_absent
from app.common.requests.text import Name, choices, fold, repeat_mistakes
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
        levels = raw.get("levels")
        if levels is None:
            if raw.get("sd") is None:
                yield Mistake(("sd",), "Give a number's mean, sd and slope, or else its levels.")
            return
        for name in ("mean", "sd", "slope"):
            if raw.get(name) is not None:
                yield Mistake((name,), "Only a number has this; remove it, or the levels.")
        if isinstance(levels, dict):
            for mistake in repeat_mistakes(levels):
                yield Mistake(("levels",), mistake.detail)

    def mistakes_once_valid(self) -> Iterator[Mistake]:
        levels = self.levels or {}
        shares = [level.share for level in levels.values() if level.share is not None]
        if shares and len(shares) < len(levels):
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
    """Find where a scenario's baseline variables do not fit the design's.

    It may leave out a variable of the design, which then does not move the outcome.
    """
    baseline = design.variables
    factor_names = {fold(name) for name in design.factors}
    unmatched = {fold(variable.name): variable for variable in baseline.variables}
    site_count = 0
    for name, stated in given.items():
        variable = unmatched.pop(fold(name), None)
        is_site = variable is not None and variable.kind == "site"
        mismatch = _mismatch(variable, stated) if variable else None
        if fold(name) in factor_names or (is_site and baseline.site_factor):
            yield Mistake((name,), "This is a factor, so the strata give its means; remove it.")
        elif mismatch:
            yield Mistake((name,), mismatch)
        elif is_site:
            site_count = len(stated.levels or ())
    if detail := design.baseline_size_mistake(site_count):
        yield Mistake((), detail)


def factors_among(design: Design, given: Mapping[str, VariableScenario]) -> dict[str, str]:
    """Map each factor that is among a scenario's variables to the scenario's name for it.

    A factor that is the site may also go by the name of the site's baseline variable.
    """
    baseline = design.variables
    given_names = {fold(name): name for name in given}
    names_by_factor = {}
    for factor in design.factors:
        name = given_names.get(fold(factor))
        if not name and factor == baseline.site_factor and baseline.site_covariate:
            name = given_names.get(fold(baseline.site_covariate))
        if name:
            names_by_factor[factor] = name
    return names_by_factor


def factor_mistakes(design: Design, given: Mapping[str, VariableScenario]) -> Iterator[Mistake]:
    """Check that each variable that stands for a factor has just that factor's levels."""
    for factor, name in factors_among(design, given).items():
        variable = Variable(
            name=factor, kind="levels", levels=design.factors[factor], bounds=(None, None)
        )
        if detail := _mismatch(variable, given[name]):
            yield Mistake((name,), detail)


def stratum_assumptions(
    design: Design, given: Mapping[str, VariableScenario]
) -> Iterator[tuple[float, float]]:
    """Give each stratum's share, which is yet to be scaled to add up to 1, and its shift.

    The factors are taken to be independent, so their shares multiply and their shifts add.
    """
    levels_by_factor = {}
    for factor, name in factors_among(design, given).items():
        stated = given[name].levels or {}
        levels_by_factor[factor] = {fold(level): assumed for level, assumed in stated.items()}
    for covariates in design.strata:
        its_levels = [
            levels[fold(covariates[factor])] for factor, levels in levels_by_factor.items()
        ]
        share = prod(1 if level.share is None else level.share for level in its_levels)
        shift = sum(level.shift for level in its_levels)
        yield share, shift


def _mismatch(variable: Variable, stated: VariableScenario) -> str | None:
    """Say how what a scenario states does not suit the design's variable."""
    if variable.kind == "number":
        return "This is a number; give its mean, sd and slope." if stated.levels else None
    if stated.levels is None:
        return "This has levels; give each one's share and shift."
    stated_levels = {fold(level) for level in stated.levels}
    design_levels = {fold(level) for level in variable.levels}
    # A design does not list its sites, so any will do.
    if design_levels and stated_levels != design_levels:
        return f"Give just these levels: {choices(variable.levels)}. A share may be 0."
    return None
