from app.common.errors import AmendmentExists, Mistake
from app.common.paging import Page, Paging
from app.common.requests.text import fold
from app.features.amendments.consequences import consequences
from app.features.amendments.schemas import AmendmentRequest, AmendmentResult
from app.features.trials.schemas import shown_design
from app.storage.ledger.context import TrialContext
from app.storage.ledger.results_read import results_were_read
from app.trial.amendment import AmendmentTerms
from app.trial.amendment_wording import DescribedAmendment, described_amendments
from app.trial.changes.amendments import TrialAmended
from app.trial.changes.stages import StageClosed
from app.trial.state import TrialState


def amend(
    context: TrialContext, request: AmendmentRequest, *, dry_run: bool
) -> tuple[AmendmentResult, bool]:
    with context.dry_run(dry_run).change() as ledger:
        state, terms = ledger.state, _terms(ledger.state, request)
        if is_new := (stored := state.amendment(request.id)) is None:
            read = results_were_read(ledger)
            ledger.apply(TrialAmended(request.id, terms, read, reason=request.reason))
            if terms.drop_arm:
                ledger.apply(StageClosed("amendment", ledger.now))
        elif _content(stored, stored.reason) != _content(terms, request.reason):
            detail = f"An amendment {stored.id!r} exists, with other content. Choose another id."
            raise AmendmentExists(detail, [Mistake(("id",), detail)])
        [found] = (x for x in described_amendments(state) if fold(x.id) == fold(request.id))
        result = AmendmentResult(
            **dict(found),
            dry_run=dry_run,
            design=shown_design(state, context.caller),
            status=state.status,
            notes=consequences(state, found),
        )
    return result, is_new and not dry_run


def list_amendments(context: TrialContext, paging: Paging) -> Page[DescribedAmendment]:
    [after] = paging.numbers(0)
    with context.read() as view:
        rows = list(enumerate(described_amendments(view.state), 1))[after:]
    return paging.page(rows, lambda row: row[1], lambda row: row[0])


def _terms(state: TrialState, request: AmendmentRequest) -> AmendmentTerms:
    """A name that the design lacks is left as it is, to be refused by the checks."""
    design, stages = state.design, request.stages
    variables = {fold(name): name for name in (*design.baseline, *design.factors)}
    arms = {fold(name): name for name in design.arms}
    if stages and (added := stages[len(design.stages) :]) and all(added):
        # Follow-up stages that have closed keep their numbers, as stages that enrolled nobody.
        closed = [0] * (state.stage - 1 - len(design.stages))
        stages = [*stages[: len(design.stages)], *closed, *added]
    return AmendmentTerms(
        stages=stages,
        follow_up_stages=request.follow_up_stages,
        stage_ends=request.stage_ends,
        add_levels={
            variables.get(fold(name), name): levels
            for name, levels in (request.add_levels or {}).items()
        },
        drop_arm=request.drop_arm and arms.get(fold(request.drop_arm), request.drop_arm),
    )


def _content(terms: AmendmentTerms, reason: str) -> dict[str, object]:
    fields = terms.model_dump(include=set(AmendmentTerms.model_fields))
    return fields | {"stages": [size for size in terms.stages or () if size], "reason": reason}
