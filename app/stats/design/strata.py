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
        """Number the strata.

        `earlier` has each factor's count of levels before each amendment that added some.
        """
        self._factors = factors
        self._factor_by_folded_name = {fold(name): name for name in factors}
        self.folded_levels = {name: set(map(fold, levels)) for name, levels in factors.items()}
        counts_now = [len(levels) for levels in factors.values()]
        self.positions = _level_positions([*earlier, counts_now])
        """For each stratum, the position of its level of each factor."""
        self._covariates: list[Covariates] = []
        self._number_by_folded_key = {}
        # Most callers spell covariates as the design does, which spares the folding.
        self._number_by_spelling = {}
        for number, positions in enumerate(self.positions):
            covariates = {
                name: factors[name][position]
                for name, position in zip(factors, positions, strict=True)
            }
            self._covariates.append(covariates)
            self._number_by_folded_key[_folded_key(covariates)] = number
            self._number_by_spelling[frozenset(covariates.items())] = number

    def __len__(self) -> int:
        return len(self._covariates)

    def __iter__(self) -> Iterator[Covariates]:
        return iter(self._covariates)

    def __getitem__(self, number: int) -> Covariates:
        return self._covariates[number]

    def number(self, covariates: Covariates) -> int:
        """Give the stratum of covariates in which `mistakes` finds nothing."""
        number = self._number_by_spelling.get(frozenset(covariates.items()))
        if number is None:
            return self._number_by_folded_key[_folded_key(covariates)]
        return number

    def label(self, number: int) -> str:
        return describe_stratum(self[number])

    def mistakes(self, covariates: Covariates, hint: str = "") -> Iterator[Mistake]:
        """Check for one known level of each factor. `hint` is said after an unknown name."""
        if frozenset(covariates.items()) in self._number_by_spelling:
            return
        given: set[str] = set()
        for written, level in covariates.items():
            place = ("covariates", written)
            name = self._factor_by_folded_name.get(fold(written))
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


def describe_stratum(covariates: Covariates) -> str:
    """Write a stratum for a reader, such as "sex=F, age=young"."""
    return ", ".join(f"{name}={level}" for name, level in covariates.items()) or "everyone"


def _level_positions(counts_over_time: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
    """List each combination of levels once, in the order in which they came to exist."""
    combinations: dict[tuple[int, ...], None] = {}
    for level_counts in counts_over_time:
        positions_by_factor = [range(count) for count in level_counts]
        for combination in product(*positions_by_factor):
            combinations.setdefault(combination)
    return list(combinations)


def _folded_key(covariates: Covariates) -> tuple[tuple[str, str], ...]:
    return tuple(sorted((fold(name), fold(level)) for name, level in covariates.items()))
