"""The form for a new trial, and the protocol that its answers stand for."""

import re
from collections.abc import Iterator, Sequence

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.console.fields import YES_OR_NO, Field, Values, given, named_lists
from app.stats.design.baseline import names_a_site
from app.stats.outcomes.registry import OUTCOME_TYPES

_OBJECTIVES = {
    "power": "Adapt, for the most precise result",
    "equal": "Equal shares throughout",
    "fixed": "Fixed ratio",
}
_RULES = {
    "balanced": "Balanced: a biased coin that keeps sites and levels even",
    "coin": "Coin: simple randomization",
    "minimization": "Minimization (not with adapting)",
    "blocks": "Permuted blocks (not with adapting)",
}
_STOPPING = {"none": "None", "obrien_fleming": "O'Brien-Fleming", "pocock": "Pocock"}
_KINDS = {"practice": "A practice trial", "real": "A real trial"}
_REFUSED = "Only for a number. An outcome beyond it is refused."
_END = r"(-?\d+(?:\.\d+)?)"
_A_NUMBER = re.compile(rf"number(?:[ ,]+(?:from )?{_END} *(?:to|,|-) *{_END})?", re.ASCII)
# A comma between digits is part of a number, as in 1,000 mg.
_SEPARATES_ARMS = re.compile(r"[;\t]|(?<!\d),|,(?!\d)|\s(vs\.?|versus)\s", re.IGNORECASE)
_MAY_JOIN_ARMS = re.compile(r"\s(and|or|v|&)\s|[/|]", re.IGNORECASE)


def _heading(text: str) -> Field:
    return Field("", text, "heading")


NAMING = [
    Field("id", "Trial's id", hint="Letters, digits and hyphens. It is part of every address."),
    Field("title", "Title", optional=True),
    Field("practice", "Kind", "choice", options=_KINDS),
]
RUNNING = [
    _heading("At the sites"),
    Field("sites", "Sites", "lines", "One a line. More can be added later.", optional=True),
    Field("blinded", "Hide the arms from coordinators and monitors?", "choice", options=YES_OR_NO),
    Field("kits", "Give each participant a coded kit", "tick"),
    Field(
        "eligibility",
        "Eligibility questions",
        "lines",
        "One a line. Each must be answered yes.",
        optional=True,
    ),
    Field(
        "id_format",
        "Format of participants' ids",
        hint="9 is a digit and A a letter, as in A-999.",
        optional=True,
    ),
    Field("recruitment_per_month", "Planned participants a month", "number", optional=True),
    Field(
        "stage_close",
        "A stage closes",
        "choice",
        options={"when_full": "When it is full", "manual": "By hand"},
        default="when_full",
    ),
]
DESIGN = [
    _heading("Arms and outcome"),
    Field("design.arms", "Arms", "lines", "One a line, with the control first."),
    Field("design.outcome.name", "Outcome's name", optional=True),
    Field(
        "design.outcome.type",
        "Outcome's type",
        "choice",
        options={name: kind.words.type_label for name, kind in OUTCOME_TYPES.items()},
    ),
    Field(
        "design.outcome.better",
        "Which is better?",
        "choice",
        options={"lower": "Lower, or no", "higher": "Higher, or yes"},
    ),
    Field("design.outcome.unit", "Unit", optional=True),
    Field("design.outcome.min", "Least possible value", "number", _REFUSED, optional=True),
    Field("design.outcome.max", "Greatest possible value", "number", _REFUSED, optional=True),
    Field(
        "design.outcome.due_after_days",
        "Days from randomization to the outcome",
        "number",
        optional=True,
    ),
    Field(
        "design.outcome.counts_after_days",
        "Days after randomization from which an interim counts it",
        "number",
        "Set this if one result is known sooner than the other, as a death is.",
        optional=True,
    ),
    _heading("Size and variables"),
    Field("design.stages", "Participants in each stage", "numbers", "Such as 60, 60, 60."),
    Field("design.follow_up_stages", "Further stages to wait for outcomes", "number", default="1"),
    Field(
        "design.factors",
        "Factors",
        "lines",
        "Each level gets probabilities of its own. One a line, as in sex: F, M",
        optional=True,
    ),
    Field(
        "design.baseline",
        "Baseline variables",
        "lines",
        "The analysis adjusts for these, and for the site. One a line, as in smoker: yes, no or "
        "age: number from 18 to 100",
        optional=True,
    ),
    _heading("Allocation and stopping"),
    Field(
        "design.allocation.objective", "Objective", "choice", options=_OBJECTIVES, default="power"
    ),
    Field(
        "design.allocation.ratio",
        "Ratio",
        "numbers",
        "Only for a fixed ratio, as in 1:2.",
        optional=True,
    ),
    Field(
        "design.allocation.assignment",
        "Assignment rule",
        "choice",
        options=_RULES,
        default="balanced",
    ),
    Field(
        "design.analysis.stopping",
        "Early stopping",
        "choice",
        "A rule also advises on futility.",
        _STOPPING,
        default="none",
    ),
]


