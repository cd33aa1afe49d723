"""Verifying a trial, from its bundle or from the database.

Each entry of the audit trail is checked first for its place in the hash chain, and then for what
it says. Verification stops at the first difference.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from app.common.errors import Refusal
from app.features.audit.compare_tables import compare_interim, compare_tables
from app.features.audit.replay import Replay
from app.features.audit.schemas import BUNDLE_FORMAT, Bundle, Verification
from app.storage.ledger.trail import TrailRow, trail_rows
from app.storage.ledger.view import TrialView
from app.trial.replay.rule_replay import MOST_WAITING, WRONG_CHANCES
from app.trial.report.schemas import FinalReport
from app.trial.trail.chain import Fields, canonical, digest
from app.trial.trail.verification import VerificationError, require

# What the replay raises on a trail that does not have the shape that Lagwise writes.
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)

# This is a hundred or so entries.
_CHARACTERS_PER_BATCH = 2**16


def recompute_bundle(
    bundle: Any, filed_hashes: Collection[str] = ()
) -> tuple[Verification, FinalReport | None]:
    """Verify a bundle, which may be any JSON. If it holds, also give the report as recomputed."""
    verifier = _Verifier(filed_hashes)
    verification = verifier.run(lambda: _check_bundle(verifier, bundle))
    report = verifier.report if verification.holds else None
    return verification, report


def verify_stored(view: TrialView, filed_hashes: Collection[str] = ()) -> Verification:
    """Verify a stored trial's trail, and that its tables hold just what the trail says."""
    verifier = _Verifier(filed_hashes, view)
    entries = _entries_with_hashes(trail_rows(view.connection, view.state.key))

    def check_trail_and_tables() -> None:
        replay = verifier.replay_trail(entries, view.state.seed_list)
        compare_tables(view, replay)

    return verifier.run(check_trail_and_tables)


class _Verifier:
    """One verification, which keeps how far it got so that a failure can say so too."""

    def __init__(self, filed_hashes: Collection[str], view: TrialView | None = None) -> None:
        """If a `view` is given, its stored interims are compared with the trail's."""
        self._view = view
        self._filed_hashes = {text.strip().lower() for text in filed_hashes}
        self._unmatched_hashes = set(self._filed_hashes)
        self._replay: Replay | None = None

    @property
    def report(self) -> FinalReport | None:
        return self._replay.report if self._replay else None

    def run(self, checks: Callable[[], None]) -> Verification:
        """Run the checks, which raise at the first difference, and give the result."""
        try:
            checks()
            self._require_filed_hashes_matched()
        except VerificationError as error:
            return self._result(difference=f"{error}.")
        except _MALFORMED:
            return self._result(difference="This does not have the form that Lagwise writes.")
        return self._result(difference=None)

    def replay_trail(
        self, entries: Iterable[tuple[Fields, str | None]], seeds: list[str]
    ) -> Replay:
        """Check and apply every entry. Each comes with the hash of its stored text, if any."""
        for number, (entry, text_hash) in enumerate(entries, 1):
            try:
                self._check_entry(number, entry, text_hash, seeds)
            except (VerificationError, Refusal) as error:
                self._check_probabilities()
                reason = str(error).rstrip(".")
                raise VerificationError(f"{_entry_label(number, entry)}: {reason}") from error
            except _MALFORMED as error:
                self._check_probabilities()
                label = _entry_label(number, entry)
                raise VerificationError(f"{label}: it is malformed") from error
            if number % MOST_WAITING == 0:
                self._check_probabilities()
        self._check_probabilities()
        if self._replay is None:
            raise VerificationError("The trail is empty")
        require(not self._replay.unused_seeds, "There is a seed that the trail never took up")
        state = self._replay.state
        self._unmatched_hashes -= {state.commitment, *state.later_commitments}
        return self._replay

    def _check_entry(
        self, number: int, entry: Fields, text_hash: str | None, seeds: list[str]
    ) -> None:
        if text_hash is None:
            content = {name: entry[name] for name in entry if name != "hash"}
            text_hash = digest(canonical(content))
        require(text_hash == entry["hash"], "its content does not match its hash")
        require(entry["number"] == number, "an entry is missing or out of order here")
        if self._replay is None:
            self._replay = Replay(entry, seeds)
        replay = self._replay
        require(entry["previous"] == replay.state.trail_head, "it breaks the chain")

        replay.apply(entry)
        if self._view and entry["action"] == "stage-closed":
            interim = replay.trial.stages.latest_interim
            assert interim
            compare_interim(self._view, entry["new"], interim.inputs)

        replay.state.trail_length = number
        replay.state.trail_head = entry["hash"]
        self._unmatched_hashes.discard(entry["hash"])

    def _check_probabilities(self) -> None:
        """Check the assignment rule's probabilities, which wait to be checked many at a time.

        This is also called before any other difference is reported, since a wrong probability
        would be earlier on the trail.
        """
        if self._replay is None:
            return
        if number := self._replay.trial.rule_replay.first_wrong_entry():
            raise VerificationError(f"Entry {number} (participant-enrolled): {WRONG_CHANCES}")

    def _require_filed_hashes_matched(self) -> None:
        if self._unmatched_hashes:
            first = min(self._unmatched_hashes)
            raise VerificationError(
                f"The filed hash {first} is no commitment or entry of this trial"
            )

    def _result(self, difference: str | None) -> Verification:
        replay = self._replay
        people = replay.trial.history.people if replay else []
        on_trust = sum(person.random_number is None for person in people)
        return Verification(
            holds=difference is None,
            difference=difference,
            entries=replay.state.trail_length if replay else 0,
            assignments=len(people) - on_trust,
            on_trust=on_trust,
            interims=len(replay.trial.history.stages) if replay else 0,
            report=self.report is not None,
            filed_hashes=len(self._filed_hashes - self._unmatched_hashes),
        )


