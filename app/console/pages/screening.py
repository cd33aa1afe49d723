"""Each site's running totals of the people who were screened and not randomized."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.limits import MAX_PAGE_SIZE
from app.common.paging import Paging
from app.common.permissions import Permission
from app.common.wording import ABSENT
from app.console.blocks import Action, Block, Link
from app.console.fields import Field, Values, filled_in_under, heading_field
from app.console.page import TRIAL_PATH, ConsolePage, Reply, redirect
from app.console.page_request import PageRequest
from app.console.task import REASON, FormTask, Result, Review, changes_nothing, reason_rows
from app.features.screening import service
from app.features.screening.schemas import ScreeningRequest
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph, Table
from app.storage.ledger.context import TrialContext
from app.trial.screening import ScreeningCounts

_TOTALS = {
    "not_eligible": "Not eligible",
    "declined": "Declined",
    "other": "Other reasons",
}
_CRITERION_PREFIX = "criteria."


class CountScreened(FormTask):
    """In a trial with sites, the address has the `site`. The list of sites leads here."""

    path = TRIAL_PATH + "count-screened"
    title = "Count the people screened"
    permission = Permission.ENTER
    intro = (
        "Count those who were screened and not randomized. Give the totals since the trial began, "
        "and not only the latest month's."
    )

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    @property
    def site(self) -> str | None:
        return self.request.query("site") or None

    def _present_counts(self) -> ScreeningCounts:
        return _counts_by_site(self.request).get(self.site, ScreeningCounts())

    def show(self) -> Reply:
        if self.request.trial.sites and self.site not in self.request.callers_sites:
            return redirect(self.request.trial_url("screening"))
        return super().show()

    def fields(self) -> Sequence[Field]:
        present = self._present_counts()
        fields = [heading_field(self.site)] if self.site else []
        for name, label in _TOTALS.items():
            hint = "They were eligible, and did not consent." if name == "declined" else ""
            fields.append(Field(name, label, "number", hint, default=str(getattr(present, name))))

        questions = self._questions()
        if questions:
            fields.append(heading_field("Of those not eligible, how many failed each question?"))
        for name, question in questions.items():
            criterion = Field(
                _CRITERION_PREFIX + name,
                question,
                "number",
                optional=True,
                default=str(present.criteria.get(name, "")),
                stands_for=("criteria", name),
            )
            fields.append(criterion)
        return [*fields, replace(REASON, hint="Needed only if a total falls.", optional=True)]

    def _questions(self) -> dict[str, str]:
        trial = self.request.trial
        former = {
            name: f"{text} (no longer asked)" for name, text in trial.former_eligibility.items()
        }
        return trial.eligibility | former

    def relevant_participants(self, values: Values) -> list[str]:
        # No change to a participant bears on these counts.
        return []

    def review(self, values: Values) -> Review:
        if not self.would_change(lambda context: self._count(context, values)):
            return changes_nothing("These are the totals already.")
        present = self._present_counts()
        new = self._count(self.request.trial_context.dry_run(), values)
        rows = [("Site", self.site)] if self.site else []
        for name, label in _TOTALS.items():
            rows.append((label, _new_and_old(getattr(new, name), getattr(present, name))))
        for name, question in self._questions().items():
            if name in new.criteria or name in present.criteria:
                counts = _new_and_old(new.criteria.get(name, 0), present.criteria.get(name, 0))
                rows.append((f"Failed “{question}”", counts))
        consequence = Paragraph("These take the place of the earlier totals, and are not added.")
        return Review([Facts(rows + reason_rows(values)), consequence], "Confirm")

    def perform(self, values: Values) -> Result:
        self._count(self.request.trial_context, values)
        return {"message": "The totals are recorded."}

    def next_actions(self, result: Result) -> list[Action]:
        return [*Screening.links(self.request), *super().next_actions(result)]

    def _count(self, context: TrialContext, values: Values) -> ScreeningCounts:
        counts = {name: values[name] for name in _TOTALS}
        counts["criteria"] = filled_in_under(values, _CRITERION_PREFIX)
        request = ScreeningRequest.checked(counts | {"site": self.site, "reason": values["reason"]})
        return service.count_screened(context, request)


class Screening(ConsolePage):
    path = TRIAL_PATH + "screening"
    title = "People screened"
    permission = Permission.READ_TRIAL
    hint = "How many did not join, and why."

    def show(self) -> Reply:
        request = self.request
        by_site = _counts_by_site(request)
        sites: list[str | None] = list(request.callers_sites)
        if None in by_site or not request.trial.sites:
            sites.append(None)
        rows = [self._row(site, by_site.get(site)) for site in sites]
        explanation = (
            "These are the totals so far of those who were screened and not randomized. They go "
            "in the report's flow diagram. Nothing is kept of who they were."
        )
        if CountScreened.links(request):
            explanation += " To change the totals, press the name at the start of their row."
        blocks: list[Block] = [Paragraph(explanation), Table(["Site", *_TOTALS.values()], rows)]
        return self.screen(blocks)

    def _row(self, site: str | None, counts: ScreeningCounts | None) -> list[str]:
        if site is None and self.request.trial.sites:
            name = "Before sites were added"
        else:
            name = site or "The whole trial"
            for action in CountScreened.links(self.request, site=site or ""):
                name = Link(name, action.href)
        if counts is None:
            return [name, *[ABSENT] * len(_TOTALS)]
        return [name, *(f"{getattr(counts, total):,}" for total in _TOTALS)]


def _counts_by_site(request: PageRequest) -> dict[str | None, ScreeningCounts]:
    """Give the counts of each of the caller's sites that has sent any."""
    by_site: dict[str | None, ScreeningCounts] = {}
    cursor = None
    while True:
        paging = Paging(limit=MAX_PAGE_SIZE, cursor=cursor)
        page = service.list_screening(request.trial_context, paging)
        by_site |= {counts.site: counts for counts in page.items}
        cursor = page.next
        if cursor is None:
            return by_site


def _new_and_old(new: int, old: int) -> str:
    return f"{new:,}" if new == old else f"{new:,}, in place of {old:,}"
