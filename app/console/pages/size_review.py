"""The blinded review of a trial's size, and the way from it to the amendment."""

from dataclasses import replace

from app.common.errors import InvalidInput, NoSizeToReview, TooFewOutcomes, TrialComplete
from app.common.permissions import Permission
from app.common.wording import counted, figure, percent
from app.console.blocks import Action, Actions, Block, Form, Screen, warning, warnings
from app.console.fields import Field, mistakes_by_field, parse_answers
from app.console.page import TRIAL_PATH, ConsolePage, Reply, back_to_trial
from app.console.page_request import PageRequest
from app.console.pages.amendments import Amend
from app.features.size_review.schemas import SizeReview, SizeReviewOptions
from app.features.size_review.service import size_review
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Heading, Paragraph
from app.formats.documents.effect_wording import EffectWording
from app.stats.design.specs import USUAL_POWER
from app.stats.size_review.schemas import PooledFigures

_INTRO = (
    "This works out how many people the planned effect needs, from the outcomes so far on all arms "
    "together. It shows nothing by arm, is not a reading of results, and changes nothing."
)
# The other notes only explain, or say why there is no amendment.
_WARNINGS = (
    "recovery-not-ended",
    "results-were-read",
    "sized-for-an-added-arm",
    "too-soon-to-shrink",
    "few-outcomes",
    "outcomes-before-due",
    "follow-up-assumed",
    "effect-is-a-harm",
    "cannot-amend",
)


