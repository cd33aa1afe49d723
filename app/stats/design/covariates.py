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
    """A plain union would report one mistake for each of its kinds."""
    if value is None:
        return None
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        raise ValueError("Give text, in double quotes; or a number, if the variable is one.")
    try:
        return (_NUMBER if type(value) in (int, float) else _TEXT).validate_python(value)
    except ValidationError as error:
        raise ValueError(as_mistake(error.errors()[0]).detail) from error


_Value = Annotated[
    str | float | None, PlainValidator(_text_or_number, json_schema_input_type=Name | float | None)
]
GivenCovariates = dict[Name, _Value]


class Profile(NamedTuple):
    stratum: int
    baseline: BaselineValues = ()


class CovariateReader:
    def __init__(self, strata: Strata, baseline: Baseline) -> None:
        self._strata, self._baseline = strata, baseline
        self._positions = {fold(x.name): at for at, x in enumerate(baseline.variables)}
        self._factors = set(map(fold, strata[0]))
        self.folded_levels = {x.name: set(map(fold, x.levels)) for x in baseline.variables}
        self.folded_levels |= strata.folded_levels

    def profile(self, given: CovariateValues, site: int = 0) -> Profile:
        """Of covariates in which `mistakes` finds nothing, at the site with this number."""
        stratum = self._strata.number(self._levels(given))
        if not self._positions:
            return Profile(stratum)
        folded = {fold(name): value for name, value in given.items()}
        return Profile(stratum, self._baseline.values(folded, site))

    def named(self, profile: Profile) -> CovariateValues:
        """As an enrolment gives them, which is without the site."""
        baseline = self._baseline.named(profile.baseline) if self._positions else {}
        return {**self._strata[profile.stratum], **baseline}

    def site_in(self, given: CovariateValues) -> str | None:
        """The value of the variable that is the site, if it is among them."""
        if (site := self._baseline.site) is None:
            return None
        named = (value for name, value in given.items() if self._positions.get(fold(name)) == site)
        return next((value for value in named if isinstance(value, str)), None)

    def mistakes(self, given: CovariateValues, *, need_site: bool = False) -> Iterator[Mistake]:
        """A live trial knows the site without them, and a record does not."""
        yield from self._strata.mistakes(self._levels(given), self._other_names())
        baseline, seen = self._baseline, set()
        for name, value in given.items() if self._positions else ():
            if (position := self._positions.get(fold(name))) is None:
                continue
            if position in seen:
                yield Mistake(("covariates", name), "This variable is given twice; give it once.")
            elif fold(name) not in self._factors and (
                bad := baseline.value_mistake(position, value)
            ):
                yield Mistake(("covariates", name), bad)
            seen.add(position)
        for position, variable in enumerate(baseline.variables):
            needed = need_site or position != baseline.site
            if needed and position not in seen and fold(variable.name) not in self._factors:
                detail = f"This baseline variable is required. {baseline.allowed(position)}"
                yield Mistake(("covariates", variable.name), detail)

    def _levels(self, given: CovariateValues) -> Covariates:
        """What is given for the factors, or under an unknown name. Any of it may yet be no text."""
        if self._positions:
            given = {
                name: value
                for name, value in given.items()
                if (folded := fold(name)) in self._factors or folded not in self._positions
            }
        return given  # type: ignore[return-value]

    def _other_names(self) -> str:
        names = [variable.name for variable in self._baseline.variables]
        return f" Its baseline variables are: {choices(names)}." if names else ""


class SiteNumbers:
    """For records, which come with no list of sites: each is numbered as it first appears."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self.names: list[str] = []

    def __len__(self) -> int:
        return len(self._numbers)

    def __call__(self, site: str | None) -> int:
        if site is not None and fold(site) not in self._numbers:
            self.names.append(site)
            self._numbers[fold(site)] = len(self.names)
        return 0 if site is None else self._numbers[fold(site)]
