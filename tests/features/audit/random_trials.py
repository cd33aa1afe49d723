"""Random protocols, for driving through every kind of change."""

from datetime import timedelta

from tests.support.outcome_types import BY_MEASURE, COUNT, NONE

ARMS = ["placebo", "zinc", "iron", "salt"]
BASELINE = {"site": {"type": "site"}, "ward": {"levels": ["a", "b"]}, "pain": {"type": "number"}}
FACTORS = [{}, {"sex": ["F", "M"]}, {"sex": ["F", "M"], "age": ["young", "middle", "old"]}]


def random_design(chance):
    binary, method = (
        chance.random() < 0.5,
        chance.choice(["guarded", "published", "robust", "robust"]),
    )
    objectives = ["power", "neyman", "equal", *["failures", "ethical"] * binary]
    allocation = {
        "method": method,
        "objective": chance.choice(objectives),
        "assignment": chance.choice(["coin", "dbcd"]),
        "look_ahead": chance.choice(["full", "one_step"]),
        "extrapolation": chance.choice(["conservative", "neutral", "optimistic"]),
        "min_probability": chance.choice([0.01, 0.1, 0.5]),
    }
    arms, baseline, analysis = ARMS[:2], {}, {}
    if method == "robust":
        arms, baseline = ARMS[: chance.randint(2, 4)], chance.choice([BASELINE, {}])
        rule = chance.choice(["balanced", "minimization", "blocks", "coin"])
        adaptive = ["power", *["failures"] * binary] * (rule in ("balanced", "coin"))
        objective = chance.choice([*adaptive, "fixed", "equal"])
        ratio = {arm: 1 + (arm == "zinc") for arm in arms} if objective == "fixed" else None
        allocation = {"method": method, "objective": objective, "assignment": rule, "ratio": ratio}
        analysis["margin"] = chance.choice([None, 0.2])
    if allocation["objective"] == "failures":
        allocation["max_variance"] = chance.choice([0.1, 1.2, 50])
    if method == "guarded" and chance.random() < 0.5:
        analysis["estimator"] = "stage_adjusted"
    if spending := chance.choice([None, "pocock", "obrien_fleming"]):
        analysis["stopping"] = {"spending": spending}
    return {
        "arms": arms,
        "baseline": baseline,
        "factors": chance.choice(FACTORS),
        "outcome": {"type": "binary" if binary else "continuous", "better": "higher"},
        "stages": chance.choices([1, 4, 12, 30], k=chance.randint(1, 5)),
        "follow_up_stages": chance.randint(0, 2),
        "allocation": allocation,
        "analysis": analysis,
    }


def give_another_outcome(chance, design):
    """Turn a design into one of a scale, a count, a time to an event, a ratio, or no outcome."""
    outcome = chance.choice([*BY_MEASURE.values(), COUNT, NONE])
    if outcome["type"] == "time_to_event":
        follow_up = chance.choice(["last_contact", "until_told"])
        outcome = outcome | {"follow_up": follow_up, "planned_events": sum(design["stages"])}
    objective = "equal" if outcome is NONE else chance.choice(["power", "equal"])
    rules = ["coin", "balanced", *["blocks", "minimization"] * (objective == "equal")]
    design["outcome"] = dict(outcome)
    design["allocation"] = {"objective": objective, "assignment": chance.choice(rules)}
    design["analysis"] = {}
    if outcome is not NONE and chance.random() < 0.6:
        design["analysis"]["stopping"] = {"spending": chance.choice(["pocock", "haybittle_peto"])}


def plan_arm_changes(chance, protocol, now):
    """Let arms be added, and be dropped by a rule that readily finds them futile."""
    design = protocol["design"]
    objective = "equal" if design["outcome"] == NONE else chance.choice(["power", "equal"])
    rules = ["coin", "balanced", *["blocks", "minimization"] * (objective == "equal")]
    design["arms"] = ARMS[: chance.choice([2, 3, 3, 4])]
    design["stages"] = [15 * len(design["arms"]), 30, 30]
    design["allocation"] = {"objective": objective, "assignment": chance.choice(rules)}
    design["analysis"] = {"planned_arms": len(design["arms"]) + 2}
    if "planned_events" in design["outcome"]:
        design["outcome"]["planned_events"] = 60
    if design["outcome"] != NONE and chance.random() < 0.8:
        futility = {"futility_from": 0.1, "futility_power": 0.4, "drop_futile_arms": True}
        design["analysis"]["stopping"] = {"spending": "obrien_fleming", **futility}
    _add_calendar(protocol, now)


def random_protocol(chance, now):
    """With no id."""
    design = random_design(chance)
    protocol = {
        "design": design,
        "stage_close": chance.choice(["when_full", "manual", "calendar"]),
        "sites": chance.choice([[], ["north"], ["north", "south"]]),
        "blinded": chance.random() < 0.5,
    }
    _add_calendar(protocol, now)
    return protocol


def _add_calendar(protocol, now):
    design = protocol["design"]
    if protocol["stage_close"] == "calendar":
        stages = range(1, len(design["stages"]) + design["follow_up_stages"] + 1)
        protocol["stage_ends"] = [(now + timedelta(days=30 * n)).isoformat() for n in stages]
