"""Random protocols, for driving through every kind of change."""

from datetime import timedelta

from hypothesis import strategies as st

ARMS = ["placebo", "zinc", "iron", "salt"]
BASELINE = {"site": {"type": "site"}, "ward": {"levels": ["a", "b"]}, "pain": {"type": "number"}}
FACTORS = [{}, {"sex": ["F", "M"]}, {"sex": ["F", "M"], "age": ["young", "middle", "old"]}]


@st.composite
def designs(draw):
    binary, method = (
        draw(st.booleans()),
        draw(st.sampled_from(["guarded", "published", "robust", "robust"])),
    )
    objectives = ["power", "neyman", "equal", *["failures", "ethical"] * binary]
    allocation = {
        "method": method,
        "objective": draw(st.sampled_from(objectives)),
        "assignment": draw(st.sampled_from(["coin", "dbcd"])),
        "look_ahead": draw(st.sampled_from(["full", "one_step"])),
        "extrapolation": draw(st.sampled_from(["conservative", "neutral", "optimistic"])),
        "min_probability": draw(st.sampled_from([0.01, 0.1, 0.5])),
    }
    arms, baseline, analysis = ARMS[:2], {}, {}
    if method == "robust":
        arms, baseline = ARMS[: draw(st.integers(2, 4))], draw(st.sampled_from([BASELINE, {}]))
        rule = draw(st.sampled_from(["balanced", "minimization", "blocks", "coin"]))
        adaptive = ["power", *["failures"] * binary] * (rule in ("balanced", "coin"))
        objective = draw(st.sampled_from([*adaptive, "fixed", "equal"]))
        ratio = {arm: 1 + (arm == "zinc") for arm in arms} if objective == "fixed" else None
        allocation = {"method": method, "objective": objective, "assignment": rule, "ratio": ratio}
        analysis["margin"] = draw(st.sampled_from([None, 0.2]))
    if allocation["objective"] == "failures":
        allocation["max_variance"] = draw(st.sampled_from([0.1, 1.2, 50]))
    if method == "guarded" and draw(st.booleans()):
        analysis["estimator"] = "stage_adjusted"
    if spending := draw(st.sampled_from([None, "pocock", "obrien_fleming"])):
        analysis["stopping"] = {"spending": spending}
    return {
        "arms": arms,
        "baseline": baseline,
        "factors": draw(st.sampled_from(FACTORS)),
        "outcome": {"type": "binary" if binary else "continuous", "better": "higher"},
        "stages": draw(st.lists(st.sampled_from([1, 4, 12, 30]), min_size=1, max_size=5)),
        "follow_up_stages": draw(st.integers(0, 2)),
        "allocation": allocation,
        "analysis": analysis,
    }


@st.composite
def protocols(draw, now):
    """With no id."""
    design = draw(designs())
    protocol = {
        "design": design,
        "stage_close": draw(st.sampled_from(["when_full", "manual", "calendar"])),
        "sites": draw(st.sampled_from([[], ["north"], ["north", "south"]])),
        "blinded": draw(st.booleans()),
    }
    if protocol["stage_close"] == "calendar":
        stages = range(1, len(design["stages"]) + design["follow_up_stages"] + 1)
        protocol["stage_ends"] = [(now + timedelta(days=30 * n)).isoformat() for n in stages]
    return protocol
