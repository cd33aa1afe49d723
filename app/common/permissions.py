"""Who may do what. `blinding` says who may see what. No other code looks at a key's roles."""

from enum import Enum
from typing import Literal, get_args

from app.common.errors import Mistake

Role = Literal["admin", "statistician", "coordinator", "pharmacist", "monitor"]
ROLES: tuple[Role, ...] = get_args(Role)


class Permission(Enum):
    """What a route does, in words that finish "Your access does not let you..."."""

    MANAGE_KEYS = "manage keys"
    READ_METRICS = "read the service's metrics"
    PLAN = "run analyses and simulations"
    DIRECT = "set up or direct a trial"
    ENTER = "enrol participants, or record or correct their data"
    UNBLIND = "unblind a participant"
    DISPENSE = "look up what to dispense"
    STOCK = "load, move or quarantine kits, or mark them as damaged"
    REPLACE_KIT = "replace a participant's kit"
    READ_STOCK = "read the kits and the stock"
    READ_TRIAL = "read a trial"
    READ_PARTICIPANTS = "read participants"
    READ_OVERDUE = "read which outcomes are overdue"
    HEAR_OF_OUTCOMES = "be told whose outcomes have come"
    READ_DEVIATIONS = "read the deviations"
    REVIEW_SIZE = "review a trial's size"
    READ_RESULTS = "read probabilities or results by arm"
    READ_TRAIL = "read the audit trail"
    READ_REPORT = "read the report"
    CONNECT = "connect a trial to other systems"
    READ_REDCAP = "see the link to REDCap"
    SYNC_REDCAP = "have REDCap read now"


ALLOWED: dict[Permission, tuple[Role, ...]] = {
    Permission.MANAGE_KEYS: ("admin",),
    Permission.READ_METRICS: ROLES,
    Permission.PLAN: ("statistician",),
    Permission.DIRECT: ("statistician",),
    Permission.ENTER: ("coordinator",),
    Permission.UNBLIND: ("statistician", "coordinator", "pharmacist"),
    Permission.DISPENSE: ("pharmacist",),
    Permission.STOCK: ("pharmacist",),
    Permission.REPLACE_KIT: ("coordinator", "pharmacist"),
    Permission.READ_STOCK: ("statistician", "pharmacist"),
    Permission.READ_TRIAL: ("statistician", "coordinator", "pharmacist", "monitor"),
    Permission.READ_PARTICIPANTS: ("statistician", "coordinator", "pharmacist", "monitor"),
    Permission.READ_OVERDUE: ("statistician", "coordinator", "monitor"),
    Permission.HEAR_OF_OUTCOMES: ("statistician", "coordinator", "monitor"),
    Permission.READ_DEVIATIONS: ("statistician", "coordinator", "monitor"),
    Permission.REVIEW_SIZE: ("statistician", "coordinator", "monitor"),
    Permission.READ_RESULTS: ("statistician",),
    Permission.READ_TRAIL: ("statistician", "monitor"),
    Permission.READ_REPORT: ("statistician", "coordinator"),
    Permission.CONNECT: ("statistician",),
    Permission.READ_REDCAP: ("statistician", "coordinator", "monitor"),
    Permission.SYNC_REDCAP: ("statistician", "coordinator"),
}


def scope_mistakes(roles: list[object], *, trials: bool, sites: bool) -> list[Mistake]:
    """List the limits on a new key that its roles would let it get round.

    `trials` and `sites` say whether the key is to be limited to some trials, or to some sites.
    """
    mistakes = []
    if "admin" in roles and (trials or sites):
        detail = "An admin can make any key, so it cannot be limited. Make a separate admin key."
        mistakes.append(Mistake(("trials" if trials else "sites",), detail))
    elif "statistician" in roles and sites:
        detail = "A statistician sees results from every site. Remove sites, or that role."
        mistakes.append(Mistake(("sites",), detail))
    return mistakes
