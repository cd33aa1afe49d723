"""`lagwise keys`: manages keys with no server, so it works when the last admin key is lost."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.local import local_context
from app.cli.terminal import messages
from app.common import clock

if TYPE_CHECKING:
    from app.features.access.schemas import Key

keys = typer.Typer(
    help="Make, list and revoke keys, straight in the database.", no_args_is_help=True
)


@keys.command()
def create(
    name: Annotated[str, typer.Argument(help="Who holds the key.")],
    role: Annotated[
        list[str],
        typer.Option(help="admin, statistician, coordinator, pharmacist or monitor. Repeatable."),
    ],
    trial: Annotated[list[str] | None, typer.Option(help="Limit to a trial. Repeatable.")] = None,
    site: Annotated[list[str] | None, typer.Option(help="Limit to a site. Repeatable.")] = None,
    expires_at: Annotated[str | None, typer.Option(help="Such as 2030-01-31T00:00:00Z.")] = None,
    key_id: Annotated[str | None, typer.Option("--id", help="Made for you if left out.")] = None,
    identity: Annotated[
        str | None, typer.Option(help="Who may sign in through OpenID Connect, such as an e-mail.")
    ] = None,
    email: Annotated[
        str | None, typer.Option(help="Their address, for events that are only for their role.")
    ] = None,
) -> None:
    """Make a key and print it, this once."""
    from app.features.access import service
    from app.features.access.schemas import KeyRequest

    fields = {
        "name": name,
        "roles": role,
        "trials": trial,
        "sites": site,
        "identity": identity,
        "email": email,
        "expires_at": expires_at,
        "id": key_id,
    }
    with local_context() as context:
        new_key = service.create(context, KeyRequest.checked(fields))
    messages.print(f"Made the key {new_key.id} for {new_key.name}. It is shown only now:")
    typer.echo(new_key.key)


@keys.command("list")
def list_keys() -> None:
    """List every key, one a line."""
    from app.common.paging import Paging
    from app.features.access import service

    cursor = None
    with local_context() as context:
        while True:
            page = service.list_keys(context, Paging(cursor=cursor))
            for key in page.items:
                typer.echo(_key_line(key))
            cursor = page.next
            if not cursor:
                return


def _key_line(key: "Key") -> str:
    columns = [key.id, key.name, ", ".join(key.roles)]
    if key.trials:
        columns.append(f"trials: {', '.join(key.trials)}")
    if key.sites:
        columns.append(f"sites: {', '.join(key.sites)}")
    if key.expires_at:
        columns.append(f"expires: {clock.stamp(key.expires_at)}")
    if key.revoked_at:
        columns.append(f"revoked: {clock.stamp(key.revoked_at)}")
    return "\t".join(columns)


@keys.command()
def revoke(key_id: Annotated[str, typer.Argument(metavar="ID", help="From `keys list`.")]) -> None:
    """Revoke a key, at once and for good."""
    from app.features.access import service

    with local_context() as context:
        key = service.revoke(context, key_id)
    typer.echo(f"Revoked the key {key.id} of {key.name}.")