def settings_in(values: Values) -> Values:
    """All of a protocol but its design. Questions that were left unanswered are left out."""
    found = {x.name: values[x.name] for x in (*NAMING, *RUNNING) if values.get(x.name)}
    for name, yes in ("practice", "practice"), ("blinded", "yes"):
        found |= {name: found[name] == yes} if name in found else {}
    if questions := found.get("eligibility"):
        found["eligibility"] = {f"q{at}": text for at, text in enumerate(questions, 1)}
    return found


def design_in(values: Values) -> Values:
    factors = named_lists(values["design.factors"], ("design", "factors"))
    variables = named_lists(values["design.baseline"], ("design", "baseline"))
    for name, levels in factors.items():
        _require_levels("factors", name, levels)
    baseline = {name: _variable(name, words) for name, words in variables.items()}
    # Sites can be added later, and a variable cannot, so the site is there from the start.
    if not any(map(names_a_site, [*factors, *variables])):
        baseline["site"] = {"type": "site"}
    arms = values["design.arms"]
    refuse_mistakes(_arms_that_share_a_line(arms))
    allocation = given(values, "design.allocation.")
    if (ratio := allocation.get("ratio", [])) or allocation["objective"] == "fixed":
        if len(ratio) != len(arms):
            raise InvalidInput(
                [Mistake(("design", "allocation", "ratio"), "Give a number for each arm.")]
            )
        allocation["ratio"] = dict(zip(arms, ratio, strict=True))
    spending = values["design.analysis.stopping"]
    return {
        "arms": arms,
        "factors": factors,
        "baseline": baseline,
        "outcome": given(values, "design.outcome."),
        "stages": values["design.stages"],
        "follow_up_stages": values["design.follow_up_stages"],
        "allocation": allocation | {"method": "robust"},
        "analysis": {} if spending == "none" else {"stopping": {"spending": spending}},
    }


def arms_in_doubt(arms: Sequence[str]) -> list[str]:
    """Warn of a name that could be two arms, or one that combines two treatments."""
    doubtful = [arm for arm in arms if _MAY_JOIN_ARMS.search(arm)]
    return [f"“{arm}” is one arm. If you mean two, give each a line." for arm in doubtful]


def _arms_that_share_a_line(arms: Sequence[str]) -> Iterator[Mistake]:
    for arm in filter(_SEPARATES_ARMS.search, arms):
        detail = (
            f"“{arm}” looks like more than one arm. Give each arm a line of its own. If it is one "
            "arm, write its name without that comma, semicolon or “vs”."
        )
        yield Mistake(("design", "arms"), detail)


def _variable(name: str, words: Sequence[str]) -> Values:
    """`words` are what stood between the commas."""
    if not re.match(r"number\b", text := ", ".join(words).lower()):
        _require_levels("baseline", name, words)
        return {"levels": words}
    if not (fit := _A_NUMBER.fullmatch(text)):
        detail = f"Write {name}: number, or with its limits, as in {name}: number from 0 to 100."
        raise InvalidInput([Mistake(("design", "baseline"), detail)])
    return {"type": "number"} | ({"min": float(fit[1]), "max": float(fit[2])} if fit[1] else {})


def _require_levels(place: str, name: str, levels: Sequence[str]) -> None:
    if len(levels) < 2:
        detail = f"{name} has only one level. Put commas between its levels."
        raise InvalidInput([Mistake(("design", place), detail)])
