"""Whether a subscriber may be sent anything, and which events.

Settings and keys can change after someone has subscribed, so this is asked again at each round.
"""

from sqlalchemy import Connection

from app.common.addresses import why_not_callable
from app.common.caller import Caller
from app.common.permissions import ALLOWED
from app.common.settings import Settings
from app.features.access.keys import caller_with_id, callers_with_email
from app.trial.events import RESTRICTED_EVENTS, Subscription

_ADVICE_WHEN_BARRED = {
    "email": (
        "Nobody with that role, for this trial and these sites, has this address on their key. "
        "Ask an admin for a key that has it."
    ),
    "webhook": "The key that made this webhook is no longer in force. Make the webhook again.",
}


def why_unreachable(subscription: Subscription, settings: Settings) -> str | None:
    """Say why the operator's settings let nothing be sent to this subscriber, if that is so."""
    if subscription.kind == "webhook":
        return why_not_callable(subscription.target, settings.outbound_hosts)
    if settings.smtp_host is None:
        return "This service sends no e-mail. Ask the operator to set LAGWISE_SMTP_HOST."
    return None


def barred_events(connection: Connection, subscription: Subscription) -> dict[str, str]:
    """Give the types of event that the subscriber asked for and may not have, each with why."""
    restricted = [event for event in subscription.events if event in RESTRICTED_EVENTS]
    if not restricted:
        return {}
    key_holders = [
        holder
        for holder in _key_holders(connection, subscription)
        if _covers_subscription(holder, subscription)
    ]
    advice = _ADVICE_WHEN_BARRED[subscription.kind]
    barred: dict[str, str] = {}
    for event in restricted:
        permission = RESTRICTED_EVENTS[event]
        if not any(holder.may(permission) for holder in key_holders):
            roles = " or ".join(ALLOWED[permission])
            barred[event] = f"The event {event} is only for a {roles}. {advice}"
    return barred


def _key_holders(connection: Connection, subscription: Subscription) -> list[Caller]:
    """Give those whose keys have the recipient's address, or whoever made the webhook."""
    if subscription.kind == "email":
        return callers_with_email(connection, subscription.target)
    creator = caller_with_id(connection, subscription.created_by)
    return [creator] if creator else []


def _covers_subscription(holder: Caller, subscription: Subscription) -> bool:
    if not holder.covers_trial(subscription.trial):
        return False
    if not subscription.sites:
        # It is sent the events of every site.
        return holder.covers_site(None)
    return all(holder.covers_site(site) for site in subscription.sites)
