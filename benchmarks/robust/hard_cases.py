"""Cases made to strain the method, beyond those of the scenario files."""

from benchmarks.cases import Raw

_SOON, _SLOW = [0.55, 0.25, 0.1], [0.1, 0.3, 0.4, 0.1]


def case(
    arms: list[Raw],
    stages: list[int],
    *,
    strata: int = 2,
    scenario: Raw | None = None,
    **design: object,
) -> Raw:
    """With the same arms in equally common strata. An arm with no `sd` makes it binary."""
    names = [f"arm {number}" for number in range(len(arms))]
    levels = [str(level) for level in range(strata)]
    each = {name: {"delay": _SOON} | arm for name, arm in zip(names, arms, strict=True)}
    outcome = {"type": "continuous" if "sd" in arms[0] else "binary", "better": "higher"}
    return {
        "design": {
            "arms": names,
            "factors": {"group": levels},
            "outcome": outcome,
            "stages": stages,
        }
        | design,
        "scenario": {
            "strata": [
                {"covariates": {"group": x}, "share": 1 / strata, "arms": each} for x in levels
            ]
        }
        | (scenario or {}),
    }


def uneven_sites(count: int, spread: float) -> Raw:
    """Each is smaller than the one before, as real sites are."""
    sizes = [1 / (rank + 2) for rank in range(count)]
    levels = {
        f"site {rank}": {"share": size / sum(sizes), "shift": spread * (rank * 7 % 5 - 2) / 2}
        for rank, size in enumerate(sizes)
    }
    return {"site": {"levels": levels}}


_SITE: Raw = {"site": {"type": "site"}}
_ALIKE: list[Raw] = [{"mean": 0, "sd": 1}, {"mean": 0.3, "sd": 1}]
_UNEQUAL: list[Raw] = [{"mean": 0, "sd": 0.6}, {"mean": 0.3, "sd": 1.8}]
_NUMBERS = {f"x{number}": {"mean": 0, "sd": 1, "slope": 0.3 * (number < 3)} for number in range(20)}

HARD_CASES: dict[str, Raw] = {
    "forty-people": case(_UNEQUAL, [10] * 4),
    "sixty-sites": case(
        _UNEQUAL, [50] * 4, baseline=_SITE, scenario={"baseline": uneven_sites(60, 0.7)}
    ),
    "sixty-sites-binary": case(
        [{"mean": 0.25}, {"mean": 0.4}],
        [50] * 4,
        baseline=_SITE,
        scenario={"baseline": uneven_sites(60, 0.15)},
    ),
    "twenty-numbers": case(
        _UNEQUAL,
        [30] * 4,
        baseline={name: {"type": "number"} for name in _NUMBERS},
        scenario={"baseline": _NUMBERS},
    ),
    "strong-number-binary": case(
        [{"mean": 0.3}, {"mean": 0.45}],
        [60] * 4,
        baseline={"risk": {"type": "number"}},
        scenario={"baseline": {"risk": {"sd": 1, "slope": 0.3}}},
    ),
    "eight-arms": case(
        [
            {"mean": 0.1 * arm, "sd": 1 + arm % 3 / 2, "delay": _SLOW if arm % 2 else _SOON}
            for arm in range(8)
        ],
        [80] * 4,
        scenario={"drift": 0.3},
    ),
    "twenty-small-stages": case(_UNEQUAL, [10] * 20, scenario={"drift": 0.1}),
    "tenfold-spread": case(
        [{"mean": 0, "sd": 0.2}, {"mean": 0.3, "sd": 2}], [50] * 4, scenario={"drift": 0.5}
    ),
    "sparse-three-arms": case([*_ALIKE, _UNEQUAL[1]], [75] * 4, strata=32),
}

HARD_CASES["opposite-drifts"] = case(_UNEQUAL, [100] * 4)
for stratum, drift in zip(
    HARD_CASES["opposite-drifts"]["scenario"]["strata"], (0.3, -0.3), strict=True
):
    stratum["drift"] = drift
