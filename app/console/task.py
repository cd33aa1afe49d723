"""A page that changes something: a form, a review, and then what was done.

Each step is fetched from an address that names its draft, so Back and a reload show the step
again and do nothing. Only the review's button acts, and only on the answers that it showed.
"""

import secrets
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

from app.common.errors import Refusal
from app.console.blocks import Action, Actions, Block, Form, Screen, Style, warnings
from app.console.drafts import Draft
from app.console.fields import Field, Values, by_field, values_of
from app.console.page import STALE_FORM, ConsolePage, Reply, go_to
from app.formats.documents.document import Paragraph
from app.storage.ledger.chain import digest

Result = dict[str, str]
REASON = Field("reason", "Reason", "prose", "Monitors read it, so name no arm and no result.")
_CHANGED = "Something changed after that review was shown, so nothing was done. Check it again."
_NOT_NOW = "As the trial now stands, this cannot be done. Its own page says what can."


@dataclass(frozen=True)
class Review:
    blocks: Sequence[Block]
    button: str | None
    """None if there is nothing to confirm."""


class ShownOnce(NamedTuple):
    """A screen with a secret, and the result that a reload finds in its place."""

    screen: Screen
    result: Result


class FormTask(ConsolePage):
    intro: ClassVar[str] = ""

    def fields(self) -> Sequence[Field]:
        """With none, it starts at the review."""
        return ()

    def checks(self) -> Sequence[Field]:
        """What the review asks beside its button."""
        return ()

    def basis(self, values: Values) -> str:
        """What a review rests on besides the answers. If it changes, the review is void."""
        return ""

    @abstractmethod
    def review(self, values: Values) -> Review:
        """It refuses what `perform` would, and changes nothing."""

    @abstractmethod
    def perform(self, values: Values) -> Result | Screen | ShownOnce:
        """A result is kept, for `finished`. A screen is a read, which each click makes anew."""

    def finished(self, result: Result) -> Screen:
        notices = warnings(result.get("notices", "").splitlines())
        done = Paragraph(result["message"], "finding")
        return Screen(f"{self.title}: done", [done, *notices, Actions(self.ways_on(result))])

    def ways_on(self, result: Result) -> list[Action]:
        visit = self.visit
        if not visit.known_trial:
            return [Action("Back to the start", visit.top(), style="main")]
        return [Action("Back to the trial", visit.url(), style="main")]

    @cached_property
    def draft(self) -> Draft:
        return self._draft(self.visit.query("draft"))

    def show(self) -> Reply:
        visit = self.visit
        if not visit.query("draft"):
            return go_to(visit.here(draft=secrets.token_hex(12), step=""))
        if self.draft.result:
            return self.finished(self.draft.result)
        if self.fields() and not (visit.query("step") and self.draft.answers):
            return self._form()
        return self._review()

    def act(self) -> Reply:
        if not self._is_confirming:
            return go_to(self.visit.here(draft=self._save_answers(), step="review"))
        draft, visit = self.draft, self.visit
        if draft.result:
            return go_to(visit.here(step="done"))
        try:
            values = values_of(self.fields(), draft.answers)
            if visit.posted["reviewed"] != self._fingerprint(values) or not visit.query("draft"):
                return self._review([(None, _CHANGED)], 409)
            done = self.perform(values | values_of(self.checks(), visit.posted))
        except Refusal as refusal:
            return self._review(list(by_field(refusal, self.checks())), refusal.status)
        if isinstance(done, Screen):
            return done
        reply, result = (
            done if isinstance(done, ShownOnce) else (go_to(visit.here(step="done")), done)
        )
        Draft(draft.key, result=result).save(visit.database)
        return reply

    def save_for_later(self) -> None:
        if not self._is_confirming:
            self._save_answers()

    def refuse_stale(self) -> Reply:
        if self._is_confirming or not self.fields():
            return replace(self._review([(None, STALE_FORM)]), status=403)
        self.draft.answers = self._typed()
        return self._form([(None, STALE_FORM)], 403)

    @property
    def _is_confirming(self) -> bool:
        return "reviewed" in self.visit.posted

    def _fingerprint(self, values: Values) -> str:
        return digest(self.draft.fingerprint + self.basis(values))

    def _draft(self, token: str) -> Draft:
        visit = self.visit
        return Draft.load(visit.database, visit.caller.id, visit.request.url.path, token)

    def _typed(self) -> dict[str, str]:
        """A form never shows a file or a secret again, so with no new one, the earlier stays."""
        typed = {x.name: self.visit.posted.get(x.name, "") for x in self.fields()}
        for each in self.fields():
            lacks_file = each.kind == "file" and self.visit.file is None
            if lacks_file or (each.kind == "secret" and not typed[each.name]):
                typed[each.name] = self.draft.answers.get(each.name, "")
        return typed

    def _save_answers(self) -> str:
        """The draft's token. A form that was left open after its work was done starts anew."""
        draft, token = self.draft, self.visit.query("draft")
        if draft.result or not token:
            draft = self._draft(token := secrets.token_hex(12))
        draft.answers = self._typed()
        draft.file = draft.file if self.visit.file is None else self.visit.file
        draft.save(self.visit.database)
        return token

    def _form(self, mistakes: Sequence[tuple[str | None, str]] = (), status: int = 200) -> Screen:
        fields, visit = self.fields(), self.visit
        # A link may say whom it is about, but can fill in nothing else.
        linked = {x: visit.query(x) for x in ["participant"] if visit.query(x)}
        answers = self.draft.answers or {x.name: x.default for x in fields} | linked
        form = Form(fields, "Continue", visit.here(step=""), answers, mistakes, remembered=True)
        barred = visit.known_trial is not None and not self.offered(visit.trial)
        lead = warnings([_NOT_NOW]) if barred else [Paragraph(self.intro)] * bool(self.intro)
        return Screen(self.title, [*lead, form], status)

    def _review(self, mistakes: Sequence[tuple[str | None, str]] = (), status: int = 200) -> Screen:
        fields, visit = self.fields(), self.visit
        try:
            values = values_of(fields, self.draft.answers)
            fingerprint, review = self._fingerprint(values), self.review(values)
        except Refusal as refusal:
            if not fields:
                raise
            return self._form(list(by_field(refusal, fields)), refusal.status)
        back = Action("Change the answers", visit.here(step=""))
        if not fields:
            back = replace(self.ways_on({})[-1], label="Cancel", style="plain")
        last: Block = Actions([back])
        if review.button:
            checks = [*self.checks(), Field("reviewed", "", "hidden")]
            answers = {x.name: x.default for x in checks} | {"reviewed": fingerprint}
            style: Style = "danger" if self.style == "danger" else "main"
            address = visit.here(step="review")
            last = Form(checks, review.button, address, answers, mistakes, style=style, other=back)
        title = f"{self.title}: check first" if fields else self.title
        return Screen(title, [*review.blocks, last], status)
