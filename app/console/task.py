"""A page that changes something: a form, a review, and then what was done.

Each step is fetched from an address that names its draft, so Back and a reload show the step
again and do nothing. Only the review's button acts. The review is then made afresh, and the task
goes ahead only if it is the very one that was shown, on a trial that has not changed since. No task
need do anything for this, and none can leave it out.
"""

import secrets
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

from app.common.errors import Refusal
from app.console.blocks import Action, Actions, Block, Form, Screen, Style, warnings
from app.console.drafts import Draft
from app.console.fields import Field, Values, by_field, values_of
from app.console.page import STALE_FORM, ConsolePage, Reply, go_to
from app.formats.documents.document import Paragraph
from app.storage.ledger.context import TrialContext
from app.storage.ledger.reviewed import Reviewed, TrialMovedOn
from app.trial.trail.chain import canonical, digest

Result = dict[str, str]
REASON = Field("reason", "Reason", "prose", "Monitors read it, so name no arm and no result.")
_CHANGED = "Something changed after that review was shown, so nothing was done. Check it again."
_UNCHANGED = "unchanged"
_TRIES_ON_A_BUSY_TRIAL = 5
_NOT_NOW = "As the trial now stands, this cannot be done. Its own page says what can."


@dataclass(frozen=True)
class Review:
    blocks: Sequence[Block]
    button: str | None
    """None if there is nothing to confirm."""


def changes_nothing(why: str, *before: Block) -> Review:
    """Give the review of a task that would store nothing. It has no button."""
    return Review([*before, *warnings([f"{why} This changes nothing."])], None)


class ShownOnce(NamedTuple):
    """A screen with a secret, and the result that a reload finds in its place."""

    screen: Screen
    result: Result


class FormTask(ConsolePage):
    intro: ClassVar[str] = ""
    changes_the_trial: ClassVar[bool] = True
    """Its work leaves an entry on its trial's trail, so with no entry nothing has changed."""

    def fields(self) -> Sequence[Field]:
        """With none, it starts at the review."""
        return ()

    def checks(self) -> Sequence[Field]:
        """What the review asks beside its button."""
        return ()

    def basis(self, values: Values) -> str:
        """Give what a review rests on and does not show. If that changes, the review is void."""
        return ""

    def participants_shown(self, values: Values) -> list[str] | None:
        """Name the only participants who matter to it, so that others do not hold it up."""
        return None

    def would_change(self, change: Callable[[TrialContext], object]) -> bool:
        """Run a change without keeping it, and say whether it would store anything."""
        rehearsal = Reviewed()
        change(replace(self.visit.at_trial.dry_run(), reviewed=rehearsal))
        return rehearsal.changed_something

    @abstractmethod
    def review(self, values: Values) -> Review:
        """It refuses what `perform` would, and changes nothing."""

    @abstractmethod
    def perform(self, values: Values) -> Result | Screen | ShownOnce:
        """A result is kept, for `finished`. A screen is a read, which each click makes anew."""

    def finished(self, result: Result) -> Screen:
        notices = warnings(result.get("notices", "").splitlines())
        done = Paragraph(result["message"], "finding")
        return Screen(f"{self.title}: done", [done, *notices, Actions(self.next_actions(result))])

    def unchanged(self, result: Result) -> Result:
        """Mark the result of work that turned out to store nothing."""
        return result | {_UNCHANGED: "yes"}

    def next_actions(self, result: Result) -> list[Action]:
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
        if self.draft.result and _UNCHANGED in self.draft.result:
            return self._nothing_changed(self.draft.result)
        if self.draft.result:
            return self.finished(self.draft.result)
        if self.fields() and not (visit.query("step") and self.draft.answers):
            return self._form()
        return self._review()

    def act(self) -> Reply:
        if not self._is_confirming:
            return go_to(self.visit.here(draft=self._save_answers(), step="review"))
        visit = self.visit
        if self.draft.result:
            return go_to(visit.here(step="done"))
        for _ in range(_TRIES_ON_A_BUSY_TRIAL):
            try:
                done = self._perform_as_reviewed()
            except TrialMovedOn:
                visit.read_trial_again()
                continue
            except Refusal as refusal:
                return self._review(list(by_field(refusal, self.checks())), refusal.status)
            if done is None:
                break
            return self._reply_to(done)
        # A first click that reached another server may have done the work meanwhile.
        if self._draft(visit.query("draft")).result:
            return go_to(visit.here(step="done"))
        return self._review([(None, _CHANGED)], 409)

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

    def _perform_as_reviewed(self) -> Result | Screen | ShownOnce | None:
        """Give None, and do nothing, if the review would now differ from the one that was shown."""
        visit = self.visit
        values = values_of(self.fields(), self.draft.answers)
        review = self.review(values)
        is_as_shown = visit.posted["reviewed"] == self._fingerprint(values, review)
        if not (is_as_shown and review.button and visit.query("draft")):
            return None
        values |= values_of(self.checks(), visit.posted)
        if not (visit.known_trial and self.changes_the_trial):
            return self.perform(values)
        # The trial was read before the review was made, so any later entry voids the review.
        reviewed = Reviewed(visit.trial.audit.entries, self.participants_shown(values))
        visit.reviewed = reviewed
        try:
            done = self.perform(values)
        finally:
            visit.reviewed = None
        if isinstance(done, dict) and not reviewed.changed_something:
            return self.unchanged(done)
        return done

    def _reply_to(self, done: Result | Screen | ShownOnce) -> Reply:
        if isinstance(done, Screen):
            return done
        result = done.result if isinstance(done, ShownOnce) else done
        Draft(self.draft.key, result=result).save(self.visit.database)
        if isinstance(done, ShownOnce):
            return done.screen
        return go_to(self.visit.here(step="done"))

    def _nothing_changed(self, result: Result) -> Screen:
        why = warnings(["It was like this already, so nothing was stored."])
        return Screen(f"{self.title}: nothing changed", [*why, Actions(self.next_actions(result))])

    def _fingerprint(self, values: Values, review: Review) -> str:
        return digest(canonical([self.draft.fingerprint, self.basis(values), repr(review)]))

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
        lead: list[Block] = []
        if barred:
            lead = warnings([_NOT_NOW])
        elif self.intro:
            lead = [Paragraph(self.intro)]
        return Screen(self.title, [*lead, form], status)

    def _review(self, mistakes: Sequence[tuple[str | None, str]] = (), status: int = 200) -> Screen:
        fields, visit = self.fields(), self.visit
        try:
            values = values_of(fields, self.draft.answers)
            review = self.review(values)
            fingerprint = self._fingerprint(values, review)
        except Refusal as refusal:
            if not fields:
                raise
            return self._form(list(by_field(refusal, fields)), refusal.status)
        back = Action("Change the answers", visit.here(step=""))
        if not fields:
            back = replace(self.next_actions({})[-1], label="Cancel", style="plain")
        first = [] if review.button else warnings([detail for _, detail in mistakes])
        last: Block = Actions([back])
        if review.button:
            checks = [*self.checks(), Field("reviewed", "", "hidden")]
            answers = {x.name: x.default for x in checks} | {"reviewed": fingerprint}
            style: Style = "danger" if self.style == "danger" else "main"
            address = visit.here(step="review")
            last = Form(checks, review.button, address, answers, mistakes, style=style, other=back)
        title = f"{self.title}: check first" if fields else self.title
        return Screen(title, [*first, *review.blocks, last], status)
