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
    """A person, a key or a part of the service that is acting.

    `trials` and `sites` hold the folded names that the caller is limited to, or None for all.
    """

    id: str
    name: str
    roles: frozenset[Role]
    trials: frozenset[str] | None = None
    sites: frozenset[str] | None = None

    unasked: Visibility = NOTHING
    """What they may see but have not asked to. It is neither shown nor recorded as read."""
    on_behalf_of: str | None = None
    """The person for whom a key says that it acts. Nothing checks it, and it allows nothing."""

    def without(self, unasked: Visibility) -> Self:
        """Give the same caller, who now asks not to be shown these kinds of data."""
        return replace(self, unasked=unasked)

    def visibility(self, *, blinded: bool, foreseeable: bool = False) -> Visibility:
        """Give what their roles may see, less what they have not asked for."""
        allowed = visible_to_roles(self.roles, blinded=blinded, foreseeable=foreseeable)
        return allowed & ~self.unasked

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
        """Give the one site, of these folded names, that the caller is limited to.

        Give None if the caller has no limit, or has none or several of these sites.
        """
        if self.sites is None:
            return None
        covered = [site for site in self.sites if site in sites]
        return covered[0] if len(covered) == 1 else None

    def require_site(self, site: str | None) -> None:
        if self.sites is not None and not self.covers_site(site):
            detail = f"Your access is limited to the sites {choices(sorted(self.sites))}."
            raise Forbidden(detail, [Mistake(("site",), detail)])

    @property
    def sees_all_simulations(self) -> bool:
        """Say whether the caller sees other people's simulations too.

        A simulation can hold an earlier trial's records, so a key that is limited to some trials
        sees only its own.
        """
        return self.trials is None


SERVICE = Caller(id="lagwise", name="the service itself", roles=frozenset(ROLES))
# No key can be taken for this caller, since a key's id cannot have a colon.
REDCAP_LINK = Caller(id="link:redcap", name="the link to REDCap", roles=frozenset(["coordinator"]))
COMMAND_LINE = "command-line"


def at_command_line(user: str) -> Caller:
    """Give the caller for someone who runs a command.

    Whoever can open the database needs no key, but the audit trail still names them.
    """
    return Caller(id=COMMAND_LINE, name=user, roles=frozenset(ROLES))
