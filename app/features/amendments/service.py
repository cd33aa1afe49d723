"""Making and listing amendments. What an amendment may change is checked in `app.trial`."""

from collections.abc import Iterable
from itertools import takewhile

from app.common.errors import AmendmentExists, Mistake
from app.common.paging import Page, Paging
from app.common.requests.text import fold
from app.features.amendments.consequences import consequences
from app.features.amendments.schemas import AmendmentRequest, AmendmentResult
from app.features.interims.planned_drops import read_arms_due
from app.features.trials.schemas import shown_design
from app.storage.ledger.context import TrialContext
from app.storage.ledger.results_read import results_were_read
from app.trial.amendment import Amendment, AmendmentTerms, question_sets
from app.trial.amendment_wording import DescribedAmendment, described_amendments
from app.trial.arm_changes import NO_LAYOUT, with_stages_laid_out
from app.trial.changes.amendments import TrialAmended
from app.trial.changes.stages import StageClosed
from app.trial.state import TrialState


def amend(
    context: TrialContext, request: AmendmentRequest, *, dry_run: bool
) -> tuple[AmendmentResult, bool]:
    """Give the result, and whether an amendment was stored. A retry or a dry run stores none."""
    with context.dry_run(dry_run).change() as ledger:
        state = ledger.state
        terms = _terms(state, request)
        stored = state.amendment(request.id)
        if stored is None:
            results_read = results_were_read(ledger)
            terms = with_stages_laid_out(state, ledger.stages.looks(), terms, ledger.now)
            ledger.apply(TrialAmended(request.id, terms, results_read, reason=request.reason))
            if terms.closes_the_stage:
                ledger.apply(StageClosed("amendment", ledger.now))
        elif not _is_retry(stored, terms, request.reason):
            detail = f"An amendment {stored.id!r} exists, with other content. Choose another id."
            raise AmendmentExists(detail, [Mistake(("id",), detail)])

        [amendment] = [
            described
            for described in described_amendments(state)
            if fold(described.id) == fold(request.id)
        ]
        result = AmendmentResult(
            **dict(amendment),
            dry_run=dry_run,
            design=shown_design(state, context.caller),
            status=state.status,
            notes=consequences(ledger, amendment),
        )
    was_created = stored is None and not dry_run
    return result, was_created


def log_what_a_dry_run_tells(context: TrialContext, request: AmendmentRequest) -> None:
    """Log a reading of results if the reply will say whether a drop is by plan."""
    if not (request.drop_arm or request.drop_arms):
        return
    with context.read() as view:
        has_looked = view.state.design.drops_futile_arms and view.state.stage > 1
    if has_looked:
        read_arms_due(context)


def list_amendments(context: TrialContext, paging: Paging) -> Page[DescribedAmendment]:
    """List the amendments, oldest first. The cursor is how many have been listed so far."""
    [listed_so_far] = paging.numbers(0)
    with context.read() as view:
        amendments = list(described_amendments(view.state))
    return paging.page(
        range(listed_so_far, len(amendments)),
        show=lambda position: amendments[position],
        cursor=lambda position: position + 1,
    )


def _terms(state: TrialState, request: AmendmentRequest) -> AmendmentTerms:
    """Give what the request changes, with each name spelt as the design spells it."""
    design = state.design
    variable_names = [*design.baseline, *design.factors]
    add_levels = {
        _as_spelt_among(variable_names, name): levels
        for name, levels in (request.add_levels or {}).items()
    }
    return AmendmentTerms(
        stages=_stage_sizes(state, request.stages) if request.stages else None,
        follow_up_stages=request.follow_up_stages,
        stage_ends=request.stage_ends,
        add_levels=add_levels,
        drop_arm=_as_spelt_among(design.arms, request.drop_arm) if request.drop_arm else None,
        add_secondary=request.add_secondary or {},
        drop_arms=[_as_spelt_among(design.arms, arm) for arm in request.drop_arms or ()],
        add_arm=request.add_arm,
        arm_label=request.arm_label,
        arm_share=request.arm_share,
        planned_events=request.planned_events,
        eligibility=_new_questions(state, request),
    )


def _new_questions(state: TrialState, request: AmendmentRequest) -> dict[str, str] | None:
    """Give the requested eligibility questions, or None if they stay as they were."""
    if request.eligibility is None:
        return None
    questions = {
        _as_spelt_among(state.every_question, name): question
        for name, question in request.eligibility.items()
    }
    # A retry is held against the questions that its first try found.
    earlier = takewhile(lambda made: fold(made.id) != fold(request.id), state.amendments)
    return None if questions == question_sets(state.first_protocol, earlier)[-1] else questions


def _as_spelt_among(known_names: Iterable[str], name: str) -> str:
    """Give the known name that matches. An unknown name is left as it is, to be refused later."""
    by_folded_name = {fold(known): known for known in known_names}
    return by_folded_name.get(fold(name), name)


def _stage_sizes(state: TrialState, requested: list[int]) -> list[int]:
    """Give the requested sizes, with a 0 for each closed follow-up stage before any new stage.

    Follow-up stages that have closed keep their numbers, as stages that enrolled nobody.
    """
    enrolling_stages = len(state.design.stages)
    added = requested[enrolling_stages:]
    # A request with a 0 among its new stages has put them in itself.
    if not added or 0 in added:
        return requested
    closed_follow_up_stages = max(state.stage - 1 - enrolling_stages, 0)
    return requested[:enrolling_stages] + [0] * closed_follow_up_stages + added


def _is_retry(stored: Amendment, terms: AmendmentTerms, reason: str) -> bool:
    """Say whether a request repeats a stored amendment, whose stages the service may have set."""
    repeated = _comparable(terms, reason)
    if repeated == _comparable(stored, stored.reason):
        return True
    as_requested = stored.model_copy(update=NO_LAYOUT)
    was_laid_out = stored.by_plan or stored.add_arm is not None
    return was_laid_out and repeated == _comparable(as_requested, stored.reason)


def _comparable(terms: AmendmentTerms, reason: str) -> dict[str, object]:
    """Give what a retry must repeat. Stages of size 0 are left out, as `_stage_sizes` adds them."""
    fields = terms.model_dump(include=set(AmendmentTerms.model_fields))
    sizes = [size for size in terms.stages or () if size]
    return fields | {"stages": sizes, "reason": reason}
