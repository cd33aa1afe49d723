"""Putting each finding in words for a coordinator. No logic depends on these words."""

from app.common.requests.text import choices
from app.features.redcap.finding import FindingCode, RedcapFinding
from app.features.redcap.outcome_parts import outcome_words
from app.stats.design.design import Design
from app.trial.trail.chain import Fields

_SAME_ID = (
    "Someone with this id is randomized, but nothing shows that this record is theirs. If it is "
    "another person's, give it another id."
)
_RANDOMIZED_LATER = (
    "This record is randomized by itself as soon as that has passed. If the person is no longer "
    "there, set their form back to Incomplete."
)
_NOT_WRITTEN = (
    "REDCap does not show what this participant is to be given. Go by their record here. Writing "
    "it is tried again."
)
_FIELD_HOLDS = "The field {field} holds {value}."

_TEMPLATES: dict[FindingCode, str] = {
    "outcome-differs": "The {outcome} is {theirs} in REDCap, and {ours} here.",
    "outcome-date-differs": "The {outcome} is dated {their_date} in REDCap, and {our_date} here.",
    "outcome-gone": "The {outcome} is gone from REDCap, and is {ours} here.",
    "outcome-superseded": (
        "The {outcome} is {theirs} in REDCap, but that value was corrected or taken back here."
    ),
    "outcome-like-missing-code": (
        "The {outcome} is {theirs} in REDCap. That often stands for a missing value."
    ),
    "outcome-far": "The {outcome} is {theirs} in REDCap, which is far from other participants'.",
    "outcome-in-future": "The {outcome} is {theirs} in REDCap, but its date is in the future.",
    "outcome-before-randomization": (
        "The {outcome} is {theirs} in REDCap, but its date is before the randomization."
    ),
    "report-contradicts": (
        "REDCap reports {theirs}, which contradicts {ours} here. If REDCap is right, take its "
        "report, which corrects those that it contradicts. If not, correct it in REDCap."
    ),
    "report-gone": (
        "REDCap's last report is {theirs}, but the last here is {ours}. If that was taken back in "
        "REDCap, take REDCap's. If it came here another way, keep it."
    ),
    "baseline-differs": "At baseline, {differences}",
    "site-differs": "The site is {theirs} in REDCap, and {ours} here.",
    "not-written": _NOT_WRITTEN,
    "write-locked": _NOT_WRITTEN + " Its form is locked. Unlock it.",
    "write-not-allowed": (
        _NOT_WRITTEN + " Lagwise may not write to REDCap. Ask the statistician to give its REDCap "
        "user the API Import right."
    ),
    "write-refused": (
        _NOT_WRITTEN + " REDCap refused the values. Ask the statistician to check that the fields "
        "do not repeat, and are not those of REDCap's own randomization."
    ),
    "values-conflict": (
        "The field {field} is filled in more than once, with different values. Correct the wrong "
        "one, or ask the statistician to say in the link which one counts."
    ),
    "value-not-mapped": (
        _FIELD_HOLDS + " Correct it, or ask the statistician to say in the link what that means."
    ),
    "not-a-number": _FIELD_HOLDS + " Give a plain number.",
    "outcome-unusable": (
        _FIELD_HOLDS
        + " {explanation} If it means no outcome, ask the statistician to add it to the "
        "link's missing values."
    ),
    "date-unusable": _FIELD_HOLDS + " Give a date such as 2026-04-03.",
    "days-unusable": _FIELD_HOLDS + " Give the days from randomization, as a plain number.",
    "report-without-time": (
        "The {outcome} is filled in, but the field {field} does not say how long they were "
        "followed, so the report is not taken. Fill that in."
    ),
    "report-unusable": "The field {field} gives no report that can be used. {explanation}",
    "reports-conflict": (
        "REDCap reports both {one_report} and {other_report}, which cannot both be true, so "
        "neither is taken. Correct the wrong one."
    ),
    "event-date-without-event": (
        _FIELD_HOLDS + " But the status does not say that the event happened. Correct the status, "
        "or clear this date."
    ),
    "instance-not-chosen": (
        "The field {field} is on a form or in an event that repeats, so no outcome is taken from "
        "it. Ask the statistician to say in the link which instance counts."
    ),
    "group-not-matched": (
        "Its data access group, {value}, matches no site of the trial. Move it to the right "
        "group, or ask the statistician to say in the link which site that group is."
    ),
    "redcap-arm-not-linked": (
        "It is in REDCap's arm {arm}, where the link does not read the field {field}. Ask the "
        "statistician to give the link an event for that arm."
    ),
    "forms-incomplete": "It waits for {forms} to be marked Complete.",
    "unanswered": (
        "Its forms are complete, but it has no answer in {fields}, or one that counts as missing."
    ),
    "no-kits": "Its site lacks kits. " + _RANDOMIZED_LATER,
    "paused": "Enrolment is paused. " + _RANDOMIZED_LATER,
    "site-paused": "Enrolment is paused at its site. " + _RANDOMIZED_LATER,
    "question-not-mapped": (
        "An amendment has added to the eligibility questions, and the link does not say which "
        "field answers {questions}. The record waits until the statistician changes the link."
    ),
    "failed-former-question": (
        "It has a no in {fields}, for a question that an amendment has removed, so it is not "
        "randomized unasked. If the person is still to join, hide this finding, and the next read "
        "randomizes it."
    ),
    "enrolment-ended": "Enrolment has ended, so this record is not randomized.",
    "ready-before-extension": (
        "This record was ready while enrolment had ended, so it is not randomized unasked. If the "
        "person is still to join, hide this finding, and the next read randomizes it."
    ),
    "unknown-assignment": (
        "REDCap shows an assignment that Lagwise has no record of, so this record is not "
        "randomized. If it was lost in a restore, or its id was changed, tell the statistician. If "
        "it was typed in by mistake, clear it."
    ),
    "outcome-without-assignment": (
        "It has a value for the {outcome}, but was never randomized, and is not now. Check its id. "
        "If the value was entered by mistake, clear it."
    ),
    "id-taken": (
        "Its id is taken by the record {record}; letter case does not count. If this is someone "
        "else, give them another id. If that record was renamed, rename it back."
    ),
    "id-in-doubt": _SAME_ID + " If not, complete its forms, with consent.",
    "id-similar": (
        "Its id is very like {ids}, so it is not randomized. If this is someone else, hide this "
        "finding, and the next read randomizes it."
    ),
    "refused": "{subject} cannot be used. {explanation}",
    "id-changed": "It was randomized as {id}. Put that id back.",
    "now-ineligible": (
        "This participant is randomized, but the answer in {fields} now rules them out. Correct "
        "it, or record a withdrawal, a death or a wrong enrolment."
    ),
    "assignment-differs": (
        "The field {field} is not what Lagwise assigned. Check what this participant was given. "
        "Then clear it, and it is written again."
    ),
    "outcome-form-incomplete": (
        "The form of the {outcome} is no longer complete, so a change would be missed."
    ),
    "duplicate": "{explanation}",
    "record-gone": (
        "This participant's record is gone from REDCap, so no outcome can come from it. If it was "
        "renamed, give it its name back."
    ),
}


