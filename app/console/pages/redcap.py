"""The page that shows the state of a trial's link to REDCap, and what the link has found."""

from dataclasses import replace

from app.common.addresses import host_of
from app.common.permissions import Permission
from app.common.requests.text import choices
from app.console.blocks import Action, Actions, Block, Link, text_table, warning, warnings
from app.console.page import TRIAL_PATH, ConsolePage, Reply, links_to
from app.console.page_request import PageRequest
from app.console.pages.redcap_mapping import outcome_sources
from app.console.pages.redcap_tasks import LinkRedcap, ReadRedcap, UnlinkRedcap, redcap_link_state
from app.console.participant_record import record_link
from app.features.redcap import service
from app.features.redcap.finding import DIFFERENCES
from app.features.redcap.schemas import LinkState, RecordFinding
from app.formats.documents.document import Facts, Heading, Paragraph

_LINK_STATES = {
    "starting": "The first read is under way.",
    "working": "Working.",
    "failing": "Failing. It keeps trying.",
    "banned": "Stopped.",
    "idle": "The trial is complete, so REDCap is read only when you ask.",
}


class RedcapPage(ConsolePage):
    path = TRIAL_PATH + "redcap"
    title = "REDCap"
    permission = Permission.READ_REDCAP

    @classmethod
    def links(cls, request: PageRequest, **query: str) -> list[Action]:
        """Give the menu's entry. If the trial is not linked, only those who can link it get one."""
        redcap = redcap_link_state(request)
        if redcap is not None:
            hint = _menu_hint(request, redcap)
        elif LinkRedcap.links(request):
            hint = "Not linked."
        else:
            return []
        return [replace(link, hint=hint) for link in super().links(request)]

    def show(self) -> Reply:
        request = self.request
        redcap = redcap_link_state(request)
        if redcap is None:
            unlinked = Paragraph("This trial is not linked to REDCap. A statistician can link it.")
            return self.screen([unlinked, Actions(LinkRedcap.links(request))])
        blocks: list[Block] = []
        if redcap.error:
            blocks.append(warning(redcap.error))
        blocks += [
            *warnings(redcap.notices),
            self._facts(redcap),
            Actions(links_to(request, [ReadRedcap, LinkRedcap, UnlinkRedcap])),
            Heading("To look at"),
            *self._findings(),
        ]
        if sources := outcome_sources(redcap.mapping, request.trial.design):
            blocks += [Heading("Where outcomes are read"), *sources]
        return self.screen(blocks)

    def _facts(self, redcap: LinkState) -> Facts:
        last_read = self.request.format_time(redcap.read_at) if redcap.read_at else "None yet"
        rows = [
            ("Project", f"{redcap.title} (number {redcap.project}, at {host_of(redcap.url)})"),
            ("State", _LINK_STATES[redcap.state]),
            ("Last read", last_read),
        ]
        if redcap.next_read_at:
            rows.append(("Next read", self.request.format_time(redcap.next_read_at)))
        return Facts(rows)

    def _findings(self) -> list[Block]:
        request = self.request
        page = service.list_findings(request.trial_context, request.paging)
        if not page.items:
            return [Paragraph("Nothing at your sites.")]
        may_decide = request.caller.may(Permission.ENTER)
        headings = ["Record", "Participant", "What was found"]
        if may_decide:
            headings.append("Action")
        rows = []
        for finding in sorted(page.items, key=_finding_order):
            participant = "Not randomized"
            if finding.participant:
                participant = record_link(request, finding.participant)
            row = [finding.record, participant, finding.detail]
            if may_decide:
                verb = "Decide" if finding.kind in DIFFERENCES else "Hide"
                row.append(Link(verb, request.trial_url("redcap/decide", id=finding.id)))
            rows.append(row)
        return [text_table(headings, rows), *self.next_page_button(page.next)]


def _finding_order(finding: RecordFinding) -> tuple[bool, bool, str]:
    """Put randomized records first, and within each group put values that differ last."""
    return not finding.participant, finding.kind in DIFFERENCES, finding.record


def _menu_hint(request: PageRequest, redcap: LinkState) -> str:
    """Sum the link up, so that a site sees from the trial's page that its records are held up."""
    sentences = [_LINK_STATES[redcap.state]]
    if redcap.sites_without_group:
        sentences.append(f"No record is randomized at {choices(redcap.sites_without_group)}.")
    elif redcap.records_without_site and request.caller.sites is not None:
        sentences.append(f"Records held up with no site: {redcap.records_without_site:,}.")
    if redcap.unmapped_outcomes:
        sentences.append(f"Outcomes that it does not fetch: {len(redcap.unmapped_outcomes)}.")
    if redcap.findings:
        sentences.append(f"To look at: {redcap.findings:,}.")
    return " ".join(sentences)
