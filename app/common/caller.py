"""Whoever is acting: their roles, and the trials and sites that they are limited to."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

from app.common.blinding import NOTHING, Visibility, visible_to_roles
from app.common.errors import Forbidden, Mistake
from app.common.permissions import ALLOWED, ROLES, Permission, Role
from app.common.requests.text import choices, fold


@dataclass(frozen=True)
class Caller:
    """Whoever is acting. `trials` and `sites` hold folded names, or None for all."""

    id: str
    name: str
    roles: frozenset[Role]
    trials: frozenset[str] | None = None
    sites: frozenset[str] | None = None

    unasked: Visibility = NOTHING
    """What they may see but have not asked to. It is neither shown nor recorded as read."""

    def without(self, unasked: Visibility) -> Self:
        return replace(self, unasked=unasked)

    def visibility(self, *, blinded: bool, foreseeable: bool = False) -> Visibility:
        """Give what their roles may see, less what they have not asked for."""
        return (
            visible_to_roles(self.roles, blinded=blinded, foreseeable=foreseeable) & ~self.unasked
        )

    def may_see_arms(self, *, blinded: bool) -> bool:
        """Say whether their roles show arms, whether or not they have asked to see any."""
        return Visibility.ARMS in visible_to_roles(self.roles, blinded=blinded)

    def may(self, permission: Permission) -> bool:
        return not self.roles.isdisjoint(ALLOWED[permission])

    def require(self, permission: Permission) -> None:
        if not self.may(permission):
            needed = " or ".join(ALLOWED[permission])
            raise Forbidden(
                f"Your access does not let you {permission.value}. That needs the role {needed}."
            )

    def require_trial(self, trial_id: str) -> None:
        if self.trials is not None and not self.covers_trial(trial_id):
            raise Forbidden(f"Your access is limited to the trials {choices(sorted(self.trials))}.")

    def covers_trial(self, trial_id: str) -> bool:
        return self.trials is None or fold(trial_id) in self.trials

    def covers_site(self, site: str | None) -> bool:
        return self.sites is None or (site is not None and fold(site) in self.sites)

    def only_site(self, sites: Collection[str]) -> str | None:
        """The one of these folded names that the key is limited to, if it is just one."""
        own = [site for site in self.sites or () if site in sites]
        return own[0] if len(own) == 1 else None

    def require_site(self, site: str | None) -> None:
        if self.sites is not None and not self.covers_site(site):
            detail = f"Your access is limited to the sites {choices(sorted(self.sites))}."
            raise Forbidden(detail, [Mistake(("site",), detail)])

    @property
    def sees_all_simulations(self) -> bool:
        """A simulation can hold an earlier trial's records, so a limited key sees only its own."""
        return self.trials is None


SERVICE = Caller("lagwise", "the service itself", frozenset(ROLES))


# No key's id can have a colon.
REDCAP_LINK = Caller("link:redcap", "the link to REDCap", frozenset(["coordinator"]))


COMMAND_LINE = "command-line"


def at_command_line(user: str) -> Caller:
    """Whoever can open the database needs no key, but the trail still names them."""
    return Caller(COMMAND_LINE, user, frozenset(ROLES))
