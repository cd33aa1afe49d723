"""Whether a subscriber may be sent anything, and which events. It is asked again at each round."""

from collections.abc import Sequence

from sqlalchemy import Connection

from app.common.addresses import why_not_callable
from app.common.permissions import ALLOWED
from app.common.settings import Settings
from app.features.access.keys import caller_with_id, callers_with_email
from app.trial.events import RESTRICTED_EVENTS, Subscription


def why_unreachable(subscription: Subscription, settings: Settings) -> str | None:
    if subscription.kind == "webhook":
        return why_not_callable(subscription.target, settings.outbound_hosts)
    if settings.smtp_host is None:
        return "This service sends no e-mail. Ask the operator to set LAGWISE_SMTP_HOST."
    return None


def barred_events(connection: Connection, subscription: Subscription) -> dict[str, str]:
    """Why, for each that it has asked for and may not have."""
    if not (restricted := [kind for kind in subscription.events if kind in RESTRICTED_EVENTS]):
        return {}
    if subscription.kind == "email":
        holders = callers_with_email(connection, subscription.target)
        cure = (
            "Nobody with that role, for this trial and these sites, has this address on their key. "
            "Ask an admin for a key that has it."
        )
    else:
        holders = list(filter(None, [caller_with_id(connection, subscription.created_by)]))
        cure = "The key that made this webhook is no longer in force. Make the webhook again."
    sites: Sequence[str | None] = [*(subscription.sites or ())] or [None]
    holders = [
        holder
        for holder in holders
        if holder.covers_trial(subscription.trial) and all(map(holder.covers_site, sites))
    ]
    return {
        kind: f"The event {kind} is only for a {_roles(kind)}. {cure}"
        for kind in restricted
        if not any(holder.may(RESTRICTED_EVENTS[kind]) for holder in holders)
    }


def _roles(kind: str) -> str:
    return " or ".join(ALLOWED[RESTRICTED_EVENTS[kind]])
