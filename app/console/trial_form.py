"""The form for a new trial, and the protocol that its answers stand for."""

import re
from collections.abc import Sequence
from dataclasses import replace

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.console import more_outcomes_form
from app.console.fields import (
    YES_OR_NO,
    Condition,
    Field,
    Values,
    filled_in_under,
    heading_field,
    parse_named_lists,
)
from app.console.outcome_form import HAS_AN_OUTCOME, OUTCOME_FIELDS
from app.stats.design.baseline import names_a_site
from app.trial.protocol import Protocol

_OBJECTIVES = {
    "power": "Adapt, for the most precise result",
    "equal": "Equal shares throughout",
    "fixed": "Fixed ratio",
}
_ASSIGNMENT_RULES = {
    "balanced": "Balanced: a biased coin that keeps sites and levels even",
    "coin": "Coin: simple randomization",
    "minimization": "Minimization (not with adapting)",
    "blocks": "Permuted blocks (not with adapting)",
}
_NO_STOPPING_RULE = "never"
_STOPPING_RULES = {
    _NO_STOPPING_RULE: "None",
    "obrien_fleming": "O'Brien-Fleming",
    "pocock": "Pocock",
    "haybittle_peto": "Haybittle-Peto",
}
_STOPPING = "design.analysis.stopping"
_HAS_A_STOPPING_RULE = Condition(
    _STOPPING, [rule for rule in _STOPPING_RULES if rule != _NO_STOPPING_RULE]
)
_TRIAL_KINDS = {"practice": "A practice trial", "real": "A real trial"}
_LIMIT_PATTERN = r"(-?\d+(?:\.\d+)?)"
# This matches "number" and "number from 18 to 100". Its groups are the two limits.
_NUMBER_VARIABLE = re.compile(
    rf"number(?:[ ,]+(?:from )?{_LIMIT_PATTERN} *(?:to|,|-) *{_LIMIT_PATTERN})?", re.ASCII
)
# A comma between digits is part of a number, as in 1,000 mg.
_SEPARATES_ARMS = re.compile(r"[;\t]|(?<!\d),|,(?!\d)|\s(vs\.?|versus)\s", re.IGNORECASE)
_MAY_JOIN_ARMS = re.compile(r"\s(and|or|v|&)\s|[/|]", re.IGNORECASE)
# Adapting is on offer before a type is chosen too, since it is the default.
_MAY_ADAPT = HAS_AN_OUTCOME._replace(answers=["", *HAS_AN_OUTCOME.answers])
# These can never be changed, so the console takes no default for them.
_MUST_BE_STATED = ("id", "practice", "blinded")


