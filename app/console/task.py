"""The base class of pages that change something: a form, a review, and then what was done.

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
from app.common.wording import listed
from app.console.blocks import Action, Actions, Block, Form, Screen, warning, warnings
from app.console.drafts import Draft
from app.console.fields import Field, FormMistake, Values, mistakes_by_field, parse_answers
from app.console.page import (
    STALE_FORM,
    ConsolePage,
    Reply,
    back_to_trial,
    back_to_trial_or_start,
    redirect,
)
from app.console.wording import arms_named_in
from app.formats.documents.document import Paragraph
from app.storage.ledger.context import TrialContext
from app.storage.ledger.reviewed import Reviewed, TrialMovedOn
from app.trial.trail.chain import canonical, digest

# What a task did. It is kept with the draft, and the last step is made from it.
Result = dict[str, str]
REASON = Field("reason", "Reason", "prose", "Monitors read it, so name no arm and no result.")

# The review's hidden field, which sends the review's fingerprint back.
_FINGERPRINT = Field("reviewed", "", "hidden")
# A result has this key if the task turned out to store nothing.
_UNCHANGED_KEY = "unchanged"
_TRIES_ON_A_BUSY_TRIAL = 5
_REVIEW_IS_OUTDATED = (
    "Something changed after that review was shown, so nothing was done. Check it again."
)
_REASON_NAMES_AN_ARM = (
    "Your words name {arms}, and people who are blinded will read them. If they tell of anyone's "
    "arm or of a result, change them now. They cannot be taken off the audit trail."
)


@dataclass(frozen=True)
class Review:
    blocks: Sequence[Block]
    button: str | None
    """This is None if there is nothing to confirm."""


def changes_nothing(why: str, blocks: Sequence[Block] = ()) -> Review:
    """Give the review of a task that would store nothing. It has no button."""
    return Review([*blocks, warning(f"{why} This changes nothing.")], button=None)


def marked_unchanged(result: Result) -> Result:
    """Mark the result of work that turned out to store nothing."""
    return result | {_UNCHANGED_KEY: "yes"}


def reason_rows(values: Values) -> list[tuple[str, str]]:
    """Give a review's row for the reason, if one was given."""
    return [("Reason", values["reason"])] if values.get("reason") else []


class ShownOnce(NamedTuple):
    """A screen with a secret, and the result that a reload finds in its place."""

    screen: Screen
    result: Result


