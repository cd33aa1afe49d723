"""The entry point of the `lagwise` command, which gathers its subcommands."""

import atexit
import gc
from typing import Any

import typer

from app import __version__
from app.cli.analyze import analyze
from app.cli.demo import demo
from app.cli.keys import keys
from app.cli.operate import backup, copy_database, migrate, restored, serve
from app.cli.report import report
from app.cli.simulate import propose, simulate
from app.cli.terminal import escape_what_streams_cannot_encode
from app.cli.verify import verify


class _Program(typer.Typer):
    """It sets the process up before any command runs."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        # This cannot go in the callback below, since --help is printed before that runs.
        escape_what_streams_cannot_encode()
        # Otherwise Python would spend a fifth of a short command collecting garbage as it exits.
        atexit.register(gc.freeze)
        return super().__call__(*arguments, **options)


cli = _Program(
    help="Adaptive randomization for clinical trials whose outcomes arrive late.",
    no_args_is_help=True,
    add_completion=False,
    # A traceback with local variables could show a trial's seed.
    pretty_exceptions_enable=False,
)


@cli.callback(invoke_without_command=True)
def main(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    if version:
        typer.echo(f"lagwise {__version__}")
        raise typer.Exit


# --help lists them in this order.
_COMMANDS = (serve, demo, simulate, propose, analyze, report, verify, migrate, backup, restored)
for command in _COMMANDS:
    cli.command()(command)
cli.command("copy-database")(copy_database)
cli.add_typer(keys, name="keys")
