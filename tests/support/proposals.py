"""A simulation's output with proposals that are written out, since a search takes seconds."""

from functools import cache

from app.stats.simulation.proposal_schemas import Proposal, ProposalSearch
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest

ARMS = ["placebo", "low", "high"]
STOPPING = {
    "spending": "pocock",
    "futility_power": 0.5,
    "futility_from": 0.1,
    "futility_effect": 0.9,
    "drop_futile_arms": True,
}
GIVEN = {
    "arms": ARMS,
    "outcome": {"type": "continuous", "better": "higher"},
    "stages": [45, 45],
    "follow_up_stages": 1,
    "allocation": {"objective": "equal", "assignment": "balanced"},
    "analysis": {"planned_arms": 4, "stopping": STOPPING},
}
PLAN = {
    "designs": {"given": GIVEN},
    "scenarios": {
        "high-works": {
            "arms": {arm: {"mean": int(arm == "high"), "sd": 1} for arm in ARMS},
            "recruitment_per_month": 5,
            "outcome_after_months": 1,
        }
    },
    "replicates": 20,
    "seed": 1,
}
FINDING = "The recommended design is the one with a look."
_SHARED_NOTE = {"code": "one-site", "detail": "There is one site."}


def _proposal(name, design, people, *, conventional, notes=()):
    size = sum(design["stages"])
    return Proposal(
        name=name,
        description=f"It is described as {name}.",
        design=SimulationRequest.checked(PLAN | {"designs": {"d": design}}).designs["d"],
        conventional=conventional,
        size=size,
        months=size / 5,
        power=0.905,
        type_one_error=0.031,
        expected_size=people,
        expected_months={case: count / 5 for case, count in people.items()},
        monte_carlo_se={"power": 0.0051, "type_one_error": 0.0029},
        checked_afresh=not conventional,
        notes=[_SHARED_NOTE, *notes],
    )


@cache
def proposed():
    """Give the request and its output."""
    ratio = {"objective": "fixed", "ratio": {"placebo": 3, "low": 2, "high": 2}}
    with_a_look = GIVEN | {"stages": [49, 51], "allocation": ratio}
    conventional = GIVEN | {"stages": [81], "analysis": {"planned_arms": 4}}
    own_note = {"code": "low-coverage", "detail": "Coverage is low."}
    output = simulate(SimulationRequest.checked(PLAN | {"appendix": False}))
    output.proposals = [
        _proposal("1 look", with_a_look, {"effect": 67.4, "null": 58.6}, conventional=False),
        _proposal(
            "Conventional",
            conventional,
            {"effect": 81, "null": 81},
            conventional=True,
            notes=[own_note],
        ),
    ]
    output.proposal_search = ProposalSearch(
        finding=FINDING,
        family="The search tried a family.",
        tried=115,
        target_power=0.9,
        max_size=105,
        follow_up_months=1,
        notes=[],
    )
    return SimulationRequest.checked(PLAN | {"propose": {"power": 0.9}}), output
