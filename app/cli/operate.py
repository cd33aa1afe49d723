"""The operator's commands: serve, migrate, backup, copy-database and restored."""

import gc
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.cli.local import database_errors, local_context, local_database
from app.cli.terminal import messages


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="More than 1 needs PostgreSQL.")] = 1,
) -> None:
    """Migrate the database, then serve the console, the API and Swagger UI."""
    # Loading makes a great many objects and no garbage; `server.run` turns collection on again.
    gc.disable()
    from app import server
    from app.common.logs import configure_logs
    from app.common.settings import Settings
    from app.startup import prepare

    with database_errors():
        settings = Settings.load()
        listener = server.listen(host, port)
        for line in prepare(settings, workers):
            typer.echo(line)
    url = server.address(listener)
    console = f"{url}{settings.path_prefix}/console"
    typer.echo(f"Lagwise is at {url}/docs and its console at {console} (Ctrl-C stops it)")
    configure_logs(settings.log_level)
    server.run(listener, workers)


def migrate() -> None:
    """Bring the database up to this release's schema, without serving it."""
    from app.storage.db import migrate as migrations

    with local_database() as database:
        old_schema, new_schema = migrations.migrate(database)
    change = "was already at" if old_schema == new_schema else "is now at"
    typer.echo(f"{database.place} {change} schema {new_schema}.")


def backup(target: Annotated[Path, typer.Argument(help="The new file to write.")]) -> None:
    """Take a consistent copy of a SQLite database, even while it is being served."""
    from app.storage.db.backup import back_up
    from app.storage.db.migrate import require_current_schema

    with local_database() as database:
        # PostgreSQL is refused whatever its schema, so nobody should migrate it for this.
        if database.is_sqlite:
            require_current_schema(database)
        back_up(database, target)
    typer.echo(f"Copied {database.place} to {target}.")
    messages.print("The copy holds the trials' seeds. Keep it as safe as the database.")


def copy_database(
    url: Annotated[
        str | None, typer.Argument(help="The empty database: sqlite:///PATH or postgresql://...")
    ] = None,
    cancel: Annotated[
        bool, typer.Option("--cancel", help="Reopen the source after a copy that was cut short.")
    ] = False,
) -> None:
    """Move everything from LAGWISE_DATABASE_URL to an empty database, and verify it there.

    The source takes no change afterwards, so that the two can never both enrol.
    """
    from app.features.recovery import moving
    from app.storage.db.engine import Database

    if (url and cancel) or (not url and not cancel):
        raise typer.BadParameter("Give either the new database's URL or --cancel.")
    with local_context() as context:
        source = context.database
        if not url:
            if moving.cancel(source):
                typer.echo(f"{source.place} takes changes again.")
            else:
                typer.echo(f"{source.place} was not being copied.")
            return
        with database_errors(what_to_check="both URLs"), closing(Database(url)) as target:
            moving.move(source, target, messages.print)
    typer.echo(
        f"Everything is now in {target.place}. Point LAGWISE_DATABASE_URL at it, and start the "
        f"service. {source.place} takes no more changes; it still holds the seeds, so guard it."
    )


def restored(
    reason: Annotated[str, typer.Option(help="What happened. It goes on each trial's trail.")],
) -> None:
    """Run after restoring a database and before serving it: pauses trials and renews seeds."""
    from app.common.requests.trial_changes import RequestWithReason
    from app.features.recovery.service import restore_all
    from app.startup import restore_notice

    with local_context() as context:
        request = RequestWithReason.checked({"reason": reason})
        trial_ids = restore_all(context, request.reason)
    typer.echo(restore_notice(trial_ids) if trial_ids else "No trial is running; nothing to do.")