def finding_words(finding: RedcapFinding, design: Design) -> str:
    template = _TEMPLATES[finding.code]
    outcome = outcome_words(design, finding.outcome_name)
    sentences = []
    if finding.facts.get("id_in_doubt"):
        sentences.append(f"{_SAME_ID} Deciding here says that it is theirs.")
    # A field's name is not enough, since one field can hold several outcomes, each in its event.
    if finding.outcome is not None and design.named_outcomes and "{outcome}" not in template:
        sentences.append(f"This is about the {outcome}.")
    sentences.append(template.format_map(_template_values(finding) | {"outcome": outcome}))
    if place := _place_words(finding.facts):
        sentences.append(f"Look in {place}.")
    if hidden := finding.facts.get("may_be_hidden"):
        sentences.append(
            f"If REDCap does not ask {choices(hidden)} for this person, ask the statistician to "
            "say in the link what a blank there means."
        )
    return " ".join(sentences)


def _template_values(finding: RedcapFinding) -> dict[str, str]:
    """Give the text for each gap in the finding's template."""
    facts = finding.facts
    parts = {name: _value_words(value) for name, value in facts.items()}
    parts["explanation"] = finding.explanation
    if finding.kind == "outcome":
        our_value, our_time, *_ = finding.ours
        their_value, their_time, *_ = finding.theirs
        parts["ours"] = _value_words(facts.get("our_report", our_value))
        parts["theirs"] = _value_words(facts.get("their_report", their_value))
        parts["our_date"] = facts.get("our_day") or our_time
        parts["their_date"] = facts.get("their_day") or their_time
    elif finding.kind == "site":
        parts["ours"] = _value_words(finding.ours)
        parts["theirs"] = _value_words(finding.theirs)
    elif finding.kind == "baseline":
        parts["differences"] = _baseline_differences(finding.ours, finding.theirs)
    elif finding.code == "redcap-arm-not-linked":
        # This is the number of an arm, so it goes without quotes.
        parts["arm"] = facts["arm"]
    elif finding.code == "refused":
        parts["subject"] = _what_was_refused(facts["place"])
    return parts


def _place_words(facts: Fields) -> str:
    """Name the event and the instance that hold a report, if there are any."""
    parts = []
    if "instance" in facts:
        parts.append(f"instance {facts['instance']}")
    if "event" in facts:
        parts.append(f"the event {facts['event']!r}")
    return " of ".join(parts)


def _baseline_differences(ours: Fields, theirs: Fields) -> str:
    return " Also, ".join(
        f"{name} is {_value_words(value)} in REDCap, and {_value_words(ours[name])} here."
        for name, value in theirs.items()
        if value != ours[name]
    )


def _what_was_refused(place: list[str]) -> str:
    match place:
        case ["id" | "site" as part]:
            return f"Its {part}"
        case ["covariates", name]:
            return f"Its baseline value for {name!r}"
        case _:
            return "This record"


def _value_words(value: str | float | list[str] | None) -> str:
    if value is None:
        return "not known"
    if isinstance(value, str):
        return repr(value)
    if isinstance(value, list):
        return choices(value)
    return f"{value:.15g}"
