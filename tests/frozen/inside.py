"""All that the frozen tests take from the application's modules. The rest is HTTP and commands."""

from app import clock
from app.audit.verify import verify_bundle
from app.cli.main import cli
from app.db.migrate import latest_revision
from app.settings import Settings

__all__ = ["Settings", "cli", "clock", "latest_revision", "verify_bundle"]