class ReviewSize(ConsolePage):
    path = TRIAL_PATH + "size-review"
    title = "Review the size"
    permission = Permission.REVIEW_SIZE
    hint = "How many people it needs, by the data so far. Nothing is shown by arm."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.design.outcome.kind.is_measured and trial.status != "complete"

    @classmethod
    def links(cls, request: PageRequest, **query: str) -> list[Action]:
        return super().links(request, **query) if request.caller.sites is None else []

    def show(self) -> Reply:
        request = self.request
        fields = self._fields()
        answers = {field.name: request.query(field.name) for field in fields}
        url = request.trial_url("size-review")
        form = Form(fields, "Review the size", url, answers=answers, method="get")
        if not any(field.name in request.http.query_params for field in fields):
            return self.screen([Paragraph(_INTRO), form])
        try:
            options = SizeReviewOptions.checked(parse_answers(fields, answers))
            review = size_review(request.trial_context, options)
        except InvalidInput as refusal:
            form = replace(form, mistakes=mistakes_by_field(refusal, fields))
            return Screen(self.title, [Paragraph(_INTRO), form], refusal.status)
        except (NoSizeToReview, TooFewOutcomes, TrialComplete) as refusal:
            blocks = [warning(refusal.detail), Actions([back_to_trial(request)])]
            return Screen(self.title, blocks, refusal.status)
        again = replace(form, button="Review it again", style="plain")
        return self.screen([*self._findings(review), Heading("Try other figures"), again])

    def _fields(self) -> list[Field]:
        design = self.request.trial.design
        measure = design.measure
        effect_hint = f"The {EffectWording.of(design).name} that the trial was planned for."
        if measure.name in ("odds_ratio", "hazard_ratio"):
            effect_hint += (
                " Give that of the whole population, which a simulation shows as the true one. "
                "It can be nearer to 1 than the scenario's."
            )
        if measure.in_risks:
            effect_hint += " Write 10 percentage points as 0.1."
        if design.margin:
            effect_hint += f" For no difference, give {measure.null_value:g}."
        effect_hint += " If the design names one, you may leave this blank."
        power_hint = f"Such as 0.8. If blank, it is the design's own, or else {USUAL_POWER}."
        fields = [
            Field("effect", "Effect", "number", effect_hint, optional=True, has_alternative=True),
            Field("power", "Power", "number", power_hint, optional=True),
        ]
        if design.outcome.kind.is_followed and not measure.needs_horizon:
            hint = "How long a typical person will have been followed by the end."
            fields.append(Field("follow_up_days", "Days followed", "number", hint, optional=True))
        return fields

    def _findings(self, review: SizeReview) -> list[Block]:
        return [
            Paragraph(self._finding(review), "finding"),
            *warnings(note.detail for note in review.notes if note.code in _WARNINGS),
            *self._offer(review),
            *(Paragraph(note.detail) for note in review.notes if note.code not in _WARNINGS),
            Heading("What it goes by, on all arms together"),
            Facts([*_pooled_rows(review.pooled), *self._design_rows(review)]),
        ]

    def _finding(self, review: SizeReview) -> str:
        wording = EffectWording.of(self.request.trial.design)
        if self.request.trial.design.margin:
            effect = wording.stated_effect(review.effect, of_a_difference="a difference of")
            aim = f"to show non-inferiority, given {effect}"
        else:
            effect = wording.stated_effect(abs(review.effect), of_a_difference="a benefit of")
            aim = f"to show {effect}"
        needed = counted(review.needed, "participant")
        if review.events_needed:
            needed += f" and {counted(review.events_needed, 'event')}"
        return (
            f"For {figure(100 * review.power)}% power {aim}, the trial needs {needed} in all. "
            f"It plans {review.planned:,} participants, and has enrolled {review.enrolled:,}."
        )

    def _offer(self, review: SizeReview) -> list[Block]:
        amendment = review.amendment
        if amendment is None:
            return []
        trial = self.request.trial
        answers = {}
        rows = []
        if amendment.stages:
            answers["stages"] = ", ".join(str(size) for size in amendment.stages)
            sizes_now = ", ".join(str(size) for size in trial.design.stages)
            rows.append(("Participants in each stage", f"{answers['stages']} (now {sizes_now})"))
        if amendment.follow_up_stages is not None:
            answers["follow_up_stages"] = str(amendment.follow_up_stages)
            change = f"{amendment.follow_up_stages} (now {trial.design.follow_up_stages})"
            rows.append(("Follow-up stages", change))
        if amendment.planned_events:
            answers["planned_events"] = str(amendment.planned_events)
            change = f"{amendment.planned_events:,} (now {trial.design.outcome.planned_events:,})"
            rows.append(("Planned events", change))

        blocks: list[Block] = [Heading("The amendment that would follow"), Facts(rows)]
        links = Amend.links(self.request)
        if not links:
            return [*blocks, Paragraph("The trial's statistician can make it.")]
        answers["id"] = str(trial.amendments + 1)
        answers["reason"] = f"Blinded size review. {self._finding(review)}"
        # No link may fill a form in, so this button sends the form, which leads to its review.
        button = Action("Prepare this amendment", links[0].href, style="main", sends=answers)
        return [*blocks, Actions([button])]

    def _design_rows(self, review: SizeReview) -> list[tuple[str, str]]:
        rows = [("Two-sided level of each comparison", figure(review.comparison_alpha))]
        if self.request.trial.design.analysis.stopping:
            rows.append(("Added for the looks to come", percent(review.looks_factor - 1)))
        if review.outside_comparison:
            rows.append(("Added because the arms have changed", f"{review.outside_comparison:,}"))
        return rows


def _pooled_rows(pooled: PooledFigures) -> list[tuple[str, str]]:
    rows = [
        ("People whose outcome counts", f"{pooled.outcomes:,}"),
        ("Still to come", f"{pooled.waiting:,}"),
        ("Left, or long overdue", f"{pooled.lost:,}"),
        ("Dropout allowed for", percent(pooled.dropout)),
    ]
    figures = (
        ("Share of that won back by the readouts", pooled.won_back, percent),
        ("Standard deviation", pooled.sd, figure),
        ("Variance explained by the baseline", pooled.explained, percent),
        ("Events", pooled.events, "{:,}".format),
        ("Days for which each is to be followed", pooled.follow_up_days, "{:,.0f}".format),
        ("Risk", pooled.risk, percent),
        ("Events a year, for each person", pooled.rate_per_year, figure),
        ("Dispersion", pooled.dispersion, figure),
    )
    rows += [(label, show(value)) for label, value, show in figures if value is not None]
    rows += [
        (f"At level {level}", percent(share)) for level, share in (pooled.shares or {}).items()
    ]
    return rows