NAMING_FIELDS = [
    Field("id", "Trial's id", hint="Letters, digits and hyphens. It is part of every address."),
    Field("title", "Title", optional=True),
    Field("practice", "Kind", "choice", options=_TRIAL_KINDS),
]
CONDUCT_FIELDS = [
    heading_field("At the sites"),
    Field("sites", "Sites", "lines", "One a line. More can be added later.", optional=True),
    Field("blinded", "Hide the arms from coordinators and monitors?", "choice", options=YES_OR_NO),
    Field("kits", "Give each participant a coded kit", "tick"),
    Field(
        "eligibility",
        "Eligibility questions",
        "lines",
        hint="One a line. Each must be answered yes.",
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
DESIGN_FIELDS = [
    heading_field("Arms and outcome"),
    Field("design.arms", "Arms", "lines", "One a line, with the control first."),
    *OUTCOME_FIELDS,
    heading_field("Size and variables"),
    Field("design.stages", "Participants in each stage", "numbers", "Such as 60, 60, 60."),
    Field(
        "design.follow_up_stages",
        "Further stages to wait for outcomes",
        "number",
        default="1",
        asked_if=HAS_AN_OUTCOME,
    ),
    Field(
        "design.factors",
        "Factors",
        "lines",
        hint="Each level gets probabilities of its own. One a line, as in sex: F, M",
        optional=True,
    ),
    Field(
        "design.baseline",
        "Baseline variables",
        "lines",
        hint="The analysis adjusts for these, and for the site. One a line, as in smoker: yes, no "
        "or age: number from 18 to 100",
        optional=True,
    ),
    heading_field("Allocation and stopping"),
    Field(
        "design.allocation.objective",
        "Objective",
        "choice",
        options=_OBJECTIVES,
        default="power",
        options_offered_if={"power": _MAY_ADAPT},
    ),
    Field(
        "design.allocation.ratio",
        "Ratio",
        "numbers",
        hint="Only for a fixed ratio, as in 1:2.",
        optional=True,
    ),
    Field(
        "design.allocation.assignment",
        "Assignment rule",
        "choice",
        options=_ASSIGNMENT_RULES,
        default="balanced",
    ),
    Field(
        _STOPPING,
        "Early stopping",
        "choice",
        hint="A rule also advises on futility.",
        options=_STOPPING_RULES,
        default=_NO_STOPPING_RULE,
        asked_if=HAS_AN_OUTCOME,
    ),
    Field(
        f"{_STOPPING}.futility_power",
        "Futile below a conditional power of",
        "number",
        hint="If you leave it blank, it is 0.1. Give 0 for no advice on futility.",
        optional=True,
        asked_if=_HAS_A_STOPPING_RULE,
    ),
    Field(
        f"{_STOPPING}.futility_from",
        "Share of the information from which futility is judged",
        "number",
        hint="If you leave it blank, it is 0.5.",
        optional=True,
        asked_if=_HAS_A_STOPPING_RULE,
    ),
    Field(
        f"{_STOPPING}.futility_effect",
        "Benefit that conditional power assumes",
        "number",
        hint="For a ratio, give the ratio itself. If you leave it blank, it is the effect seen so "
        "far.",
        optional=True,
        asked_if=_HAS_A_STOPPING_RULE,
    ),
    Field(
        f"{_STOPPING}.drop_futile_arms",
        "Drop futile arms by plan",
        "tick",
        hint="With several treatments. An interim names the arms, and a statistician confirms.",
        asked_if=_HAS_A_STOPPING_RULE,
    ),
    Field(
        "design.analysis.planned_arms",
        "Most arms that the trial may ever have",
        "number",
        hint="Give this to be able to add an arm later. Count the control, and any that may be "
        "dropped. A stopping rule keeps alpha for them all.",
        optional=True,
    ),
    Field(
        "design.analysis.margin",
        "Non-inferiority margin",
        "number",
        hint="How much worse than the control an arm may be. For a ratio, give the worst "
        "acceptable ratio, such as 1.3. For a risk difference, 0.1 is 10 points.",
        optional=True,
        asked_if=HAS_AN_OUTCOME,
    ),
]


def settings_in(values: Values) -> Values:
    """Give all of a protocol but its design. Questions that were left unanswered are left out."""
    settings = {}
    for field in NAMING_FIELDS + CONDUCT_FIELDS:
        if values.get(field.name):
            settings[field.name] = values[field.name]
    if "practice" in settings:
        settings["practice"] = settings["practice"] == "practice"
    if "blinded" in settings:
        settings["blinded"] = settings["blinded"] == "yes"
    if "eligibility" in settings:
        numbered = enumerate(settings["eligibility"], start=1)
        settings["eligibility"] = {f"q{number}": question for number, question in numbered}
    return settings


def fields_beside_a_file() -> list[Field]:
    """Give the fields for a trial's settings, where a file may have answered any of them."""
    fields = []
    for field in NAMING_FIELDS + CONDUCT_FIELDS:
        if field.name in _MUST_BE_STATED:
            hint = f"{field.hint} Needed unless the file says.".strip()
            field = replace(field, hint=hint, has_alternative=True)
        fields.append(replace(field, optional=True, default=""))
    return fields


def protocol_from(in_file: Values, values: Values) -> Protocol:
    """Give the protocol of a file and a form together. The form's answers go before the file's."""
    settings = in_file | settings_in(values)
    detail = "The file does not say, and this can never be changed. Answer it here."
    refuse_mistakes([Mistake((name,), detail) for name in _MUST_BE_STATED if name not in settings])
    return Protocol.checked(settings)


def design_in(values: Values) -> Values:
    """Give the design that the answers to the form stand for."""
    factors = parse_named_lists(values["design.factors"], ("design", "factors"))
    variables = parse_named_lists(values["design.baseline"], ("design", "baseline"))
    for name, levels in factors.items():
        _require_two_levels("factors", name, levels)
    baseline = {name: _baseline_variable(name, items) for name, items in variables.items()}
    # Sites can be added later, and a variable cannot, so the site is there from the start.
    if not any(names_a_site(name) for name in [*factors, *variables]):
        baseline["site"] = {"type": "site"}

    arms = values["design.arms"]
    _require_one_arm_a_line(arms)
    has_an_outcome = HAS_AN_OUTCOME.holds(values)
    return {
        "arms": arms,
        "factors": factors,
        "baseline": baseline,
        "outcome": more_outcomes_form.outcome_in(values),
        "secondary": more_outcomes_form.secondary_in(values),
        "stages": values["design.stages"],
        "follow_up_stages": values["design.follow_up_stages"] if has_an_outcome else 0,
        "allocation": _allocation_in(values, arms),
        "analysis": _analysis_in(values),
    }


def doubts_about_arms(arms: Sequence[str]) -> list[str]:
    """Warn of a name that could be two arms, or one that combines two treatments."""
    doubtful = [arm for arm in arms if _MAY_JOIN_ARMS.search(arm)]
    return [f"“{arm}” is one arm. If you mean two, give each a line." for arm in doubtful]


def _allocation_in(values: Values, arms: Sequence[str]) -> Values:
    allocation = filled_in_under(values, "design.allocation.")
    ratio = allocation.get("ratio", [])
    if ratio or allocation["objective"] == "fixed":
        if len(ratio) != len(arms):
            place = ("design", "allocation", "ratio")
            raise InvalidInput([Mistake(place, "Give a number for each arm.")])
        allocation["ratio"] = dict(zip(arms, ratio, strict=True))
    return allocation | {"method": "robust"}


def _analysis_in(values: Values) -> Values:
    analysis = filled_in_under(values, "design.analysis.")
    spending = analysis.pop("stopping", _NO_STOPPING_RULE)
    settings = filled_in_under(values, f"{_STOPPING}.")
    for name in settings:
        del analysis[f"stopping.{name}"]
    if spending != _NO_STOPPING_RULE:
        analysis["stopping"] = {"spending": spending, **settings}
    elif settings:
        detail = "Choose a rule, or leave the questions on futility blank."
        raise InvalidInput([Mistake(("design", "analysis", "stopping"), detail)])
    return analysis


def _require_one_arm_a_line(arms: Sequence[str]) -> None:
    mistakes = []
    for arm in arms:
        if _SEPARATES_ARMS.search(arm):
            detail = (
                f"“{arm}” looks like more than one arm. Give each arm a line of its own. If it is "
                "one arm, write its name without that comma, semicolon or “vs”."
            )
            mistakes.append(Mistake(("design", "arms"), detail))
    refuse_mistakes(mistakes)


def _baseline_variable(name: str, items: Sequence[str]) -> Values:
    """Read what stood between a line's commas, as levels or as a number with its limits."""
    text = ", ".join(items).lower()
    if not re.match(r"number\b", text):
        _require_two_levels("baseline", name, items)
        return {"levels": items}
    match = _NUMBER_VARIABLE.fullmatch(text)
    if not match:
        detail = f"Write {name}: number, or with its limits, as in {name}: number from 0 to 100."
        raise InvalidInput([Mistake(("design", "baseline"), detail)])
    least, greatest = match.groups()
    if least is None:
        return {"type": "number"}
    return {"type": "number", "min": float(least), "max": float(greatest)}


def _require_two_levels(design_field: str, name: str, levels: Sequence[str]) -> None:
    if len(levels) < 2:
        detail = f"{name} has only one level. Put commas between its levels."
        raise InvalidInput([Mistake(("design", design_field), detail)])
