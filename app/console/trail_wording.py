"""The audit trail's entries as sentences. They use only the fields that the reader may see."""

from collections.abc import Sequence
from datetime import date, datetime

from app.common.wording import counted, listed
from app.console import wording
from app.console.blocks import table_from_dicts
from app.console.page_request import PageRequest
from app.console.participant_record import record_link
from app.console.visits import visit_title
from app.features.audit.schemas import ShownEntry
from app.formats.documents.document import Table
from app.stats.design.design import Design
from app.trial.amendment import Amendment
from app.trial.measurement import outcome_in
from app.trial.trail.chain import Action, Fields

ACTION_LABELS: dict[Action, str] = {
    "participant-enrolled": "Randomized",
    "outcome-recorded": "Outcome recorded",
    "outcome-corrected": "Outcome corrected",
    "outcome-retracted": "Outcome taken back",
    "baseline-corrected": "Baseline details corrected",
    "site-corrected": "Site changed",
    "status-changed": "Status changed",
    "deviation-recorded": "Deviation recorded",
    "deviation-corrected": "Deviation corrected",
    "screening-counted": "People screened counted",
    "participant-unblinded": "Unblinded in an emergency",
    "unblinded-read": "Unblinded data read",
    "kit-replaced": "Kit replaced",
    "kits-loaded": "Kits loaded",
    "kits-moved": "Kits moved",
    "kits-damaged": "Kits marked as damaged",
    "kits-quarantined": "Kits put in quarantine",
    "kits-released": "Quarantine lifted",
    "kits-dated": "Date of expiry filled in",
    "replacement-refused": "Replacement of a kit refused",
    "arrival-confirmed": "Placed in its stage after a restore",
    "trial-created": "Trial created",
    "sites-added": "Sites added",
    "trial-amended": "Trial amended",
    "stage-closed": "Stage closed",
    "trial-paused": "Enrolment paused",
    "trial-resumed": "Enrolment resumed",
    "site-paused": "One site paused",
    "site-resumed": "One site resumed",
    "trial-stopped": "Enrolment stopped for good",
    "trial-restored": "Restored from a backup",
    "trial-completed": "Trial completed",
    "connection-changed": "Connection to another system",
}
_DONE_TO_A_VALUE: dict[Action, str] = {
    "outcome-recorded": "recorded",
    "outcome-corrected": "corrected",
    "outcome-retracted": "taken back",
}
_ORIGINS = {"imported": "Imported from another system", "recovered": "Taken in after a restore"}
_WHY_A_STAGE_CLOSED = {
    "when_full": "as it was full",
    "manual": "by hand",
    "calendar": "by the calendar",
    "import": "in another system",
    "recovery": "again after a restore",
    "amendment": "as the arms changed",
}


def entries_table(
    request: PageRequest, entries: Sequence[ShownEntry], *, with_participants: bool
) -> Table:
    rows = []
    for entry in entries:
        row = {
            "Entry": str(entry.number),
            "When": request.format_time(entry.at),
            "By": entry.actor.in_words,
        }
        if with_participants:
            row["Participant"] = (
                record_link(request, entry.participant) if entry.participant else ""
            )
        row["What happened"] = _describe_entry(request, entry)
        rows.append(row)
    return table_from_dicts(rows)


def _describe_entry(request: PageRequest, entry: ShownEntry) -> str:
    design = request.trial.design
    text = ACTION_LABELS[entry.action]
    if entry.action in _DONE_TO_A_VALUE and design.named_outcomes:
        text = (
            f"{visit_title(design, outcome_in(entry.new or {}))} {_DONE_TO_A_VALUE[entry.action]}"
        )
    particulars = _particulars(request, entry)
    if particulars is not None:
        text += f": {particulars}"
    if not entry.reason:
        return f"{text}."
    lead = "What happened" if entry.action == "deviation-recorded" else "Reason"
    return f"{text}. {lead}: {entry.reason}"


def _particulars(request: PageRequest, entry: ShownEntry) -> str | None:
    """Give what follows the action's label, or None if the label says it all."""
    design = request.trial.design
    old = entry.old or {}
    new = entry.new or {}
    match entry.action:
        case "participant-enrolled":
            return _describe_enrolment(design, entry.site, new)
        case "outcome-recorded":
            outcome = _describe_outcome(request, new)
            return f"{outcome}, too late for the report" if new["late"] else outcome
        case "outcome-corrected":
            return f"from {_describe_outcome(request, old)} to {_describe_outcome(request, new)}"
        case "outcome-retracted":
            if design.outcome_named(outcome_in(old)).kind.is_followed:
                return f"every report, of which the last was {_describe_outcome(request, old)}"
            return f"it was {_describe_outcome(request, old)}"
        case "baseline-corrected":
            return _describe_corrections(old["covariates"], new["covariates"])
        case "site-corrected":
            return f"from {old['site'] or 'none'} to {new['site']}"
        case "status-changed":
            status = wording.PARTICIPANT_STATUSES[new["status"]].lower()
            return f"{status}, {new['same_as']}" if new["same_as"] else status
        case "deviation-recorded":
            return f"{new['id']}, which {_effect_of_deviation(new)}"
        case "deviation-corrected":
            if new["retracted"]:
                return f"{new['id']} is taken back"
            stands_again = "stands again, and " if old["retracted"] else "now "
            return f"{new['id']} {stands_again}{_effect_of_deviation(new)}"
        case "screening-counted":
            return _describe_screening(entry.site, new)
        case "unblinded-read":
            return str(new["shown"])
        case "kit-replaced":
            return f"{new['kit']} in place of {old['kit'] or 'none'}"
        case "kits-loaded" | "kits-damaged" | "kits-quarantined" | "kits-released" | "kits-dated":
            return counted(new["count"], "kit")
        case "kits-moved":
            return f"{counted(new['count'], 'kit')} to {new['site'] or 'the depot'}"
        case "replacement-refused":
            return f"kits were short at {new['site'] or 'the site'}"
        case "arrival-confirmed":
            what = design.outcome_label(new["outcome"]) if "outcome" in new else new["what"]
            return f"their {what} had first come in stage {new['stage']}"
        case "site-paused" | "site-resumed":
            return str(new["site"])
        case "sites-added":
            return listed(new["sites"])
        case "connection-changed":
            return _describe_connection(new)
        case "trial-amended":
            return _describe_amendment(design, new)
        case "stage-closed":
            return f"stage {new['stage']}, {_WHY_A_STAGE_CLOSED[new['trigger']]}"
        case _:
            return None


