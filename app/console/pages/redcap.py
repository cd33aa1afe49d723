"""The link to REDCap: its state, what it has found, and setting it up."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import yaml

from app.common.addresses import host_of
from app.common.errors import RedcapNotLinked
from app.common.permissions import Permission
from app.common.requests.text import choices
from app.console.blocks import Action, Actions, Block, Link, warnings, worded_table
from app.console.design_fields import sought_id
from app.console.fields import Field, Values
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.page_request import PageRequest
from app.console.task import REASON, FormTask, Result, Review
from app.features.redcap import linking, service
from app.features.redcap.finding import DIFFERENCES
from app.features.redcap.mapping import GROUP
from app.features.redcap.schemas import (
    Decision,
    LinkRequest,
    LinkState,
    RecordFinding,
    SyncRequest,
    SyncSummary,
)
from app.formats.design_files import parse_document
from app.formats.documents.document import Facts, Heading, Paragraph
from app.formats.trial_files.export_layout import covariate_names

_STATES = {
    "starting": "The first read is under way.",
    "working": "Working.",
    "failing": "Failing. It keeps trying.",
    "banned": "Stopped.",
    "idle": "The trial is complete, so REDCap is read only when you ask.",
}
_COUNTS = {
    "records": "Records read",
    "randomized": "Randomized",
    "written_back": "Assignments written to REDCap",
    "outcomes": "New outcomes",
    "not_ready": "Not randomized, as a form is not complete",
    "not_eligible": "Not randomized, as an answer is no",
    "outcomes_waiting": "Outcomes that wait for their form to be complete",
}
_TAKE_OR_KEEP = {"take": "REDCap is right: correct Lagwise", "keep": "Keep what Lagwise has"}


def link_state(visit: PageRequest) -> LinkState | None:
    try:
        return service.get(visit.at_trial)
    except RedcapNotLinked:
        return None


def _hint(found: LinkState, visit: PageRequest) -> str:
    """A site must see from its first page that its records are held up."""
    sentences = [_STATES[found.state]]
    if found.sites_without_group:
        sentences.append(f"No record is randomized at {choices(found.sites_without_group)}.")
    elif found.records_without_site and visit.caller.sites is not None:
        sentences.append(f"Records held up with no site: {found.records_without_site:,}.")
    if found.findings:
        sentences.append(f"To look at: {found.findings:,}.")
    return " ".join(sentences)


class RedcapPage(ConsolePage):
    path, title, permission = OF_A_TRIAL + "redcap", "REDCap", Permission.READ_REDCAP

    @classmethod
    def link(cls, visit: PageRequest, **query: str) -> list[Action]:
        """Only whoever can make the link is offered one that is not there."""
        links, found = super().link(visit), link_state(visit)
        if found is None:
            return [replace(x, hint="Not linked.") for x in links if LinkRedcap.link(visit)]
        return [replace(x, hint=_hint(found, visit)) for x in links]

    def show(self) -> Reply:
        visit, found = self.visit, link_state(self.visit)
        if found is None:
            unlinked = Paragraph("This trial is not linked to REDCap. A statistician can link it.")
            return self.screen(unlinked, Actions(LinkRedcap.link(visit)))
        facts = [
            ("Project", f"{found.title} (number {found.project}, at {host_of(found.url)})"),
            ("State", _STATES[found.state]),
            ("Last read", visit.time(found.read_at) if found.read_at else "None yet"),
        ]
        if found.next_read_at:
            facts.append(("Next read", visit.time(found.next_read_at)))
        links = [x for page in (ReadRedcap, LinkRedcap, UnlinkRedcap) for x in page.link(visit)]
        top = (
            *warnings([*filter(None, [found.error]), *found.notices]),
            Facts(facts),
            Actions(links),
        )
        return self.screen(*top, Heading("To look at"), *self._findings())

    def _findings(self) -> list[Block]:
        visit = self.visit
        page = service.list_findings(visit.at_trial, visit.paging)
        if not page.items:
            return [Paragraph("Nothing at your sites.")]
        decides = visit.caller.may(Permission.ENTER)
        headings = ["Record", "Participant", "What was found"]
        if decides:
            headings.append("Action")
        rows = []
        for each in sorted(
            page.items, key=lambda x: (not x.participant, x.kind in DIFFERENCES, x.record)
        ):
            whom = each.participant
            person = Link(whom, visit.url("participant", id=whom)) if whom else "Not randomized"
            row: list[str | Link] = [each.record, person, each.detail]
            if decides:
                verb = "Decide" if each.kind in DIFFERENCES else "Hide"
                row.append(Link(verb, visit.url("redcap/decide", id=each.id)))
            rows.append(row)
        return [worded_table(headings, rows), *self.next_page(page.next)]


class _OfRedcap(FormTask):
    def next_actions(self, result: Result) -> list[Action]:
        return [Action("Back to REDCap's link", self.visit.url("redcap"), style="main")]


class ReadRedcap(_OfRedcap):
    path, title, permission = OF_A_TRIAL + "redcap/read", "Read REDCap now", Permission.SYNC_REDCAP
    style = "main"
    changes_the_trial = False

    def checks(self) -> Sequence[Field]:
        lifted = Field("ban_lifted", "REDCap's administrator has lifted the ban", "tick")
        return [lifted] if service.get(self.visit.at_trial).state == "banned" else []

    def review(self, values: Values) -> Review:
        service.get(self.visit.at_trial)
        what = "Records that are ready are randomized, and new outcomes are taken in."
        return Review([Paragraph(what)], self.title)

    def perform(self, values: Values) -> Result:
        visit = self.visit
        done = service.read_now(visit.at_trial, visit.settings, SyncRequest.checked(values))
        return {"message": " ".join(f"{label}: {count}." for label, count in _counts(done))}


class DecideFinding(_OfRedcap):
    path, title = OF_A_TRIAL + "redcap/decide", "Decide on a finding"
    permission = Permission.ENTER

    @cached_property
    def finding(self) -> RecordFinding:
        return service.get_finding(self.visit.at_trial, sought_id(self.visit, "id"))

    def checks(self) -> Sequence[Field]:
        choice = Field("take", "Which is right?", "choice", options=_TAKE_OR_KEEP)
        return [choice, REASON] if self.finding.kind in DIFFERENCES else [REASON]

    def review(self, values: Values) -> Review:
        found = self.finding
        facts = [("Record", found.record), ("Participant", found.participant or "Not randomized")]
        facts += [("Site", found.site)] if found.site else []
        effect = "It stays hidden for as long as it stands. Nothing is changed in REDCap."
        if found.kind in DIFFERENCES:
            effect = "Check the source. The treatment does not change, whichever is right."
        return Review([Facts(facts), *warnings([found.detail]), Paragraph(effect)], "Confirm")

    def perform(self, values: Values) -> Result:
        take = values.get("take") == "take"
        request = {"finding": self.finding.id, "take": take, "reason": values["reason"]}
        service.decide(self.visit.at_trial, Decision.checked(request))
        kept = "The finding is closed. Correct REDCap if it is wrong."
        return {"message": "Lagwise now has REDCap's value." if take else kept}


class LinkRedcap(_OfRedcap):
    path, title = OF_A_TRIAL + "redcap/link", "Set up the link"
    permission = Permission.CONNECT
    intro = "You will see what the link would do before it is made."

    def fields(self) -> Sequence[Field]:
        old = link_state(self.visit)
        mapping = old.mapping.model_dump(exclude_defaults=True) if old else self._outline()
        return [
            Field("url", "The API's URL", hint="It ends in /api/.", default=old.url if old else ""),
            Field("token", "API token", "secret", "It is never shown again.", optional=bool(old)),
            Field(
                "mapping",
                "Mapping",
                "document",
                "In YAML or JSON. Put the name of REDCap's variable after each “field:”.",
                default=yaml.safe_dump(mapping, sort_keys=False, allow_unicode=True),
            ),
        ]

    def review(self, values: Values) -> Review:
        found = linking.check_link(self.visit.at_trial, self.visit.settings, self._request(values))
        meanings = [
            [place, "; ".join(f"{code} is {x or 'no answer'}" for code, x in codes.items())]
            for place, codes in found.meanings.items()
        ]
        blocks: list[Block] = [Facts([("Project", f"{found.title} (number {found.project})")])]
        if meanings:
            blocks.append(worded_table(["Mapping", "How its codes are read"], meanings))
        if found.groups:
            groups = [[group, site or "No site"] for group, site in found.groups.items()]
            blocks.append(worded_table(["Data access group", "Site"], groups))
        blocks += [Heading("What the first read will do"), Facts(_counts(found.would))]
        if found.to_randomize:
            at_once = (
                f"These records are randomized at once, for good: {choices(found.to_randomize)}."
            )
            blocks += warnings([at_once])
        return Review([*blocks, *warnings([*found.notices, *found.problems])], "Link the project")

    def perform(self, values: Values) -> Result:
        made, _ = linking.link(self.visit.at_trial, self.visit.settings, self._request(values))
        how = "For reads within seconds of a save, give REDCap this as the Data Entry Trigger:"
        url = made.trigger_url
        if url.startswith("/"):
            url = str(self.visit.request.base_url.replace(path="")) + url
        return {"message": "The project is linked.", "notices": f"{how} {url}"}

    def _request(self, values: Values) -> LinkRequest:
        mapping = parse_document(values["mapping"].encode(errors="replace"), Path("mapping"))
        return LinkRequest.checked(values | {"mapping": mapping})

    def _outline(self) -> Values:
        trial = self.visit.trial
        written = "kit" if trial.kits else "sequence" if trial.blinded else "arm"
        outline = {
            "consent": {"field": "consent"},
            "eligibility": {name: {"field": name} for name in trial.eligibility},
            "site": {"field": GROUP} if len(trial.sites) > 1 else None,
            "covariates": {name: {"field": name} for name in covariate_names(trial.design)},
            "outcome": {"field": "outcome"},
            "write_back": {written: {"field": written}},
        }
        return {name: part for name, part in outline.items() if part}


class UnlinkRedcap(_OfRedcap):
    path, title = OF_A_TRIAL + "redcap/unlink", "Remove the link"
    permission = Permission.CONNECT

    def review(self, values: Values) -> Review:
        found = service.get(self.visit.at_trial)
        effect = "Its records are no longer randomized, and its outcomes no longer fetched."
        return Review([Facts([("Project", found.title)]), Paragraph(effect)], self.title)

    def perform(self, values: Values) -> Result:
        linking.unlink(self.visit.at_trial)
        return {"message": "The link is removed. Have its token deleted in REDCap too."}


def _counts(summary: SyncSummary) -> list[tuple[str, str]]:
    shown = ((name, count) for name, count in summary if count or name == "records")
    return [(_COUNTS[name], f"{count:,}") for name, count in shown]
