"""All that freezing and replaying take from the modules. The rest is HTTP and commands."""

from app.cli.main import cli
from app.common import clock
from app.common.settings import Settings
from app.features.audit.verify import verify_bundle
from app.storage.db.migrate import latest_revision

__all__ = ["Settings", "cli", "clock", "latest_revision", "verify_bundle"]
