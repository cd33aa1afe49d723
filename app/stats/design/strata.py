"""Strata: the cross product of a design's factors, numbered with the last factor fastest.

Those that an amendment adds come after the others, so that a stored number keeps its meaning.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from app.common.errors import Mistake
from app.common.requests.text import choices, fold

Covariates = dict[str, str]


class Strata:
    def __init__(
        self, factors: Mapping[str, Sequence[str]], earlier: Sequence[Sequence[int]] = ()
    ) -> None:
        """`earlier` has each factor's count of levels before each amendment that added some."""
        self._factors = factors
        self._names = {fold(name): name for name in factors}
        self.folded_levels = {name: set(map(fold, levels)) for name, levels in factors.items()}
        counts = [*earlier, [len(levels) for levels in factors.values()]]
        self.positions = list(
            dict.fromkeys(x for then in counts for x in product(*map(range, then)))
        )
        """By stratum: the position of its level of each factor."""
        self._covariates = [
            {name: factors[name][at] for name, at in zip(factors, positions, strict=True)}
            for positions in self.positions
        ]
        self._numbers = {_key(covariates): number for number, covariates in enumerate(self)}
        # Most callers spell them as the design does, which spares the folding.
        self._exact = {frozenset(each.items()): number for number, each in enumerate(self)}

    def __len__(self) -> int:
        return len(self._covariates)

    def __iter__(self) -> Iterator[Covariates]:
        return iter(self._covariates)

    def __getitem__(self, number: int) -> Covariates:
        return self._covariates[number]

    def number(self, covariates: Covariates) -> int:
        """The stratum of covariates in which `mistakes` finds nothing."""
        number = self._exact.get(frozenset(covariates.items()))
        return self._numbers[_key(covariates)] if number is None else number

    def label(self, number: int) -> str:
        return describe(self[number])

    def mistakes(self, covariates: Covariates, hint: str = "") -> Iterator[Mistake]:
        """`hint` is added to what is said of an unknown name."""
        if frozenset(covariates.items()) in self._exact:
            return
        given: set[str] = set()
        for written, level in covariates.items():
            place = ("covariates", written)
            name = self._names.get(fold(written))
            if name is None:
                known = choices(list(self._factors)) or "none"
                yield Mistake(place, f"Unknown factor. The design's factors are: {known}.{hint}")
                continue
            if name in given:
                yield Mistake(place, f"The factor {name!r} is given twice; give it once.")
            elif not isinstance(level, str):
                allowed = choices(self._factors[name])
                yield Mistake(place, f"Give text, in double quotes. Use one of: {allowed}.")
            elif fold(level) not in self.folded_levels[name]:
                allowed = choices(self._factors[name])
                yield Mistake(place, f"Unknown level {level!r}. Use one of: {allowed}.")
            given.add(name)
        for name, levels in self._factors.items():
            if name not in given:
                yield Mistake(
                    ("covariates", name), f"This factor is required. Use one of: {choices(levels)}."
                )


def describe(covariates: Covariates) -> str:
    return ", ".join(f"{name}={level}" for name, level in covariates.items()) or "everyone"


def _key(covariates: Covariates) -> tuple[tuple[str, str], ...]:
    return tuple(sorted((fold(name), fold(level)) for name, level in covariates.items()))
