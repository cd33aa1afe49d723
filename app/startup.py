"""Checks the settings and prepares the database, once, before any worker serves it."""

import os
from collections.abc import Iterator
from contextlib import closing
from difflib import get_close_matches

from app.common.caller import SERVICE
from app.common.errors import CannotStart
from app.common.outbound import why_certificates_are_unusable, why_proxy_is_unusable
from app.common.proxies import configured_proxy, unreadable_exemptions
from app.common.settings import Settings
from app.features.access.keys import caller_with_key
from app.features.access.service import create_first
from app.features.recovery.service import restore_all
from app.storage.db.engine import Database
from app.storage.db.handover import require_open
from app.storage.db.migrate import migrate
from app.storage.db.requirements import require_write_access
from app.storage.ledger.context import RequestContext

_SAFE_KEY_LENGTH = 24
_SETTING_PREFIX = "LAGWISE_"
_NEAR_MISS_SIMILARITY = 0.75


def prepare(settings: Settings, workers: int = 1) -> Iterator[str]:
    """Migrate the database, notice a restore and make the first key.

    It yields lines for the operator to read, and does its work only as they are taken.
    """
    with closing(Database(settings.database_url)) as database:
        if database.is_sqlite and workers > 1:
            raise CannotStart(
                "SQLite serves one worker only. For more, point LAGWISE_DATABASE_URL at "
                "PostgreSQL: postgresql://USER:PASSWORD@HOST/NAME."
            )
        yield from _misspelt_settings()
        yield from _check_outbound(settings)
        yield f"Database: {database.place}"
        migrate(database)
        with database.write() as connection:
            require_open(connection)
            require_write_access(connection)
        reason = "The service was started on a copy made by `lagwise backup`."
        context = RequestContext(database, SERVICE)
        restored_trials = restore_all(context, reason, only_if_backup=True)
        if restored_trials:
            yield restore_notice(restored_trials)
        yield from _make_first_key(database, settings)


def restore_notice(trial_ids: list[str]) -> str:
    return (
        f"Restored from a backup. Paused and given new seeds: {', '.join(trial_ids)}. "
        "A statistician must take in any lost entries, then resume each. "
        "Keys revoked since the backup work again: check `lagwise keys list`."
    )


def _misspelt_settings() -> Iterator[str]:
    """Warn of each environment variable that is nearly the name of a setting.

    Other unknown names pass: Kubernetes, for one, sets variables that start with a service's name.
    """
    known_names = [name.upper() for name in Settings.model_fields]
    given_names = set()
    for variable in os.environ:
        if variable.upper().startswith(_SETTING_PREFIX):
            given_names.add(variable.upper().removeprefix(_SETTING_PREFIX))
    for name in sorted(given_names.difference(known_names)):
        near_misses = get_close_matches(name, known_names, n=1, cutoff=_NEAR_MISS_SIMILARITY)
        if near_misses:
            yield f"Warning: there is no setting LAGWISE_{name}. Is it LAGWISE_{near_misses[0]}?"


def _check_outbound(settings: Settings) -> Iterator[str]:
    """Refuse to start on what would fail the service's calls. If it makes none, only warn."""
    calls_https = bool(settings.outbound_hosts or settings.oidc_issuer)
    mails_over_tls = bool(settings.smtp_host) and settings.smtp_security != "none"
    certificate_problem = why_certificates_are_unusable()
    proxy_problem = why_proxy_is_unusable()
    if certificate_problem:
        if calls_https or mails_over_tls:
            raise CannotStart(certificate_problem)
        yield f"Warning: {certificate_problem}"
    if proxy_problem:
        if calls_https:
            raise CannotStart(proxy_problem)
        yield f"Warning: {proxy_problem}"
    if calls_https and configured_proxy():
        for entry in unreadable_exemptions():
            yield f"Warning: {entry!r} in NO_PROXY is not a host or a network, so it is ignored."


def _make_first_key(database: Database, settings: Settings) -> Iterator[str]:
    """Make a key with every role, if the database has never had a key, and say how to get in."""
    admin_key = ""
    if settings.admin_key:
        admin_key = settings.admin_key.get_secret_value().strip()

    if not admin_key:
        first_key = create_first(database, secret=None)
        if first_key:
            yield f"First key (shown only now; it has every role): {first_key.key}"
        else:
            yield "Use a key that you already have, or make one with `lagwise keys create`."
        return

    if not (admin_key.isascii() and admin_key.isprintable()):
        raise CannotStart("LAGWISE_ADMIN_KEY goes in an HTTP header, so use plain ASCII.")
    create_first(database, secret=admin_key)
    if not caller_with_key(database, admin_key):
        yield "LAGWISE_ADMIN_KEY is ignored: this database has keys. See `lagwise keys create`."
    elif len(admin_key) < _SAFE_KEY_LENGTH:
        yield f"Warning: a LAGWISE_ADMIN_KEY under {_SAFE_KEY_LENGTH} characters may be guessed."
