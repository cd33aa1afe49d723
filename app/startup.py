"""What happens once, before a database is served."""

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


def prepare(settings: Settings, workers: int = 1) -> Iterator[str]:
    """Migrate, notice a restore and make the first key. Yields what the operator should know."""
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
        if restored := restore_all(RequestContext(database, SERVICE), reason, only_if_backup=True):
            yield restore_notice(restored)
        yield from _first_key(database, settings)


def restore_notice(trial_ids: list[str]) -> str:
    return (
        f"Restored from a backup. Paused and given new seeds: {', '.join(trial_ids)}. "
        "A statistician must take in any lost entries, then resume each. "
        "Keys revoked since the backup work again: check `lagwise keys list`."
    )


def _misspelt_settings() -> Iterator[str]:
    """Only near misses: Kubernetes, for one, sets variables that start with a service's name."""
    known = [name.upper() for name in Settings.model_fields]
    given = {
        x.upper().removeprefix("LAGWISE_") for x in os.environ if x.upper().startswith("LAGWISE_")
    }
    for name in sorted(given.difference(known)):
        for meant in get_close_matches(name, known, 1, 0.75):
            yield f"Warning: there is no setting LAGWISE_{name}. Is it LAGWISE_{meant}?"


def _check_outbound(settings: Settings) -> Iterator[str]:
    """Refuse to start on what would fail the service's calls. If it makes none, only warn."""
    calls_https = bool(settings.outbound_hosts or settings.oidc_issuer)
    mails_over_tls = bool(settings.smtp_host) and settings.smtp_security != "none"
    for problem, is_needed in (
        (why_certificates_are_unusable(), calls_https or mails_over_tls),
        (why_proxy_is_unusable(), calls_https),
    ):
        if problem and is_needed:
            raise CannotStart(problem)
        if problem:
            yield f"Warning: {problem}"
    if calls_https and configured_proxy():
        for entry in unreadable_exemptions():
            yield f"Warning: {entry!r} in NO_PROXY is not a host or a network, so it is ignored."


def _first_key(database: Database, settings: Settings) -> Iterator[str]:
    given = settings.admin_key and settings.admin_key.get_secret_value().strip()
    if given and not (given.isascii() and given.isprintable()):
        raise CannotStart("LAGWISE_ADMIN_KEY goes in an HTTP header, so use plain ASCII.")
    made = create_first(database, given or None)
    if made and not given:
        yield f"First key (shown only now; it has every role): {made.key}"
    elif given and not caller_with_key(database, given):
        yield "LAGWISE_ADMIN_KEY is ignored: this database has keys. See `lagwise keys create`."
    elif given and len(given) < _SAFE_KEY_LENGTH:
        yield f"Warning: a LAGWISE_ADMIN_KEY under {_SAFE_KEY_LENGTH} characters may be guessed."
    elif not given:
        yield "Use a key that you already have, or make one with `lagwise keys create`."
