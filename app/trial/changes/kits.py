"""Kits come into stock, move, are held back or spoilt, or are given in place of another."""

from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Self

from app.common.requests.text import fold
from app.trial.changes.base import Change, person_in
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
    """They are numbered here."""

    def apply(self, trial: TrialStore) -> Event:
        _require_running(trial)
        for number, kit in enumerate(self.kits, trial.kits.last_number() + 1):
            _require_site(trial, kit.site)
            kit.number = number
        trial.kits.add(self.kits)
        listed = [
            {
                "code": kit.code,
                "arm": trial.state.design.arms[kit.arm],
                "site": kit.site,
                "expires_on": kit.expires_on and kit.expires_on.isoformat(),
            }
            for kit in self.kits
        ]
        return self.event(None, {"count": len(listed), "kits": listed})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        def kit(x: Fields) -> Kit:
            expires_on = x["expires_on"] and date.fromisoformat(x["expires_on"])
            return Kit(0, x["code"], trial.state.design.arm_number(x["arm"]), expires_on, x["site"])

        return cls(list(map(kit, entry["new"]["kits"])))


@dataclass(slots=True)
class KitsMoved(Change):
    action = "kits-moved"
    kits: list[Kit]
    site: str | None

    def apply(self, trial: TrialStore) -> Event:
        _require_site(trial, self.site)
        new = _of_stock(trial, self.kits)
        for kit in self.kits:
            kit.site = self.site
        trial.kits.save(self.kits)
        return self.event(None, new | {"site": self.site})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(_kits_in(entry, trial), entry["new"]["site"])


@dataclass(slots=True)
class _NewStatus(Change):
    status: ClassVar[KitStatus]
    kits: list[Kit]

    def apply(self, trial: TrialStore) -> Event:
        new = _of_stock(trial, self.kits)
        for kit in self.kits:
            require(kit.status != self.status, "one of its kits had this status already")
            kit.status = self.status
        trial.kits.save(self.kits)
        return self.event(None, new)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(_kits_in(entry, trial))


class KitsDamaged(_NewStatus):
    action = "kits-damaged"
    status = "damaged"


class KitsQuarantined(_NewStatus):
    action = "kits-quarantined"
    status = "quarantined"


class KitsReleased(_NewStatus):
    action = "kits-released"
    status = "in_stock"


@dataclass(slots=True)
class KitsDated(Change):
    """Kits that were loaded with no date of expiry get one."""

    action = "kits-dated"
    kits: list[Kit]
    expires_on: date

    def apply(self, trial: TrialStore) -> Event:
        new = _of_stock(trial, self.kits)
        for kit in self.kits:
            require(kit.expires_on is None, "one of its kits had a date of expiry")
            kit.expires_on = self.expires_on
        trial.kits.save(self.kits)
        return self.event(None, new | {"expires_on": self.expires_on.isoformat()})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(_kits_in(entry, trial), date.fromisoformat(entry["new"]["expires_on"]))


@dataclass(slots=True)
class KitReplaced(Change):
    action = "kit-replaced"
    person: Person
    remembered: str | None = None
    """After a restore: the code of the kit that they had been given. Else one is drawn."""

    def apply(self, trial: TrialStore) -> Event:
        _require_running(trial)
        person, old, code = self.person, self.person.kit, self.remembered
        if code:
            give_remembered_kit(trial, person, code)
        else:
            give_drawn_kit(trial, person)
        for earlier in filter(None, trial.kits.find([old] if old else [])):
            earlier.status = "replaced"
            trial.kits.save([earlier])
        trial.people.save(person)
        origin = "recovered" if code else "randomized"
        return self.event({"kit": old}, {"kit": person.kit, "origin": origin}, person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        return cls(person_in(entry, trial), new["kit"] if new["origin"] == "recovered" else None)


@dataclass(slots=True)
class ReplacementRefused(Change):
    """A site had no kit to give in place of another."""

    action = "replacement-refused"
    site: str | None
    person: Person | None
    """None if the refusal depended on their arm, which a monitor must not learn from it."""

    def apply(self, trial: TrialStore) -> Event:
        _require_running(trial)
        _require_site(trial, self.site)
        return self.event(None, {"site": self.site}, self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        person = None if entry["participant"] is None else person_in(entry, trial)
        return cls(entry["new"]["site"], person)


def _require_running(trial: TrialStore) -> None:
    trial.state.require_kits()
    trial.state.require_incomplete()


def _require_site(trial: TrialStore, site: str | None) -> None:
    require(site is None or trial.state.sites.get(fold(site)) == site, "the trial has no such site")


def _of_stock(trial: TrialStore, kits: list[Kit]) -> Fields:
    _require_running(trial)
    require(all(kit.is_unused for kit in kits), "one of its kits was not in stock")
    return {"count": len(kits), "kits": [kit.code for kit in kits]}


def _kits_in(entry: Fields, trial: TrialStore) -> list[Kit]:
    found = trial.kits.find(entry["new"]["kits"])
    require(all(found), "one of its kits was never loaded")
    return [kit for kit in found if kit]
