"""Small requests that the simulator's tests share."""

from app.stats.simulation.schemas import SimulationRequest

DESIGN = {
    "arms": ["old", "new"],
    "factors": {"sex": ["F", "M"]},
    "outcome": {"type": "continuous", "better": "higher"},
    "stages": [30, 20, 25],
}
BINARY = {"outcome": {"type": "binary", "better": "higher"}}


def two_strata(old, new, **scenario):
    """The arms swap in the smaller stratum, so that no two cells are alike in both ways."""
    strata = [
        {"covariates": {"sex": "M"}, "share": 0.3, "arms": {"old": new, "new": old}},
        {"covariates": {"sex": "F"}, "share": 0.7, "arms": {"new": new, "old": old}},
    ]
    return {"strata": strata, **scenario}


def one_stratum(old, new, **scenario):
    return {"strata": [{"share": 1, "arms": {"old": old, "new": new}}], **scenario}


def past_records(*rows):
    return [
        {"covariates": {"sex": sex}, "arm": arm, "value": value, "delay": delay}
        for sex, arm, value, delay in rows
    ]


NORMAL = two_strata(
    {"mean": 1, "sd": 0.5, "delay": [0.7, 0.2]}, {"mean": 2, "sd": 3, "delay": [0.5, 0.1, 0.3]}
)


def raw_request(scenario=NORMAL, replicates=200, options=(), **design):
    request = {"designs": {"d": DESIGN | design}, "scenarios": {"s": scenario}}
    return request | {"replicates": replicates, "seed": 1} | dict(options)


def request_for(*args, **design):
    return SimulationRequest.checked(raw_request(*args, **design))
