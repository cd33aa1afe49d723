"""A participant's `covariates`: their level of each factor, and their baseline values."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

from pydantic import PlainValidator, TypeAdapter, ValidationError

from app.common.errors import Mistake
from app.common.requests.model import as_mistake
from app.common.requests.text import Name, choices, fold
from app.common.requests.values import BoundedNumber
from app.stats.design.baseline import Baseline, BaselineValues, CovariateValues
from app.stats.design.strata import Covariates, Strata

_TEXT: TypeAdapter[str] = TypeAdapter(Name)
_NUMBER: TypeAdapter[float] = TypeAdapter(BoundedNumber)


def _text_or_number(value: object) -> str | float | None:
    """Validate one covariate. A plain union would report a mistake for each of its kinds."""
    if value is None:
        return None
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        raise ValueError("Give text, in double quotes; or a number, if the variable is one.")
    try:
        if type(value) in (int, float):
            return _NUMBER.validate_python(value)
        return _TEXT.validate_python(value)
    except ValidationError as error:
        raise ValueError(as_mistake(error.errors()[0]).detail) from error


_Value = Annotated[
    str | float | None, PlainValidator(_text_or_number, json_schema_input_type=Name | float | None)
]
GivenCovariates = dict[Name, _Value]


class Profile(NamedTuple):
    """A participant's covariates, as the statistics use them."""

    stratum: int
    baseline: BaselineValues = ()


class CovariateReader:
    """It checks covariates against a design, and turns them into a profile and back."""

    def __init__(self, strata: Strata, baseline: Baseline) -> None:
        self._strata = strata
        self._baseline = baseline
        # Both of these go by folded names.
        self._factor_names = {fold(name) for name in strata[0]}
        self._variable_positions: dict[str, int] = {}
        self.folded_levels: dict[str, set[str]] = {}
        """The folded levels of each baseline variable and factor, by its name in the design."""
        for position, variable in enumerate(baseline.variables):
            self._variable_positions[fold(variable.name)] = position
            self.folded_levels[variable.name] = {fold(level) for level in variable.levels}
        self.folded_levels |= strata.folded_levels

    def profile(self, given: CovariateValues, site: int = 0) -> Profile:
        """Read covariates in which `mistakes` finds nothing, at the site with this number."""
        stratum = self._strata.number(self._factor_levels(given))
        if not self._variable_positions:
            return Profile(stratum)
        folded = {fold(name): value for name, value in given.items()}
        return Profile(stratum, self._baseline.values(folded, site))

    def named(self, profile: Profile) -> CovariateValues:
        """Give the covariates as an enrolment gives them, which is without the site."""
        baseline = self._baseline.named(profile.baseline) if self._variable_positions else {}
        return {**self._strata[profile.stratum], **baseline}

    def site_in(self, given: CovariateValues) -> str | None:
        """Give the value of the variable that is the site, if it is among these covariates."""
        site = self._baseline.site
        if site is None:
            return None
        for name, value in given.items():
            if self._variable_positions.get(fold(name)) == site and isinstance(value, str):
                return value
        return None

    def mistakes(self, given: CovariateValues, *, need_site: bool = False) -> Iterator[Mistake]:
        """Find what is wrong with these covariates.

        A live trial knows a person's site without them. A record does not, and sets `need_site`.
        """
        yield from self._strata.mistakes(self._factor_levels(given), hint=self._baseline_hint())
        if self._variable_positions:
            yield from self._baseline_mistakes(given, need_site=need_site)

    def _baseline_mistakes(self, given: CovariateValues, *, need_site: bool) -> Iterator[Mistake]:
        """Check the baseline values. The strata check any variable that is a factor too."""
        baseline = self._baseline
        seen: set[int] = set()
        for name, value in given.items():
            position = self._variable_positions.get(fold(name))
            if position is None:
                continue
            if position in seen:
                yield Mistake(("covariates", name), "This variable is given twice; give it once.")
            elif fold(name) not in self._factor_names:
                detail = baseline.value_mistake(position, value)
                if detail:
                    yield Mistake(("covariates", name), detail)
            seen.add(position)
        for position, variable in enumerate(baseline.variables):
            needed = need_site or position != baseline.site
            if needed and position not in seen and fold(variable.name) not in self._factor_names:
                detail = f"This baseline variable is required. {baseline.what_to_give(position)}"
                yield Mistake(("covariates", variable.name), detail)

    def _factor_levels(self, given: CovariateValues) -> Covariates:
        """Keep what is given for the factors, or under an unknown name.

        The values have not been checked, so some may not be text.
        """
        if not self._variable_positions:
            return given  # type: ignore[return-value]
        kept = {}
        for name, value in given.items():
            folded = fold(name)
            if folded in self._factor_names or folded not in self._variable_positions:
                kept[name] = value
        return kept  # type: ignore[return-value]

    def _baseline_hint(self) -> str:
        """Name the baseline variables, for someone who has given an unknown name."""
        names = [variable.name for variable in self._baseline.variables]
        return f" Its baseline variables are: {choices(names)}." if names else ""


class SiteNumbers:
    """It numbers sites as they first appear, for records, which come with no list of sites."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self.names: list[str] = []

    def __len__(self) -> int:
        return len(self._numbers)

    def __call__(self, site: str | None) -> int:
        """Give the site's number, from 1, or 0 for someone who has no site."""
        if site is None:
            return 0
        folded = fold(site)
        if folded not in self._numbers:
            self.names.append(site)
            self._numbers[folded] = len(self.names)
        return self._numbers[folded]
