"""Checking a trial: first each entry's place in the chain, then what the entry says."""

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain, repeat
from typing import Any

from app.common.errors import Refusal
from app.features.audit.replay import Replay
from app.features.audit.schemas import BUNDLE_FORMAT, Bundle, Verification
from app.features.audit.tables import compare_interim, compare_tables
from app.storage.ledger.trail import TrailRow, trail_rows
from app.storage.ledger.view import TrialView
from app.trial.replay.rule_replay import MOST_WAITING, WRONG_CHANCES
from app.trial.report.schemas import FinalReport
from app.trial.trail.chain import Fields, canonical, digest
from app.trial.trail.verification import VerificationError, require

# What a trail of any other shape than ours makes the replay raise.
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


_CHARACTERS_AT_ONCE = 2**16


class _Verifier:
    def __init__(self, filed: Collection[str], view: TrialView | None = None) -> None:
        """With a `view`, its interims are compared with the trail's."""
        self._view = view
        self._filed = {text.strip().lower() for text in filed}
        self._unmet = set(self._filed)
        self._replay: Replay | None = None

    @property
    def report(self) -> FinalReport | None:
        return self._replay.report if self._replay else None

    def run(self, steps: Callable[[], None]) -> Verification:
        difference = None
        try:
            steps()
            for filed in sorted(self._unmet):
                raise VerificationError(
                    f"The filed hash {filed} is no commitment or entry of this trial"
                )
        except VerificationError as found:
            difference = f"{found}."
        except _MALFORMED:
            difference = "This does not have the form that Lagwise writes."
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
            filed_hashes=len(self._filed - self._unmet),
        )

    def replay(self, entries: Iterable[tuple[Fields, str | None]], seeds: list[str]) -> Replay:
        """Each entry comes with the hash of its stored text, if there is such a text."""
        for number, (entry, hashed) in enumerate(entries, 1):
            try:
                self._follow(number, entry, hashed, seeds)
            except (VerificationError, Refusal) as found:
                self._check_chances()
                why = str(found).rstrip(".")
                raise VerificationError(f"{_name(number, entry)}: {why}") from found
            except _MALFORMED as error:
                self._check_chances()
                raise VerificationError(f"{_name(number, entry)}: it is malformed") from error
            if number % MOST_WAITING == 0:
                self._check_chances()
        self._check_chances()
        if self._replay is None:
            raise VerificationError("The trail is empty")
        require(not self._replay.unused_seeds, "There is a seed that the trail never took up")
        self._unmet -= {self._replay.state.commitment, *self._replay.state.later_commitments}
        return self._replay

    def _check_chances(self) -> None:
        """Also before any other difference is reported, since this one would come first."""
        if self._replay and (number := self._replay.trial.rule_replay.first_wrong_entry()):
            raise VerificationError(f"Entry {number} (participant-enrolled): {WRONG_CHANCES}")

    def _follow(self, number: int, entry: Fields, hashed: str | None, seeds: list[str]) -> None:
        hashed = hashed or digest(canonical({x: entry[x] for x in entry if x != "hash"}))
        require(hashed == entry["hash"], "its content does not match its hash")
        require(entry["number"] == number, "an entry is missing or out of order here")
        if self._replay is None:
            self._replay = Replay(entry, seeds)
        require(entry["previous"] == self._replay.state.trail_head, "it breaks the chain")
        self._replay.apply(entry)
        if self._view and entry["action"] == "stage-closed":
            assert self._replay.trial.stages.latest_interim
            compare_interim(
                self._view, entry["new"], self._replay.trial.stages.latest_interim.inputs
            )
        self._replay.state.trail_length, self._replay.state.trail_head = number, entry["hash"]
        self._unmet.discard(entry["hash"])


def recompute_bundle(
    bundle: Any, filed: Collection[str] = ()
) -> tuple[Verification, FinalReport | None]:
    """With the report as it was recomputed, if the bundle holds."""
    check = _Verifier(filed)

    def steps() -> None:
        require(
            canonical(bundle["format"]) == canonical(BUNDLE_FORMAT),
            "The bundle's format is not one that this release knows",
        )
        for name in sorted(bundle.keys() ^ Bundle.model_fields.keys()):
            raise VerificationError(
                f"The bundle {'has a stray' if name in bundle else 'lacks its'} {name!r}"
            )
        require(isinstance(bundle["later_seeds"], list), "The later seeds are not a list")
        replay = check.replay(
            zip(bundle["trail"], repeat(None)), [bundle["seed"], *bundle["later_seeds"]]
        )
        state = replay.state
        require(state.trail_head == bundle["head"], "The trail does not end at the bundle's head")
        require(replay.report, "The trail ends before the trial was completed")
        for name, on_trail in ("design", state.stored_design), ("report", replay.stored_report):
            require(
                canonical(bundle[name]) == canonical(on_trail), f"The {name} is not the trail's"
            )

    found = check.run(steps)
    return found, check.report if found.holds else None


def verify_stored(view: TrialView, filed: Collection[str] = ()) -> Verification:
    """Besides the trail, check that the tables hold just what it says."""
    check = _Verifier(filed, view)
    entries = _parsed(trail_rows(view.connection, view.state.key))
    return check.run(lambda: compare_tables(view, check.replay(entries, view.state.seed_list)))


def _parsed(rows: Iterator[TrailRow]) -> Iterator[tuple[Fields, str]]:
    """A hundred or so at a time: each step is much quicker in a short loop of its own."""
    batch, size = list[TrailRow](), 0
    for row in chain(rows, [None]):
        if row:
            batch.append(row)
            size += len(row.content)
        if size >= _CHARACTERS_AT_ONCE or not row:
            hashes = [digest(each.content) for each in batch]
            yield from zip(list(map(TrailRow.entry, batch)), hashes, strict=True)
            batch, size = [], 0


def _name(number: int, entry: object) -> str:
    action = entry.get("action") if isinstance(entry, dict) else None
    return f"Entry {number} ({action!s:.40})" if action else f"Entry {number}"
