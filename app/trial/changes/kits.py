"""The changes by which kits are loaded, moved, dated, held back, spoilt or replaced."""

from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Self

from app.trial.changes.base import Change, optional_person_in, person_in, require_known_site
from app.trial.dispensing import give_drawn_kit, give_remembered_kit
from app.trial.kit import Kit, KitStatus
from app.trial.person import Person
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields
from app.trial.trail.verification import require


@dataclass(slots=True)
class KitsLoaded(Change):
    action = "kits-loaded"
    kits: list[Kit]
    """Their numbers are set when the change is applied."""

    def apply(self, trial: TrialStore) -> Event:
        _require_running(trial)
        for number, kit in enumerate(self.kits, trial.kits.last_number() + 1):
            require_known_site(trial.state, kit.site)
            kit.number = number
        trial.kits.add(self.kits)
        listed = [
            {
                "code": kit.code,
                "arm": trial.state.design.arms[kit.arm],
                "site": kit.site,
                "expires_on": kit.expires_on.isoformat() if kit.expires_on else None,
            }
            for kit in self.kits
        ]
        return self.event(new={"count": len(listed), "kits": listed})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        kits = []
        for listed in entry["new"]["kits"]:
            expires_on = listed["expires_on"]
            if expires_on:
                expires_on = date.fromisoformat(expires_on)
            kit = Kit(
                number=0,
                code=listed["code"],
                arm=trial.state.design.arm_number(listed["arm"]),
                expires_on=expires_on,
                site=listed["site"],
            )
            kits.append(kit)
        return cls(kits)


@dataclass(slots=True)
class KitsMoved(Change):
    action = "kits-moved"
    kits: list[Kit]
    site: str | None

    def apply(self, trial: TrialStore) -> Event:
        require_known_site(trial.state, self.site)
        _require_unused(trial, self.kits)
        for kit in self.kits:
            kit.site = self.site
        trial.kits.save(self.kits)
        return self.event(new=_count_and_codes(self.kits) | {"site": self.site})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(_kits_in(entry, trial), entry["new"]["site"])


@dataclass(slots=True)
class _KitStatusChange(Change):
    """Unused kits get the status that a subclass names."""

    status: ClassVar[KitStatus]
    kits: list[Kit]

    def apply(self, trial: TrialStore) -> Event:
        _require_unused(trial, self.kits)
        for kit in self.kits:
            require(kit.status != self.status, "one of its kits had this status already")
            kit.status = self.status
        trial.kits.save(self.kits)
        return self.event(new=_count_and_codes(self.kits))

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(_kits_in(entry, trial))


class KitsDamaged(_KitStatusChange):
    action = "kits-damaged"
    status = "damaged"


class KitsQuarantined(_KitStatusChange):
    action = "kits-quarantined"
    status = "quarantined"


class KitsReleased(_KitStatusChange):
    action = "kits-released"
    status = "in_stock"


@dataclass(slots=True)
class KitsDated(Change):
    """Kits that were loaded with no date of expiry get one."""

    action = "kits-dated"
    kits: list[Kit]
    expires_on: date

    def apply(self, trial: TrialStore) -> Event:
        _require_unused(trial, self.kits)
        for kit in self.kits:
            require(kit.expires_on is None, "one of its kits had a date of expiry")
            kit.expires_on = self.expires_on
        trial.kits.save(self.kits)
        new = _count_and_codes(self.kits) | {"expires_on": self.expires_on.isoformat()}
        return self.event(new=new)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(_kits_in(entry, trial), date.fromisoformat(entry["new"]["expires_on"]))


@dataclass(slots=True)
class KitReplaced(Change):
    """A participant is given another kit of their arm."""

    action = "kit-replaced"
    person: Person
    remembered: str | None = None
    """After a restore, this is the code of the kit that they had been given. Else one is drawn."""

    def apply(self, trial: TrialStore) -> Event:
        _require_running(trial)
        person = self.person
        old_code = person.kit
        if self.remembered:
            give_remembered_kit(trial, person, self.remembered)
            origin = "recovered"
        else:
            give_drawn_kit(trial, person)
            origin = "randomized"
        if old_code:
            [old_kit] = trial.kits.find([old_code])
            if old_kit:
                old_kit.status = "replaced"
                trial.kits.save([old_kit])
        trial.people.save(person)
        return self.event({"kit": old_code}, {"kit": person.kit, "origin": origin}, about=person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        person = person_in(entry, trial)
        remembered = new["kit"] if new["origin"] == "recovered" else None
        return cls(person, remembered)


@dataclass(slots=True)
class ReplacementRefused(Change):
    """A site had no kit to give in place of another."""

    action = "replacement-refused"
    site: str | None
    person: Person | None
    """It is None if the refusal depended on their arm, which a monitor must not learn from it."""

    def apply(self, trial: TrialStore) -> Event:
        _require_running(trial)
        require_known_site(trial.state, self.site)
        return self.event(new={"site": self.site}, about=self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        person = optional_person_in(entry, trial)
        return cls(entry["new"]["site"], person)


def _require_running(trial: TrialStore) -> None:
    trial.state.require_kits()
    trial.state.require_incomplete()


def _require_unused(trial: TrialStore, kits: list[Kit]) -> None:
    """Require that the trial is running, and that these kits are still on a shelf."""
    _require_running(trial)
    require(all(kit.is_unused for kit in kits), "one of its kits was not in stock")


def _count_and_codes(kits: list[Kit]) -> Fields:
    return {"count": len(kits), "kits": [kit.code for kit in kits]}


def _kits_in(entry: Fields, trial: TrialStore) -> list[Kit]:
    """Give the kits whose codes an entry lists."""
    kits = trial.kits.find(entry["new"]["kits"])
    require(all(kits), "one of its kits was never loaded")
    return [kit for kit in kits if kit]