def _describe_enrolment(design: Design, site: str | None, new: Fields) -> str:
    at_site = f", at {site}" if site else ""
    parts = [f"number {new['sequence']}, in stage {new['stage']}{at_site}"]
    parts += [f"{label} {value}" for label, value in wording.covariate_rows(new["covariates"])]
    if "eligibility" in new:
        parts.append("every eligibility question answered yes")
    if "arm" in new:
        parts.append(f"arm {design.label(new['arm'])}")
    if new.get("kit"):
        parts.append(f"kit {new['kit']}")
    if new["origin"] in _ORIGINS:
        parts.append(_ORIGINS[new["origin"]].lower())
    return "; ".join(parts)


def _describe_outcome(request: PageRequest, outcome: Fields) -> str:
    design = request.trial.design.of_outcome(outcome_in(outcome))
    value = wording.outcome_value(design, outcome["value"], outcome.get("days"))
    if design.outcome.kind.is_followed:
        value = wording.mid_sentence(value)
    if "observed_on" in outcome:
        measured = date.fromisoformat(outcome["observed_on"])
    elif outcome["observed_at"]:
        measured = datetime.fromisoformat(outcome["observed_at"])
    else:
        return value
    return f"{value} ({wording.dated(design)} {request.format_day(measured)})"


def _effect_of_deviation(new: Fields) -> str:
    verb = "leaves them out of" if new["excludes"] else "does not leave them out of"
    return f"{verb} the per-protocol analysis"


def _describe_screening(site: str | None, new: Fields) -> str:
    text = (
        f"{new['not_eligible']:,} not eligible, {new['declined']:,} declined and "
        f"{new['other']:,} not randomized for another reason"
    )
    return f"at {site}, {text}" if site else text


def _describe_connection(new: Fields) -> str:
    details = new["details"]
    if new["change"] == "value-declined":
        about = f"“{details['outcome']}” in " if details.get("outcome") else ""
        return f"a finding about {about}the record {details['record']} of REDCap was declined"
    openings = {
        "webhook": "a webhook to",
        "email": "e-mail to an address at",
        "redcap": f"the link to project {details.get('project')} of REDCap at",
    }
    text = f"{openings[new['connection']]} {details['host']} was {new['change']}"
    if "events" in details:
        text += f", for when {wording.list_events(details['events'])}"
    return text


def _describe_corrections(old: Fields, new: Fields) -> str:
    return listed(
        f"{name} from {wording.format_value(old.get(name))} to {wording.format_value(value)}"
        for name, value in new.items()
        if value != old.get(name)
    )


def _describe_amendment(design: Design, new: Fields) -> str:
    parts = [f"amendment {new['id']}"]
    if new["stages"]:
        parts.append(f"stages of {listed(str(size) for size in new['stages'])}")
    if new["follow_up_stages"] is not None:
        parts.append(counted(new["follow_up_stages"], "follow-up stage"))
    if new["stage_ends"]:
        parts.append("new dates for the stages")
    for name, levels in new["add_levels"].items():
        parts.append(f"{name} gains {listed(levels)}")
    for name in new.get("add_secondary", ()):
        parts.append(f"{visit_title(design, name)} is added")
    amendment = Amendment.model_construct(**new)
    if amendment.eligibility is not None:
        questions = listed(f"“{question}”" for question in amendment.eligibility.values())
        parts.append(f"the eligibility questions are now {questions or 'none'}")
    if amendment.planned_events:
        parts.append(counted(amendment.planned_events, "planned event"))
    for arm in amendment.dropped:
        parts.append(f"{design.label(arm)} is dropped{' by plan' if amendment.by_plan else ''}")
    if amendment.add_arm:
        share = f", with a share of {amendment.arm_share}" if amendment.arm_share else ""
        parts.append(f"the arm {design.label(amendment.add_arm)} is added{share}")
    if amendment.risks_the_error_rate:
        parts.append("made after results had been read")
    elif amendment.results_read and amendment.by_plan:
        parts.append("results had been read, but a drop by plan puts no error rate at risk")
    elif amendment.results_read:
        parts.append("results had been read, but adding outcomes puts no error rate at risk")
    return "; ".join(parts)
