"""Loading a list of kits, from a request or a file.

A list is stored whole or not at all, and only what is new in it is stored. So the same list, or a
longer one, can be loaded again.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date

from app.common.blinding import Visibility
from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import fold
from app.features.kits.load_notices import load_notices
from app.features.kits.load_plan import MistakeMaker, plan_load
from app.features.kits.schemas import (
    CODES_SHOWN,
    KitFileOptions,
    KitList,
    KitsAdded,
    KitsAtSite,
    NewKit,
)
from app.formats.trial_files.kits import read_kits
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.trial.enrolment_checks import site_mistakes
from app.trial.kit import Kit


def load(context: TrialContext, request: KitList, *, dry_run: bool) -> KitsAdded:
    return _load(context, request.kits, _mistake_in_request, reason=request.reason, dry_run=dry_run)


def load_file(context: TrialContext, data: bytes, options: KitFileOptions) -> KitsAdded:
    with context.read() as view:
        view.state.require_kits()
    file = read_kits(data, view.state.design, list(view.state.sites.values()), options)
    kits = [NewKit.model_construct(**kit._asdict()) for kit in file.kits]
    # The reason leaves out the file's hash. With that, a monitor could find the kits' arms by
    # trying each way of giving arms to the codes.
    reason = "Imported from a file."
    added = _load(context, kits, file.mistake_in, reason=reason, dry_run=options.dry_run)
    added.notices = [*file.notices, *added.notices]
    added.columns = file.columns
    return added


def _mistake_in_request(position: int, field: str, detail: str) -> Mistake:
    return Mistake(("kits", position, field), detail)


def _load(
    context: TrialContext,
    listed_kits: Sequence[NewKit],
    mistake_at: MistakeMaker,
    *,
    reason: str | None,
    dry_run: bool,
) -> KitsAdded:
    # Even a refusal tells whether a code's arm is right, so the read is logged first.
    context.announce_read("kits' arms, compared with a list", Visibility.KITS)

    def store() -> KitsAdded:
        with context.dry_run(dry_run).change() as ledger:
            state = ledger.state
            state.require_kits()
            refuse_mistakes(_list_mistakes(ledger, listed_kits, mistake_at))
            plan = plan_load(ledger, listed_kits, mistake_at)
            plan.carry_out(ledger, reason)

            today = ledger.now.date()
            new_by_arm = Counter(kit.arm for kit in plan.new)
            return KitsAdded(
                loaded=len(plan.new),
                unchanged=len(listed_kits) - len(plan.new) - plan.updated,
                updated=plan.updated,
                by_arm={name: new_by_arm[arm] for arm, name in enumerate(state.design.arms)},
                by_site=_summarize_by_site(plan.new, today),
                dry_run=dry_run,
                notices=load_notices(state, plan, today),
            )

    return context.database.right_of_way.giving_way(store)


def _list_mistakes(
    ledger: Ledger, listed_kits: Sequence[NewKit], mistake_at: MistakeMaker
) -> Iterator[Mistake]:
    """Find codes that look like other codes, and arms or sites that the trial does not have."""
    state = ledger.state
    loaded_codes = {fold(code) for code in ledger.kits.codes()}
    loaded_forms = {plain_form(code) for code in loaded_codes}
    first_code_by_form: dict[str, str] = {}
    for position, kit in enumerate(listed_kits):
        form = plain_form(kit.code)
        if fold(kit.code) not in loaded_codes and form in loaded_forms:
            detail = "This looks like the code of a kit that is loaded. Check it."
            yield mistake_at(position, "code", detail)
        else:
            first_code = first_code_by_form.setdefault(form, kit.code)
            if first_code != kit.code:
                detail = f"This looks like {first_code!r}. Give each kit a code of its own."
                yield mistake_at(position, "code", detail)
        for mistake in state.design.arm_mistakes(kit.arm):
            yield mistake_at(position, "arm", mistake.detail)
        if kit.site is not None:
            for mistake in site_mistakes(state, kit.site):
                yield mistake_at(position, "site", mistake.detail)


def _summarize_by_site(kits: Sequence[Kit], today: date) -> list[KitsAtSite]:
    kits_by_site = defaultdict(list)
    for kit in kits:
        kits_by_site[kit.site].append(kit)
    summaries = []
    for site, site_kits in kits_by_site.items():
        usable = sum(kit.is_usable(today) for kit in site_kits)
        summaries.append(
            KitsAtSite(
                site=site,
                usable=usable,
                unusable=len(site_kits) - usable,
                codes=[kit.code for kit in site_kits[:CODES_SHOWN]],
            )
        )
    return summaries
