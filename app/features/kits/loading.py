"""A list of kits, from a request or a file: all or nothing, and only what is new."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from app.common.errors import KitExists, Mistake, refuse_mistakes
from app.common.limits import MAX_LISTED_ERRORS
from app.common.policy import Visibility
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import fold
from app.common.wording import counted
from app.features.kits.schemas import KitFileOptions, KitList, KitsAdded, NewKit
from app.formats.tables.kits import read_kits
from app.storage.ledger.changes.kits import KitsLoaded
from app.storage.ledger.context import TrialContext
from app.storage.ledger.enrolment_checks import site_mistakes, site_name
from app.storage.ledger.kit import Kit
from app.storage.ledger.ledger import Ledger

KITS_AN_ENTRY = 1_000
_KITS_TO_JUDGE_ORDER = 20

_Placer = Callable[[int, str, str], Mistake]
"""From a kit's position, the field and what is wrong with it."""


def load(context: TrialContext, request: KitList, *, dry_run: bool) -> KitsAdded:
    def place(at: int, field: str, detail: str) -> Mistake:
        return Mistake(("kits", at, field), detail)

    return _load(context, request.kits, place, request.reason, dry_run)


def load_file(context: TrialContext, data: bytes, options: KitFileOptions) -> KitsAdded:
    with context.read() as view:
        view.state.require_kits()
    file = read_kits(data, view.state.design, [*view.state.sites.values()], options)
    kits = [NewKit.model_construct(**kit._asdict()) for kit in file.kits]
    # With the file's hash for a reason, a monitor could try each way of giving its codes arms.
    added = _load(context, kits, file.mistake_in, "Imported from a file.", options.dry_run)
    added.notices[:0] = file.notices
    return added


def _load(
    context: TrialContext,
    given: Sequence[NewKit],
    place: _Placer,
    reason: str | None,
    dry_run: bool,
) -> KitsAdded:
    # A refusal tells whether a code's arm is right.
    context.announce_read("kits' arms, compared with a list", Visibility.KITS)

    def store() -> KitsAdded:
        with context.rehearsing(dry_run).change() as ledger:
            ledger.state.require_kits()
            refuse_mistakes(_mistakes(ledger, given, place))
            new = _new_among(ledger, given, place)
            for start in range(0, len(new), KITS_AN_ENTRY):
                ledger.apply(KitsLoaded(new[start : start + KITS_AN_ENTRY], reason=reason))
            counts = Counter(kit.arm for kit in new)
            return KitsAdded(
                loaded=len(new),
                unchanged=len(given) - len(new),
                by_arm={name: counts[arm] for arm, name in enumerate(ledger.state.design.arms)},
                dry_run=dry_run,
                notices=list(_notices(ledger, new)),
            )

    return context.database.right_of_way.giving_way(store)


def _mistakes(ledger: Ledger, given: Sequence[NewKit], place: _Placer) -> Iterator[Mistake]:
    state, seen = ledger.state, dict[str, str]()
    loaded = set(map(fold, ledger.kits.codes()))
    loaded_forms = set(map(plain_form, loaded))
    for at, kit in enumerate(given):
        if fold(kit.code) not in loaded and plain_form(kit.code) in loaded_forms:
            yield place(at, "code", "This looks like the code of a kit that is loaded. Check it.")
        elif (alike := seen.setdefault(plain_form(kit.code), kit.code)) != kit.code:
            yield place(at, "code", f"This looks like {alike!r}. Give each kit a code of its own.")
        yield from (place(at, "arm", x.detail) for x in state.design.arm_mistakes(kit.arm))
        if kit.site is not None:
            yield from (place(at, "site", x.detail) for x in site_mistakes(state, kit.site))


def _new_among(ledger: Ledger, given: Sequence[NewKit], place: _Placer) -> list[Kit]:
    """A kit that was loaded before may have moved since, so its site is not compared."""
    state, new, conflicts = ledger.state, [], []
    stored = ledger.kits.find([kit.code for kit in given])
    for at, (kit, known) in enumerate(zip(given, stored, strict=True)):
        site = site_name(state, kit.site or ledger.caller.only_site(state.sites))
        ledger.caller.require_site(site)
        arm = state.design.arm_number(kit.arm)
        if known is None:
            new.append(Kit(0, kit.code, arm, kit.expires_on, site))
        elif not ledger.caller.covers_site(known.site):
            conflicts.append(place(at, "code", "This code is in use at another site."))
        elif (known.arm, known.expires_on) != (arm, kit.expires_on):
            detail = (
                "This code was loaded with another arm or expiry, and those never change. If they "
                "are wrong, mark the kit as damaged, and label it with a new code."
            )
            conflicts.append(place(at, "code", detail))
    if conflicts:
        raise KitExists(f"{conflicts[0].detail} Nothing was stored.", conflicts[:MAX_LISTED_ERRORS])
    return new


def _notices(ledger: Ledger, new: Sequence[Kit]) -> Iterator[str]:
    state, today = ledger.state, ledger.now.date()
    if not state.protocol.kits:
        yield (
            'This practice trial was created without "kits": true, so enrolments get no kit. A '
            "real trial would refuse this list."
        )
    if expired := sum(not kit.is_usable(today) for kit in new):
        yield f"Expired already, and so never given: {counted(expired, 'kit')}."
    if state.sites and (waiting := sum(kit.site is None for kit in new)):
        yield f"At the depot, and not given until moved to a site: {counted(waiting, 'kit')}."
    if state.protocol.blinded and _codes_tell_arms(new):
        yield (
            "In the order of their codes, these kits come in long runs of one arm, so staff could "
            "tell from the codes who has the same treatment. Number the kits at random."
        )


def _codes_tell_arms(kits: Sequence[Kit]) -> bool:
    arms = [kit.arm for kit in sorted(kits, key=lambda kit: (len(kit.code), fold(kit.code)))]
    by_chance = len(arms) - sum(count**2 for count in Counter(arms).values()) / max(len(arms), 1)
    changes = sum(one != other for one, other in pairwise(arms))
    return len(arms) >= _KITS_TO_JUDGE_ORDER and changes < by_chance / 3