class FormTask(ConsolePage):
    intro: ClassVar[str] = ""
    more_options: ClassVar[str] = "More options, if the file is not read rightly"
    changes_the_trial: ClassVar[bool] = True
    """The task writes to its trial's audit trail, so with no new entry nothing has changed."""

    # What a task provides.

    def fields(self) -> Sequence[Field]:
        """Give the form's fields. A task that has none starts at the review."""
        return ()

    def confirmation_fields(self) -> Sequence[Field]:
        """Give the fields that the review has beside its button."""
        return ()

    def hidden_basis(self, values: Values) -> str:
        """Give what a review rests on and does not show. If that changes, the review is void."""
        return ""

    def relevant_participants(self, values: Values) -> list[str] | None:
        """Name the only participants whose changes void the review. With None, anyone's do."""
        return None

    def record_reading(self, values: Values) -> bool:
        """Put a reading on the trail if the review is about to show results. Say whether it did."""
        return False

    @abstractmethod
    def review(self, values: Values) -> Review:
        """Show what `perform` would do, and refuse what it would refuse. Change nothing."""

    @abstractmethod
    def perform(self, values: Values) -> Result | Reply | ShownOnce:
        """Do the work.

        A result is kept, and goes to `finished`. A task that only reads gives a screen or a
        file instead, which is not kept, so that each click is a new read.
        """

    def caution(self) -> str | None:
        """Give what must be known before the form is filled in. It takes the intro's place."""
        return None

    def why_not_offered(self) -> str:
        """Give what takes the form's place while `is_offered` is false."""
        return "As the trial now stands, this cannot be done. The trial's page lists what can."

    def finished(self, result: Result) -> Screen:
        """Give the last step. Unless a task has its own, it shows `message` and any `notices`."""
        blocks = [
            Paragraph(result["message"], "finding"),
            *warnings(result.get("notices", "").splitlines()),
            Actions(self.next_actions(result)),
        ]
        return Screen(f"{self.title}: done", blocks)

    def next_actions(self, result: Result) -> list[Action]:
        """Give the links of the last step. The way back comes last."""
        return [back_to_trial_or_start(self.request)]

    # What a task can use.

    @cached_property
    def draft(self) -> Draft:
        return self._load_draft(self.request.query("draft"))

    def would_change(self, change: Callable[[TrialContext], object]) -> bool:
        """Make a change as a dry run, and say whether it would store anything."""
        dry_run = Reviewed()
        change(replace(self.request.trial_context.dry_run(), reviewed=dry_run))
        return dry_run.changed_something

    # The steps, which are the same for every task.

    def show(self) -> Reply:
        request = self.request
        if not request.query("draft"):
            return redirect(request.this_url(draft=_new_draft_token(), step=""))
        if result := self.draft.result:
            if _UNCHANGED_KEY in result:
                return self._nothing_changed_screen(result)
            return self.finished(result)
        is_past_the_form = bool(request.query("step") and self.draft.answers)
        if self.fields() and not is_past_the_form:
            return self._form_screen()
        return self._review_screen()

    def act(self) -> Reply:
        if self._is_confirming:
            return self._confirm()
        token = self._save_answers()
        return redirect(self.request.this_url(draft=token, step="review"))

    def save_for_later(self) -> None:
        if not self._is_confirming:
            self._save_answers()

    def refuse_stale_form(self) -> Reply:
        mistakes = [FormMistake(STALE_FORM)]
        if self._is_confirming or not self.fields():
            return replace(self._review_screen(mistakes), status=403)
        self.draft.answers = self._posted_answers()
        return self._form_screen(mistakes, status=403)

    @property
    def _is_confirming(self) -> bool:
        """Say whether what was sent is the review, and not the form."""
        return _FINGERPRINT.name in self.request.posted

    def _confirm(self) -> Reply:
        if self.draft.result:
            return self._redirect_to_last_step()
        for _ in range(_TRIES_ON_A_BUSY_TRIAL):
            try:
                performed = self._perform_as_reviewed()
            except TrialMovedOn:
                self.request.read_trial_again()
                continue
            except Refusal as refusal:
                mistakes = mistakes_by_field(refusal, self.confirmation_fields())
                return self._review_screen(mistakes, refusal.status)
            if performed is None:
                break
            return self._reply_after(performed)
        # A first click that reached another server may have done the work meanwhile.
        if self._load_draft(self.request.query("draft")).result:
            return self._redirect_to_last_step()
        return self._review_screen([FormMistake(_REVIEW_IS_OUTDATED)], status=409)

    def _perform_as_reviewed(self) -> Result | Reply | ShownOnce | None:
        """Give None, and do nothing, if the review would now differ from the one that was shown."""
        request = self.request
        values = parse_answers(self.fields(), self.draft.answers)
        review = self.review(values)
        is_as_shown = request.posted[_FINGERPRINT.name] == self._fingerprint(values, review)
        if not (is_as_shown and review.button and request.query("draft")):
            return None
        values |= parse_answers(self.confirmation_fields(), request.posted)
        if not (request.trial_if_read and self.changes_the_trial):
            return self.perform(values)
        # The trial was read before the review was made, so any later entry voids the review.
        reviewed = Reviewed(request.trial.audit.entries, self.relevant_participants(values))
        request.reviewed = reviewed
        try:
            performed = self.perform(values)
        finally:
            request.reviewed = None
        if isinstance(performed, dict) and not reviewed.changed_something:
            return marked_unchanged(performed)
        return performed

    def _fingerprint(self, values: Values, review: Review) -> str:
        return digest(canonical([self.draft.fingerprint, self.hidden_basis(values), repr(review)]))

    def _reply_after(self, performed: Result | Reply | ShownOnce) -> Reply:
        if isinstance(performed, Reply):
            return performed
        if isinstance(performed, ShownOnce):
            self._save_result(performed.result)
            return performed.screen
        self._save_result(performed)
        return self._redirect_to_last_step()

    def _redirect_to_last_step(self) -> Reply:
        return redirect(self.request.this_url(step="done"))

    # The draft.

    def _load_draft(self, token: str) -> Draft:
        request = self.request
        return Draft.load(
            request.database,
            owner_id=request.caller.id,
            page_path=request.http.url.path,
            token=token,
        )

    def _posted_answers(self) -> dict[str, str]:
        """Give the answers that were sent.

        A form never shows a file or a secret again, so if no new one is sent, the earlier stays.
        """
        answers = {}
        for field in self.fields():
            answer = self.request.posted.get(field.name, "")
            lacks_file = field.kind == "file" and self.request.uploaded_file is None
            lacks_secret = field.kind == "secret" and not answer
            if lacks_file or lacks_secret:
                answer = self.draft.answers.get(field.name, "")
            answers[field.name] = answer
        return answers

    def _save_answers(self) -> str:
        """Save the answers that were sent, and give the token of their draft."""
        draft = self.draft
        token = self.request.query("draft")
        # A form that was left open after its work was done starts a new draft.
        if draft.result or not token:
            token = _new_draft_token()
            draft = self._load_draft(token)
        draft.answers = self._posted_answers()
        if self.request.uploaded_file is not None:
            draft.file = self.request.uploaded_file
        draft.save(self.request.database)
        return token

    def _save_result(self, result: Result) -> None:
        Draft(self.draft.key, result=result).save(self.request.database)

    # The screens.

    def _form_screen(self, mistakes: Sequence[FormMistake] = (), status: int = 200) -> Screen:
        request = self.request
        fields = self.fields()
        answers = self.draft.answers
        if not answers:
            answers = _default_answers(fields)
            # A link may say whom it is about, but can fill in nothing else.
            if participant_id := request.query("participant"):
                answers["participant"] = participant_id
        blocks: list[Block] = []
        if request.trial_if_read is not None and not self.is_offered(request.trial):
            blocks.append(warning(self.why_not_offered()))
            # Answers that were refused stay in sight, with the reason for the refusal.
            if not mistakes:
                return Screen(self.title, [*blocks, Actions([back_to_trial(request)])], status)
        elif caution := self.caution():
            blocks.append(warning(caution))
        elif self.intro:
            blocks.append(Paragraph(self.intro))
        form = Form(
            fields,
            button="Continue",
            url=request.this_url(step=""),
            answers=answers,
            mistakes=mistakes,
            remembers_typing=True,
            more_options=self.more_options,
        )
        return Screen(self.title, [*blocks, form], status)

    def _review_screen(self, mistakes: Sequence[FormMistake] = (), status: int = 200) -> Screen:
        """Give the review, or the form again if its answers are refused."""
        fields = self.fields()
        try:
            values = parse_answers(fields, self.draft.answers)
            review = self.review(values)
            # Answers that are refused show nothing. A reading can change what the review warns of.
            if self.record_reading(values):
                review = self.review(values)
            fingerprint = self._fingerprint(values, review)
        except Refusal as refusal:
            if not fields:
                raise
            return self._form_screen(mistakes_by_field(refusal, fields), refusal.status)

        if fields:
            title = f"{self.title}: check first"
            way_back = Action("Change the answers", self.request.this_url(step=""))
        else:
            title = self.title
            way_back = replace(self.next_actions({})[-1], label="Cancel", style="plain")

        if not review.button:
            problems = warnings(mistake.detail for mistake in mistakes)
            return Screen(title, [*problems, *review.blocks, Actions([way_back])], status)
        confirmation_fields = [*self.confirmation_fields(), _FINGERPRINT]
        confirmation = Form(
            confirmation_fields,
            button=review.button,
            url=self.request.this_url(step="review"),
            answers=_default_answers(confirmation_fields) | {_FINGERPRINT.name: fingerprint},
            mistakes=mistakes,
            style="danger" if self.style == "danger" else "main",
            way_back=way_back,
        )
        blocks = [*self._named_arms_warning(fields, values), *review.blocks, confirmation]
        return Screen(title, blocks, status)

    def _named_arms_warning(self, fields: Sequence[Field], values: Values) -> list[Block]:
        """Warn if a reason, or any other free text, names an arm of a blinded trial."""
        trial = self.request.trial_if_read
        if trial is None or not trial.blinded:
            return []
        texts = [values[field.name] or "" for field in fields if field.kind == "prose"]
        named = arms_named_in(" ".join(texts), trial.design)
        if not named:
            return []
        arms = listed([f"“{name}”" for name in named])
        return [warning(_REASON_NAMES_AN_ARM.format(arms=arms))]

    def _nothing_changed_screen(self, result: Result) -> Screen:
        blocks = [
            warning("It was like this already, so nothing was stored."),
            Actions(self.next_actions(result)),
        ]
        return Screen(f"{self.title}: nothing changed", blocks)


def _new_draft_token() -> str:
    return secrets.token_hex(12)


def _default_answers(fields: Sequence[Field]) -> dict[str, str]:
    return {field.name: field.default for field in fields}
