"""The trail's entries as sentences. They use only the fields that the reader may see."""

from collections.abc import Callable, Sequence
from datetime import date, datetime

from app.common.wording import counted, listed
from app.console import wording
from app.console.blocks import Link, table_of
from app.console.page_request import PageRequest
from app.features.audit.schemas import ShownEntry
from app.formats.documents.document import Table
from app.stats.design.design import Design
from app.trial.trail.chain import Action, Fields

ACTIONS: dict[Action, str] = {
    "participant-enrolled": "Randomized",
    "outcome-recorded": "Outcome recorded",
    "outcome-corrected": "Outcome corrected",
    "outcome-retracted": "Outcome taken back",
    "baseline-corrected": "Baseline details corrected",
    "site-corrected": "Site changed",
    "status-changed": "Status changed",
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
    "trial-stopped": "Enrolment stopped for good",
    "trial-restored": "Restored from a backup",
    "trial-completed": "Trial completed",
    "connection-changed": "Connection to another system",
}
_ORIGINS = {"imported": "Imported from another system", "recovered": "Taken in after a restore"}
_TRIGGERS = {
    "when_full": "as it was full",
    "manual": "by hand",
    "calendar": "by the calendar",
    "import": "in another system",
    "recovery": "again after a restore",
    "amendment": "as an arm was dropped",
}


def entries_table(visit: PageRequest, entries: Sequence[ShownEntry], *, named: bool) -> Table:
    """`named` adds a column for the participant."""

    def row(entry: ShownEntry) -> dict[str, str]:
        cells = {"Entry": str(entry.number), "When": visit.time(entry.at), "By": entry.actor.name}
        if named:
            whom = entry.participant or ""
            cells["Participant"] = whom and Link(whom, visit.url("participant", id=whom))
        cells["What happened"] = sentence(visit, entry)
        return cells

    return table_of(list(map(row, entries)))


def sentence(visit: PageRequest, entry: ShownEntry) -> str:
    design, old, new = visit.trial.design, entry.old or {}, entry.new or {}

    def outcome(side: Fields) -> str:
        value = wording.outcome_value(design, side["value"])
        if "observed_on" in side:
            return f"{value} (measured on {visit.day(date.fromisoformat(side['observed_on']))})"
        if side["observed_at"]:
            return f"{value} (measured on {visit.day(datetime.fromisoformat(side['observed_at']))})"
        return value

    def recorded() -> str:
        return f"{outcome(new)}, too late for the report" if new["late"] else outcome(new)

    def status() -> str:
        words = wording.STATUSES[new["status"]].lower()
        return f"{words}, {new['same_as']}" if new["same_as"] else words

    def kits() -> str:
        return counted(new["count"], "kit")

    particulars: dict[str, Callable[[], str]] = {
        "participant-enrolled": lambda: _enrolment(design, entry.site, new),
        "outcome-recorded": recorded,
        "outcome-corrected": lambda: f"from {outcome(old)} to {outcome(new)}",
        "outcome-retracted": lambda: f"it was {outcome(old)}",
        "baseline-corrected": lambda: _corrections(old["covariates"], new["covariates"]),
        "site-corrected": lambda: f"from {old['site'] or 'none'} to {new['site']}",
        "status-changed": status,
        "unblinded-read": lambda: new["shown"],
        "kit-replaced": lambda: f"{new['kit']} in place of {old['kit'] or 'none'}",
        "kits-loaded": kits,
        "kits-moved": lambda: f"{kits()} to {new['site'] or 'the depot'}",
        "kits-damaged": kits,
        "kits-quarantined": kits,
        "kits-released": kits,
        "kits-dated": kits,
        "replacement-refused": lambda: f"kits were short at {new['site'] or 'the site'}",
        "arrival-confirmed": lambda: f"their {new['what']} had first come in stage {new['stage']}",
        "sites-added": lambda: listed(new["sites"]),
        "connection-changed": lambda: _connection(new),
        "trial-amended": lambda: _amendment(design, new),
        "stage-closed": lambda: f"stage {new['stage']}, {_TRIGGERS[new['trigger']]}",
    }
    said = ACTIONS[entry.action]
    if entry.action in particulars:
        said += f": {particulars[entry.action]()}"
    return f"{said}. Reason: {entry.reason}" if entry.reason else f"{said}."


def _enrolment(design: Design, site: str | None, new: Fields) -> str:
    where = f", at {site}" if site else ""
    parts = [f"number {new['sequence']}, in stage {new['stage']}{where}"]
    parts += [f"{name} {value}" for name, value in wording.details(new["covariates"])]
    if "eligibility" in new:
        parts.append("every eligibility question answered yes")
    if "arm" in new:
        parts.append(f"arm {design.label(new['arm'])}")
    if new.get("kit"):
        parts.append(f"kit {new['kit']}")
    if new["origin"] in _ORIGINS:
        parts.append(_ORIGINS[new["origin"]].lower())
    return "; ".join(parts)


def _connection(new: Fields) -> str:
    details = new["details"]
    if new["change"] == "value-declined":
        return f"a finding about the record {details['record']} of REDCap was declined"
    what = {
        "webhook": "a webhook to",
        "email": "e-mail to an address at",
        "redcap": f"the link to project {details.get('project')} of REDCap at",
    }
    events = f", for when {wording.events_named(details['events'])}" if "events" in details else ""
    return f"{what[new['connection']]} {details['host']} was {new['change']}{events}"


def _corrections(old: Fields, new: Fields) -> str:
    return listed(
        f"{name} from {wording.value_of(old.get(name))} to {wording.value_of(value)}"
        for name, value in new.items()
        if value != old.get(name)
    )


def _amendment(design: Design, new: Fields) -> str:
    parts = [f"amendment {new['id']}"]
    parts += [f"stages of {listed(map(str, new['stages']))}"] if new["stages"] else []
    if new["follow_up_stages"] is not None:
        parts.append(counted(new["follow_up_stages"], "follow-up stage"))
    if new["stage_ends"]:
        parts.append("new dates for the stages")
    parts += [f"{name} gains {listed(levels)}" for name, levels in new["add_levels"].items()]
    parts += [f"{design.label(new['drop_arm'])} is dropped"] if new["drop_arm"] else []
    if new["results_read"]:
        parts.append("made after results had been read")
    return "; ".join(parts)
