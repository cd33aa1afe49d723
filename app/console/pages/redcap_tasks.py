"""Making and removing the link to REDCap, reading from it now, and deciding on its findings."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import yaml

from app.common.errors import RedcapNotLinked
from app.common.permissions import Permission
from app.common.requests.text import choices
from app.common.wording import listed
from app.console.blocks import Action, Block, text_table, warning, warnings
from app.console.fields import Field, Values
from app.console.page import TRIAL_PATH
from app.console.page_request import PageRequest
from app.console.pages.redcap_mapping import meanings_table, outcome_sources, starting_mapping
from app.console.searching import id_in_query
from app.console.task import REASON, FormTask, Result, Review
from app.features.redcap import linking, service
from app.features.redcap.finding import DIFFERENCES
from app.features.redcap.outcome_parts import section_for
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
from app.stats.design.design import Design

_COUNT_LABELS = {
    "records": "Records read",
    "randomized": "Randomized",
    "written_back": "Assignments written to REDCap",
    "outcomes": "New outcomes",
    "not_ready": "Not randomized, as a form is not complete",
    "not_eligible": "Not randomized, as an answer is no",
    "outcomes_waiting": "Outcomes that wait for their form to be complete",
}
_TAKE_OR_KEEP = {"take": "REDCap is right: correct Lagwise", "keep": "Keep what Lagwise has"}


def redcap_link_state(request: PageRequest) -> LinkState | None:
    """Give None if the trial is not linked to REDCap."""
    try:
        return service.get(request.trial_context)
    except RedcapNotLinked:
        return None


class _RedcapTask(FormTask):
    def next_actions(self, result: Result) -> list[Action]:
        return [Action("Back to REDCap's link", self.request.trial_url("redcap"), style="main")]


class ReadRedcap(_RedcapTask):
    path = TRIAL_PATH + "redcap/read"
    title = "Read REDCap now"
    permission = Permission.SYNC_REDCAP
    style = "main"
    changes_the_trial = False

    def confirmation_fields(self) -> Sequence[Field]:
        if service.get(self.request.trial_context).state != "banned":
            return []
        return [Field("ban_lifted", "REDCap's administrator has lifted the ban", "tick")]

    def review(self, values: Values) -> Review:
        # This refuses a trial that is not linked.
        service.get(self.request.trial_context)
        effect = "Records that are ready are randomized, and new outcomes are taken in."
        return Review([Paragraph(effect)], self.title)

    def perform(self, values: Values) -> Result:
        request = self.request
        summary = service.read_now(
            request.trial_context, request.settings, SyncRequest.checked(values)
        )
        return {"message": " ".join(f"{label}: {count}." for label, count in _count_rows(summary))}


class DecideFinding(_RedcapTask):
    path = TRIAL_PATH + "redcap/decide"
    title = "Decide on a finding"
    permission = Permission.ENTER

    @cached_property
    def finding(self) -> RecordFinding:
        return service.get_finding(self.request.trial_context, id_in_query(self.request))

    def confirmation_fields(self) -> Sequence[Field]:
        if self.finding.kind not in DIFFERENCES:
            return [REASON]
        return [Field("take", "Which is right?", "choice", options=_TAKE_OR_KEEP), REASON]

    def review(self, values: Values) -> Review:
        finding = self.finding
        rows = [
            ("Record", finding.record),
            ("Participant", finding.participant or "Not randomized"),
        ]
        if finding.site:
            rows.append(("Site", finding.site))
        if finding.outcome:
            rows.append(("Outcome", self.request.trial.design.outcome_label(finding.outcome)))
        if finding.kind in DIFFERENCES:
            effect = "Check the source. The treatment does not change, whichever is right."
        else:
            effect = "It stays hidden for as long as it stands. Nothing is changed in REDCap."
        return Review([Facts(rows), warning(finding.detail), Paragraph(effect)], "Confirm")

    def perform(self, values: Values) -> Result:
        redcap_is_right = values.get("take") == "take"
        decision = {"finding": self.finding.id, "take": redcap_is_right, "reason": values["reason"]}
        service.decide(self.request.trial_context, Decision.checked(decision))
        if redcap_is_right:
            return {"message": "Lagwise now has REDCap's value."}
        return {"message": "The finding is closed. Correct REDCap if it is wrong."}


class LinkRedcap(_RedcapTask):
    path = TRIAL_PATH + "redcap/link"
    title = "Set up the link"
    permission = Permission.CONNECT
    intro = "You will see what the link would do before it is made."

    def fields(self) -> Sequence[Field]:
        existing = redcap_link_state(self.request)
        hint = "In YAML or JSON. Put the name of REDCap's variable after each “field:”."
        if existing:
            url = existing.url
            hint += _unmapped_hint(existing, self.request.trial.design)
            mapping = existing.mapping.model_dump(exclude_defaults=True)
        else:
            url = ""
            mapping = starting_mapping(self.request.trial)
        return [
            Field("url", "The API's URL", hint="It ends in /api/.", default=url),
            Field(
                "token",
                "API token",
                "secret",
                hint="It is never shown again.",
                optional=existing is not None,
            ),
            Field(
                "mapping",
                "Mapping",
                "document",
                hint=hint,
                default=yaml.safe_dump(mapping, sort_keys=False, allow_unicode=True),
            ),
        ]

    def review(self, values: Values) -> Review:
        request = self.request
        design = request.trial.design
        link_request = _link_request(values)
        check = linking.check_link(request.trial_context, request.settings, link_request)
        blocks: list[Block] = [Facts([("Project", f"{check.title} (number {check.project})")])]
        blocks += outcome_sources(link_request.mapping, design)
        if check.meanings:
            blocks.append(meanings_table(check.meanings, link_request.mapping, design))
        if check.groups:
            rows = [[group, site or "No site"] for group, site in check.groups.items()]
            blocks.append(text_table(["Data access group", "Site"], rows))
        blocks += [Heading("What the first read will do"), Facts(_count_rows(check.would))]
        if check.to_randomize:
            records = choices(check.to_randomize)
            blocks.append(warning(f"These records are randomized at once, for good: {records}."))
        blocks += warnings(check.notices + check.problems)
        return Review(blocks, "Link the project")

    def perform(self, values: Values) -> Result:
        request = self.request
        new_link, _ = linking.link(request.trial_context, request.settings, _link_request(values))
        trigger_url = new_link.trigger_url
        # It is only a path if the service has not been told its public address.
        if trigger_url.startswith("/"):
            trigger_url = str(request.http.base_url.replace(path="")) + trigger_url
        advice = "For reads within seconds of a save, give REDCap this as the Data Entry Trigger:"
        return {"message": "The project is linked.", "notices": f"{advice} {trigger_url}"}


class UnlinkRedcap(_RedcapTask):
    path = TRIAL_PATH + "redcap/unlink"
    title = "Remove the link"
    permission = Permission.CONNECT

    def review(self, values: Values) -> Review:
        redcap = service.get(self.request.trial_context)
        effect = "Its records are no longer randomized, and its outcomes no longer fetched."
        return Review([Facts([("Project", redcap.title)]), Paragraph(effect)], self.title)

    def perform(self, values: Values) -> Result:
        linking.unlink(self.request.trial_context)
        return {"message": "The link is removed. Have its token deleted in REDCap too."}


def _link_request(values: Values) -> LinkRequest:
    mapping = parse_document(values["mapping"].encode(errors="replace"), Path("mapping"))
    return LinkRequest.checked(values | {"mapping": mapping})


def _unmapped_hint(link: LinkState, design: Design) -> str:
    """Say where in the mapping each outcome that it lacks would go."""
    places = [f"“{name}” under “{section_for(design, name)}:”" for name in link.unmapped_outcomes]
    if not places:
        return ""
    return f" To fetch what it now leaves out, add {listed(places)}."


def _count_rows(summary: SyncSummary) -> list[tuple[str, str]]:
    """Give the number of records read, and each other count that is not zero."""
    return [
        (_COUNT_LABELS[name], f"{count:,}") for name, count in summary if count or name == "records"
    ]
