"""All that freezing and replaying take from the modules. The rest is HTTP and commands."""

from app.cli.main import cli
from app.common import clock
from app.common.settings import Settings
from app.features.events.courier import Courier
from app.features.events.timed_events import TimedEventWorker
from app.features.redcap import client as redcap_client
from app.features.redcap import link as redcap_link
from app.features.redcap.poller import Poller
from app.storage.db.migrate import latest_revision
from tests.support.bundles import verify_bundle

TIMED_WORK = Courier, TimedEventWorker, Poller
__all__ = [
    "TIMED_WORK",
    "Settings",
    "cli",
    "clock",
    "latest_revision",
    "redcap_client",
    "redcap_link",
    "verify_bundle",
]
