"""The `gdpc-stream` command."""

import atexit
import gc
from importlib import import_module
from typing import Any

import click

from gdpc_stream import __version__
from gdpc_stream.errors import GdpcStreamError

COMMANDS = (
    "compress",
    "decode",
    "estimate",
    "ingest",
    "update",
    "trim",
    "info",
    "verify",
    "report",
    "serve",
    "fit",
    "warmup",
)


class _Commands(click.Group):
    """Loads each command from the module of its name, and turns our errors into plain messages."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"gdpc_stream.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except GdpcStreamError as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gdpc-stream")
def main() -> None:
    """Compress panels of time series within a guaranteed error, and decode any range of them."""
    atexit.register(gc.freeze)  # collecting what the libraries loaded would delay the exit
