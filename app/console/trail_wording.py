"""The trail's entries as sentences. They use only the fields that the reader may see."""

from collections.abc import Callable, Sequence
from datetime import datetime

from app.common.wording import counted, listed
from app.console import wording
from app.console.blocks import Link, worded_table
from app.console.visit import Visit
from app.features.audit.schemas import ShownEntry
from app.formats.documents.document import Table
from app.stats.design.design import Design
from app.storage.ledger.chain import Action, Fields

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


def entries_table(visit: Visit, entries: Sequence[ShownEntry], *, named: bool) -> Table:
    """`named` adds a column for the participant."""

    def row(entry: ShownEntry) -> list[str]:
        whom = entry.participant or ""
        link = whom and Link(whom, visit.url("participant", id=whom))
        what = sentence(visit, entry)
        return [str(entry.number), visit.time(entry.at), entry.actor.name, *[link] * named, what]

    headings = ["Entry", "When", "By", *["Participant"] * named, "What happened"]
    return worded_table(headings, list(map(row, entries)))


def sentence(visit: Visit, entry: ShownEntry) -> str:
    design, old, new = visit.trial.design, entry.old or {}, entry.new or {}

    def outcome(side: Fields) -> str:
        measured = side["observed_at"] and visit.day(datetime.fromisoformat(side["observed_at"]))
        return wording.outcome_value(design, side["value"]) + f" (measured on {measured})" * bool(
            measured
        )

    def kits() -> str:
        return counted(new["count"], "kit")

    particulars: dict[str, Callable[[], str]] = {
        "participant-enrolled": lambda: _enrolment(design, entry.site, new),
        "outcome-recorded": lambda: outcome(new) + ", too late for the report" * new["late"],
        "outcome-corrected": lambda: f"from {outcome(old)} to {outcome(new)}",
        "outcome-retracted": lambda: f"it was {outcome(old)}",
        "baseline-corrected": lambda: _corrections(old["covariates"], new["covariates"]),
        "site-corrected": lambda: f"from {old['site'] or 'none'} to {new['site']}",
        "status-changed": lambda: (
            wording.STATUSES[new["status"]].lower() + f", {new['same_as']}" * bool(new["same_as"])
        ),
        "unblinded-read": lambda: new["shown"],
        "kit-replaced": lambda: f"{new['kit']} in place of {old['kit'] or 'none'}",
        "kits-loaded": kits,
        "kits-moved": lambda: f"{kits()} to {new['site'] or 'the depot'}",
        "kits-damaged": kits,
        "sites-added": lambda: listed(new["sites"]),
        "connection-changed": lambda: _connection(new),
        "trial-amended": lambda: _amendment(design, new),
        "stage-closed": lambda: f"stage {new['stage']}, {_TRIGGERS[new['trigger']]}",
    }
    said = particulars.get(entry.action, str)()
    reason = f" Reason: {entry.reason}" * bool(entry.reason)
    return f"{ACTIONS[entry.action]}{f': {said}' * bool(said)}.{reason}"


def _enrolment(design: Design, site: str | None, new: Fields) -> str:
    parts = [f"number {new['sequence']}, in stage {new['stage']}" + f", at {site}" * bool(site)]
    parts += [f"{name} {value}" for name, value in wording.details(new["covariates"])]
    parts += ["every eligibility question answered yes"] * ("eligibility" in new)
    parts += [f"arm {design.label(new['arm'])}"] if "arm" in new else []
    parts += [f"kit {new['kit']}"] if new.get("kit") else []
    parts += [_ORIGINS[new["origin"]].lower()] if new["origin"] in _ORIGINS else []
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
    parts += ["new dates for the stages"] * bool(new["stage_ends"])
    parts += [f"{name} gains {listed(levels)}" for name, levels in new["add_levels"].items()]
    parts += [f"{design.label(new['drop_arm'])} is dropped"] if new["drop_arm"] else []
    return "; ".join([*parts, *["made after results had been read"] * new["results_read"]])