def _check_bundle(verifier: _Verifier, bundle: Any) -> None:
    """Replay the bundle's trail, and require that the bundle's other parts agree with it."""
    _check_bundle_shape(bundle)
    # A bundle holds its entries parsed, so there are no stored texts to hash.
    entries = ((entry, None) for entry in bundle["trail"])
    replay = verifier.replay_trail(entries, seeds=[bundle["seed"], *bundle["later_seeds"]])
    state = replay.state
    require(state.trail_head == bundle["head"], "The trail does not end at the bundle's head")
    require(replay.report, "The trail ends before the trial was completed")
    on_trail = {"design": state.stored_design, "report": replay.report_on_trail}
    for name, value in on_trail.items():
        require(canonical(bundle[name]) == canonical(value), f"The {name} is not the trail's")


def _check_bundle_shape(bundle: Any) -> None:
    require(
        canonical(bundle["format"]) == canonical(BUNDLE_FORMAT),
        "The bundle's format is not one that this release knows",
    )
    if missing_or_stray := bundle.keys() ^ Bundle.model_fields.keys():
        name = min(missing_or_stray)
        if name in bundle:
            raise VerificationError(f"The bundle has a stray {name!r}")
        raise VerificationError(f"The bundle lacks its {name!r}")
    require(isinstance(bundle["later_seeds"], list), "The later seeds are not a list")


def _entries_with_hashes(rows: Iterator[TrailRow]) -> Iterator[tuple[Fields, str]]:
    """Give each row's entry, with the hash of its text.

    The rows are taken in batches, since each step is much quicker in a short loop of its own.
    """
    for batch in _batches(rows):
        hashes = [digest(row.content) for row in batch]
        entries = [row.entry() for row in batch]
        yield from zip(entries, hashes, strict=True)


def _batches(rows: Iterator[TrailRow]) -> Iterator[list[TrailRow]]:
    batch: list[TrailRow] = []
    characters = 0
    for row in rows:
        batch.append(row)
        characters += len(row.content)
        if characters >= _CHARACTERS_PER_BATCH:
            yield batch
            batch = []
            characters = 0
    if batch:
        yield batch


def _entry_label(number: int, entry: object) -> str:
    """Name an entry in a message. It may be malformed, so nothing in it is relied on."""
    action = entry.get("action") if isinstance(entry, dict) else None
    if action:
        return f"Entry {number} ({action!s:.40})"
    return f"Entry {number}"
